"""What all plots share."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#20608f", "#e8903a", "#555555"


def new_figure(width: float, height: float) -> "Figure":
    """An empty figure, with its size in inches."""
    from rom.plots.canvas import Canvas

    return Canvas(figsize=(width, height), dpi=150, layout="constrained")


def tidy(axes: Any, grid: str = "both") -> None:
    """Leave a chart two spines and a faint grid."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis=grid, color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's name as mathematics."""
    return text.replace("$", r"\$")
