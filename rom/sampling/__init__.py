"""The one way to reach the solver: counting, caching, checking, workers, the store, progress."""
