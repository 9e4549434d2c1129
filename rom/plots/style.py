"""What all plots share."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#20608f", "#e8903a", "#555555"
UNDEFORMED = "#8a8a8a"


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


def padded(low: float, high: float) -> tuple[float, float]:
    """The limits of an axis, with Matplotlib's usual margin."""
    margin = 0.05 * (high - low)
    return low - margin, high + margin


def end_labels(ends: Iterable[float]) -> list[str]:
    """The ends of a range, to three digits of its length. Equal ones are given once."""
    values = sorted(set(ends))
    length = values[-1] - values[0] or abs(values[0]) or 1
    digits = 2 - math.floor(math.log10(length))
    return [f"{round(value, digits) + 0:.12g}" for value in values]
