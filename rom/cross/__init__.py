"""Algorithms that choose samples and turn them into factors and a core."""
