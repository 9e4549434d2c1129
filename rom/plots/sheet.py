"""A figure that grows around panels of given sizes, so that no label is cut off.

Matplotlib's layout engines fit panels into a given figure, and lose the labels of those whose
aspect is fixed.
"""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from rom.plots.canvas import Canvas
from rom.plots.panels import Size
from rom.plots.style import plain

#: In inches: the space around each panel, and the least width that a title is wrapped to.
_MARGIN, _NARROWEST = 0.1, 4.0
#: The letters of a title that fit in an inch.
_LETTERS = 11


class Cell(NamedTuple):
    """A panel on the sheet.

    Attributes:
        axes: It has its size already, but not its place.
        size: That size.
        extent: Gives the box, in pixels, around all that is drawn for it.
    """

    axes: Any
    size: Size
    extent: Callable[[], Any]


def new_sheet(dpi: float) -> Figure:
    """An empty figure of one square inch, so that shares of it are inches."""
    figure = Canvas(figsize=(1, 1), dpi=dpi)
    figure.set_layout_engine("none")
    FigureCanvasAgg(figure)  # measures text with one renderer
    return figure


def new_cell(figure: Figure, size: Size, projection: str | None = None) -> Cell:
    """Add axes of this size."""
    axes = figure.add_axes((0, 0, *size), projection=projection)
    return Cell(axes, size, axes.get_tightbbox)


def arrange(figure: Figure, rows: Sequence[Sequence[Cell]], title: str) -> Callable[[str], None]:
    """Place the panels under a title, and return what changes that for one no longer."""
    pads = [np.array([_pads(cell) for cell in row]) for row in rows]
    places: list[tuple[float, float]] = []
    width = height = 0.0
    for row, own in zip(rows, pads, strict=True):
        # Rows of equally many panels line up.
        left, _, right, _ = np.max([other for other in pads if len(other) == len(row)], axis=0).T
        widths, heights = np.array([cell.size for cell in row]).T
        ends = np.cumsum(left + widths + right)
        above, below = max(heights / 2 + own[:, 3]), max(heights / 2 + own[:, 1])
        places += zip(ends - right - widths, -(height + above + heights / 2), strict=True)
        width, height = max(width, ends[-1]), height + above + below

    letters = int(_LETTERS * max(width, _NARROWEST))
    heading = figure.suptitle(_wrapped(title, letters), fontsize="medium", color="#444444")
    across, down = bool(title) * (
        np.divide(heading.get_window_extent().size, figure.dpi) + 2 * _MARGIN
    )
    whole = np.array([max(width, across), height + down])
    figure.set_size_inches(*whole)
    heading.set_y(1 - _MARGIN / whole[1])
    for cell, (x, y) in zip((cell for row in rows for cell in row), places, strict=True):
        box = x + (whole[0] - width) / 2, y + height, *cell.size
        cell.axes.set_position(box / np.tile(whole, 2))
    return lambda text: heading.set_text(_wrapped(text, letters))


def _pads(cell: Cell) -> np.ndarray:
    """How far the panel reaches beyond its axes: left, down, right and up."""
    box = cell.extent().extents / cell.axes.figure.dpi
    return np.r_[-box[:2], box[2:] - cell.size] + _MARGIN


def _wrapped(title: str, letters: int) -> str:
    # Lines may break between parameters, but not around an equals sign.
    parts = title.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}").splitlines()
    lines = (textwrap.fill(part, letters, max_lines=2, placeholder=" …") for part in parts)
    return plain("\n".join(lines))
