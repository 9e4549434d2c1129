"""Measurements of accuracy, cost and speed. Run each module with `python -m`."""
