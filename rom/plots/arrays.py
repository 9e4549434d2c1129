"""Pictures of values without a mesh, and of whole histories in one panel."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker

from rom.analysis.subjects import Subject
from rom.plots.panels import Array, Panel, Scale, Size, Source, colour_bar, evenly, scale_of
from rom.plots.sheet import Cell
from rom.plots.style import BLUE, ORANGE, padded, plain, tidy

#: Up to so many values are a curve each over time; more read better as an image.
MOST_CURVES = 20
#: An array of three axes or more shows all its slices if it has this few, and else the middle one.
_MOST_SLICES = 3
#: The most times and places in a space-time image, which has no more pixels.
_MOST_TIMES, _MOST_PLACES = 400, 800


def array_sources(name: str, positions: np.ndarray) -> list[Source]:
    """The panels of an array, whose entries lie at `positions` among a model's values."""
    shape = positions.shape
    if np.squeeze(positions).ndim < 2 or (len(shape) > 2 and positions.size <= MOST_CURVES):
        return [partial(_array, name, positions.ravel())]
    longest = np.argsort(shape, kind="stable")[-2:]
    whole = positions.size <= _MOST_SLICES * math.prod(shape[k] for k in longest)
    choices = [1 if k in longest or not whole else n for k, n in enumerate(shape)]
    sources: list[Source] = []
    for choice in np.ndindex(*choices):
        picks = choice if whole else [n // 2 for n in shape]
        index = [slice(None) if k in longest else pick for k, pick in enumerate(picks)]
        label = ", ".join(":" if k in longest else str(pick) for k, pick in enumerate(picks))
        title = f"{name}[{label}]" if len(shape) > 2 else name
        sources.append(partial(_array, title, positions[tuple(index)]))
    return sources


def _array(name: str, positions: np.ndarray, subject: Subject) -> Array:
    span = slice(positions.min(), positions.max() + 1)  # a slice of the basis is no copy
    values = subject.values(span)[positions - span.start]
    if subject.model._masked is not None:
        values = values * np.where(np.isin(positions, subject.model._masked), np.nan, 1)
    return Array(name, values)


def draw_vector(axes: Any, array: Array, scale: Scale) -> None:
    """Values against their index."""
    values = array.values
    style = "o-" if len(values) <= 50 else "-"
    axes.plot(values.real, style, color=BLUE, markersize=4, label="real part")
    if np.iscomplexobj(values):
        axes.plot(values.imag, style, color=ORANGE, markersize=4, label="imaginary part")
    if len(values) == 1:
        axes.text(0.15, values[0].real, f"{values[0]:.6g}", va="center")


def frame_vector(cell: Cell, array: Array, scale: Scale, bar: bool) -> Cell:
    """The axes and the legend."""
    axes, last = cell.axes, len(array.values) - 1
    axes.set(xlim=padded(0, last) if last else (-1, 1), ylim=padded(*scale.limits))
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    if last:
        axes.set(xlabel="index", ylabel="value")
    else:
        axes.set_xticks([])
    if np.iscomplexobj(array.values):
        axes.legend(frameon=False)
    tidy(axes)
    return cell


def image_size(array: Array) -> Size:
    """Square pixels, unless one side is far longer."""
    ratio = math.sqrt(np.clip(array.values.shape[1] / array.values.shape[0], 0.5, 3))
    return 3.5 * ratio, 3.5 / ratio


def draw_image(axes: Any, array: Array, scale: Scale) -> None:
    """A matrix as it is written, with its first row on top."""
    axes.imshow(array.values, cmap=scale.colours.cmap, norm=scale.colours.norm, aspect="auto")


def frame_image(cell: Cell, array: Array, scale: Scale, bar: bool) -> Cell:
    """The indices and the colour bar."""
    cell.axes.set(xlabel="column", ylabel="row")
    for axis, inches in zip((cell.axes.xaxis, cell.axes.yaxis), cell.size, strict=True):
        axis.set_major_locator(ticker.MaxNLocator(max(2, int(inches / 0.6)), integer=True))
    _bare(cell, scale, bar)
    return cell


def draw_curves(cell: Cell, source: Source, subjects: Sequence[Subject]) -> None:
    """Each of a few values against time."""
    axes, first = cell.axes, source(subjects[0])
    table = np.array([source(subject).values.ravel() for subject in subjects])
    times = [subject.time for subject in subjects]
    if table.shape[1] > 10:
        axes.set_prop_cycle(color=colormaps["tab20"].colors)  # type: ignore[attr-defined]
    for index, values in zip(np.ndindex(first.values.shape), table.T, strict=True):
        label = plain(f" {first.name}{list(index)}")  # a leading underscore would hide it
        axes.plot(times, values, ".-" if len(times) <= 30 else "-", label=label)
    if table.shape[1] > 1:
        columns = math.ceil(table.shape[1] / 10)
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)
    axes.set(xlabel="time", title=plain(first.name))
    tidy(axes)


def draw_history(cell: Cell, source: Source, subjects: Sequence[Subject]) -> None:
    """A long row of values, or a field on a line, as an image with time upwards."""
    subjects, first = evenly(subjects, _MOST_TIMES), source(subjects[0])
    rows = [_row(source(subject)) for subject in subjects]
    edges, values = (np.array(part) for part in zip(*rows, strict=True))
    times = np.array([subject.time for subject in subjects])
    # Each time has a band of its own, which lies where the mesh does at that time.
    bounds = np.r_[times[0], (times[1:] + times[:-1]) / 2, times[-1]]
    x, t = np.repeat(edges, 2, axis=0), np.repeat(bounds, 2)[1:-1, None]
    scale = scale_of([Array(first.name, values)])
    style = {"cmap": scale.colours.cmap, "norm": scale.colours.norm, "rasterized": True}
    cell.axes.pcolormesh(x, t + 0 * x, np.repeat(values, 2, axis=0)[:-1], **style)
    on_line = isinstance(first, Panel)
    name = f"|{first.name}|" if on_line and first.values.shape[1] > 1 else first.name
    cell.axes.set(xlabel="x" if on_line else "index", ylabel="time", title=plain(name))
    _bare(cell, scale, True)


def _row(panel: Panel | Array) -> tuple[np.ndarray, np.ndarray]:
    """The edges (n + 1,) of some pieces from left to right, and a value for each."""
    if isinstance(panel, Array):
        values, edges = panel.values, np.arange(len(panel.values) + 1) - 0.5
    else:
        ends = np.sort(panel.points[panel.simplices, 0], axis=1)
        order = np.argsort(ends[:, 0])
        values = panel.tints[panel.simplices[order]].mean(axis=1)
        edges = np.r_[ends[order, 0], ends.max()]
    starts = np.arange(0, len(values), math.ceil(len(values) / _MOST_PLACES))
    means = np.add.reduceat(values, starts) / np.diff(np.r_[starts, len(values)])
    return edges[np.r_[starts, -1]], means


def _bare(cell: Cell, scale: Scale, bar: bool) -> None:
    cell.axes.spines[:].set_visible(False)
    cell.axes.tick_params(length=2, labelsize="small", colors="#666666")
    if bar:
        colour_bar(cell.axes, scale, cell.size)
