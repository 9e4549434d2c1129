"""Plots of how a model was made and what it depends on. `Model.plot` draws the field.

Each function returns a matplotlib `Figure` that needs no display: call its `savefig`, or leave it
as the last value of a notebook cell. Matplotlib is imported on first use.
"""

from rom.plots.charts import convergence, samples, sobol

__all__ = ["convergence", "samples", "sobol"]
