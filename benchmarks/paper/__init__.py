"""The paper's tables and figures, computed anew. Run `python -m benchmarks.paper --help`."""
