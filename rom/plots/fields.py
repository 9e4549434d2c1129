"""Pictures of fields on a line and in the plane."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.collections import LineCollection

from rom.plots.panels import Panel, Scale, Size, colour_bar
from rom.plots.sheet import Cell
from rom.plots.style import UNDEFORMED, end_labels, padded, tidy

#: A domain more slender than this is stretched across, or it would be a mere line.
_MOST_SLENDER = 25
#: In inches: the side of a square domain, and the greatest width and height of any.
_SIDE, _WIDEST, _TALLEST = 3.7, 7.5, 5.5
#: In inches: the room for a tick's label along x and y, and the least length with room for two.
_LABEL_ROOM, _SHORT = (0.75, 0.45), (1.3, 0.8)


def draw_line(axes: Any, panel: Panel, scale: Scale) -> None:
    """Each component against x."""
    for number, component in enumerate(panel.values.T):
        segments = np.c_[panel.points, component][panel.simplices]
        lines = LineCollection(list(segments), color=f"C{number}", capstyle="round")
        lines.set_label(f"component {number}")
        axes.add_collection(lines)


def frame_line(cell: Cell, panel: Panel, scale: Scale, bar: bool) -> Cell:
    """The axes and the legend."""
    cell.axes.set(xlim=padded(*scale.box[:, 0]), ylim=padded(*scale.limits), xlabel="x")
    if panel.values.shape[1] > 1:
        cell.axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    tidy(cell.axes)
    return cell


def plane_size(scale: Scale) -> Size:
    """The domain's own proportions, as far as they can be read."""
    extent = np.diff(_limits(scale), axis=0)[0]
    extent = np.maximum(extent, extent.max() / _MOST_SLENDER)
    inches = min(_SIDE / np.sqrt(extent.prod()), _WIDEST / extent[0], _TALLEST / extent[1])
    return extent[0] * inches, extent[1] * inches


def draw_plane(axes: Any, panel: Panel, scale: Scale) -> None:
    """Colours, with streamlines or contours, and the outline."""
    values, colours = panel.tints, scale.colours
    if panel.simplices.shape[1] == 2:
        tints = colours.to_rgba(values[panel.simplices].mean(axis=1))
        segments = list(panel.points[panel.simplices])
        axes.add_collection(LineCollection(segments, colors=tints, linewidths=3, capstyle="round"))
    else:
        mesh = (*panel.points.T, panel.simplices, values)
        style = {"cmap": colours.cmap, "norm": colours.norm}
        axes.tripcolor(*mesh, shading="gouraud", rasterized=True, **style)
        levels = np.linspace(*scale.limits, 18)[1:-1]
        levels = levels[(levels > values.min()) & (levels < values.max())]
        varies = np.ptp(values[panel.simplices], axis=1).max() > 1e-9 * abs(values).max()
        if panel.vectors and values.any():
            _streamlines(axes, panel.points, panel.vectors)
        elif varies and len(levels):
            ink = "#333333" if colours.cmap.name == "RdBu_r" else "white"
            axes.tricontour(
                *mesh, levels=levels, colors=ink, linewidths=0.5, linestyles="solid", alpha=0.55
            )
    edges = panel.simplices if panel.outline is None else panel.outline
    line: dict[str, Any] = {"capstyle": "round", "clip_on": False}
    if panel.outline is not None:
        edge = list(panel.points[edges])
        axes.add_collection(LineCollection(edge, color="#222222", linewidth=0.7, **line))
    if panel.undeformed is not None:
        edge = list(panel.undeformed[edges])
        axes.add_collection(LineCollection(edge, color=UNDEFORMED, linewidth=1, zorder=0, **line))


def frame_plane(cell: Cell, panel: Panel, scale: Scale, bar: bool) -> Cell:
    """As many ticks as have room, and the colour bar."""
    axes, limits = cell.axes, _limits(scale)
    if panel.simplices.shape[1] == 2:  # a thick line needs room
        limits = np.transpose([padded(*ends) for ends in limits.T])
    extent = limits[1] - limits[0]
    for k, axis in enumerate((axes.xaxis, axes.yaxis)):
        bins = int(np.clip(cell.size[k] / _LABEL_ROOM[k], 2, 6))
        axis.set_major_locator(ticker.MaxNLocator(bins, steps=[1, 2, 5, 10]))
        axis.get_major_formatter().set_powerlimits((-3, 5))
        axis.get_offset_text().set_fontsize("small")
        if cell.size[k] < _SHORT[k]:
            ends = np.unique(scale.box[:, k])
            axis.set_ticks(ends, end_labels(ends), rotation=90 if k == 0 else 0)
    axes.set(xlim=limits[:, 0], ylim=limits[:, 1])
    if extent.max() > 1.001 * _MOST_SLENDER * extent.min():
        axes.set_xlabel(f"{'xy'[extent.argmin()]} is stretched", fontsize="small", color="#666666")
    else:
        axes.set_aspect("equal")
    axes.spines[:].set_visible(False)
    axes.tick_params(length=2, labelsize="small", colors="#666666")
    if bar:
        colour_bar(axes, scale, cell.size)
    return cell


def _limits(scale: Scale) -> np.ndarray:
    """The corners (2, 2) of the view. A straight curve gets some room across."""
    extent = scale.box[1] - scale.box[0]
    room = np.where(extent > 1e-12 * extent.max(), 0, extent.max() / _MOST_SLENDER)
    return scale.box + np.outer([-1, 1], room)


def _streamlines(axes: Any, points: np.ndarray, vectors: Callable[..., np.ndarray]) -> None:
    low, high = points.min(axis=0), points.max(axis=0)
    shares = np.maximum((high - low) / (high - low).max(), 0.1)
    x, y = (np.linspace(low[i], high[i], int(160 * shares[i])) for i in range(2))
    field = vectors(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)).reshape(len(y), len(x), 2)
    speed = np.nan_to_num(np.linalg.norm(field, axis=2))
    if speed.any():
        u, v = np.ma.masked_invalid(field / speed.max()).transpose(2, 0, 1)
        width = 0.25 + 0.7 * np.sqrt(speed / speed.max())
        shrunk = min(1, axes.bbox.size.max() / axes.figure.dpi / _SIDE)
        density = tuple(1.3 * shrunk * np.sqrt(shares))
        axes.streamplot(
            x, y, u, v, color=(1, 1, 1, 0.75), linewidth=width, density=density, arrowsize=0.55
        )
