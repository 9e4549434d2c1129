"""Pictures of fields on curves, in the plane and on surfaces, and of plain vectors."""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from rom.errors import InputError
from rom.plots.style import BLUE, ORANGE, new_figure, plain, tidy


class Panel(NamedTuple):
    """One field on a grid.

    Attributes:
        name: The name of the field.
        points: Coordinates (n, gdim).
        simplices: Segments (m, 2) or triangles (m, 3).
        values: The field at the points, (n, components).
        outline: In the plane, the boundary as segments (k, 2, 2).
        vectors: For streamlines: the field at any points (k, 2), and NaN outside the mesh.
    """

    name: str
    points: np.ndarray
    simplices: np.ndarray
    values: np.ndarray
    outline: np.ndarray | None = None
    vectors: Callable[[np.ndarray], np.ndarray] | None = None


def draw_vector(values: np.ndarray, title: str) -> Figure:
    """Values against their index, for a model without a mesh."""
    figure = new_figure(6.4, 3.8)
    axes = figure.add_subplot(xlabel="index", ylabel="value")
    style = "o-" if len(values) <= 50 else "-"
    axes.plot(values.real, style, color=BLUE, markersize=4, label="real part")
    if np.iscomplexobj(values):
        axes.plot(values.imag, style, color=ORANGE, markersize=4, label="imaginary part")
        axes.legend(frameon=False)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    tidy(axes)
    return _titled(figure, title)


def draw_fields(panels: Sequence[Panel], title: str) -> Figure:
    """A panel for each field. Vectors and tensors show their magnitude."""
    panels = [part for panel in panels for part in _real_panels(panel)]
    gdim = panels[0].points.shape[1]
    extent = np.ptp(panels[0].points, axis=0)
    aspect = float(np.clip(extent[1] / extent[0], 0.15, 1.6)) if gdim == 2 and extent[0] else 0.8
    wide = aspect < 0.5
    columns = 1 if wide else 2 if len(panels) == 4 else min(3, len(panels))
    rows = math.ceil(len(panels) / columns)
    width = 7.5 if wide else 4.2 / max(1, aspect)
    figure = new_figure(columns * (width + 0.9), rows * (width * aspect + 0.4) + 0.4)
    draw = {1: _line, 2: _plane, 3: _space}[gdim]
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number, projection="3d" if gdim == 3 else None)
        magnitude = gdim > 1 and panel.values.shape[1] > 1
        axes.set_title(plain(f"|{panel.name}|" if magnitude else panel.name))
        draw(axes, panel)
    return _titled(figure, title)


def _real_panels(panel: Panel) -> list[Panel]:
    if not np.isfinite(panel.values).all():
        raise InputError(f"Cannot draw {panel.name}, which holds NaN or infinite values.")
    if np.isrealobj(panel.values):
        return [panel]
    return [
        panel._replace(name=f"Re {panel.name}", values=panel.values.real),
        panel._replace(name=f"Im {panel.name}", values=panel.values.imag),
    ]


def _titled(figure: Figure, title: str) -> Figure:
    if title:
        # Lines may break between parameters, but not around an equals sign.
        text = title.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
        lines = textwrap.wrap(text, int(11 * figure.get_figwidth()), max_lines=2, placeholder=" …")
        figure.suptitle(plain("\n".join(lines)), fontsize="medium", color="#444444")
    return figure


def _line(axes: Any, panel: Panel) -> None:
    for number, component in enumerate(panel.values.T):
        segments = np.c_[panel.points, component][panel.simplices]
        lines = LineCollection(list(segments), color=f"C{number}", capstyle="round")
        lines.set_label(f"component {number}")
        axes.add_collection(lines)
    axes.autoscale()
    axes.set_xlabel("x")
    if panel.values.shape[1] > 1:
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    tidy(axes)


def _plane(axes: Any, panel: Panel) -> None:
    values, colours = _coloured(panel)
    style = {"cmap": colours.cmap, "norm": colours.norm}
    if panel.simplices.shape[1] == 2:
        tints = colours.to_rgba(values[panel.simplices].mean(axis=1))
        segments = list(panel.points[panel.simplices])
        axes.add_collection(LineCollection(segments, colors=tints, linewidths=3, capstyle="round"))
        axes.autoscale()
    else:
        mesh = (*panel.points.T, panel.simplices, values)
        axes.tripcolor(*mesh, shading="gouraud", rasterized=True, **style)
        if panel.vectors and values.any():
            _streamlines(axes, panel.points, panel.vectors)
        elif np.ptp(values[panel.simplices], axis=1).max() > 1e-9 * abs(values).max():
            levels = np.linspace(values.min(), values.max(), 18)[1:-1]
            ink = "#333333" if colours.cmap.name == "RdBu_r" else "white"
            axes.tricontour(
                *mesh, levels=levels, colors=ink, linewidths=0.5, linestyles="solid", alpha=0.55
            )
        axes.use_sticky_edges = False
        axes.margins(0.004)
    if panel.outline is not None:
        edge = LineCollection(list(panel.outline), color="#222222", linewidth=0.7, capstyle="round")
        axes.add_collection(edge)
    axes.set_aspect("equal")
    axes.spines[:].set_visible(False)
    axes.tick_params(length=2, labelsize="small", colors="#666666")
    axes.locator_params(nbins=5)
    _colour_bar(axes, colours, axes.inset_axes([1.03, 0, 0.035, 1]))


def _streamlines(axes: Any, points: np.ndarray, vectors: Callable[..., np.ndarray]) -> None:
    low, high = points.min(axis=0), points.max(axis=0)
    shares = np.maximum((high - low) / (high - low).max(), 0.1)
    x, y = (np.linspace(low[i], high[i], int(160 * shares[i])) for i in range(2))
    field = vectors(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)).reshape(len(y), len(x), 2)
    speed = np.nan_to_num(np.linalg.norm(field, axis=2))
    if speed.any():
        u, v = np.ma.masked_invalid(field / speed.max()).transpose(2, 0, 1)
        width = 0.25 + 0.7 * np.sqrt(speed / speed.max())
        density = tuple(1.3 * np.sqrt(shares))
        axes.streamplot(
            x, y, u, v, color=(1, 1, 1, 0.75), linewidth=width, density=density, arrowsize=0.55
        )


def _space(axes: Any, panel: Panel) -> None:
    values, colours = _coloured(panel)
    corners = panel.points[panel.simplices]
    tints = colours.to_rgba(values[panel.simplices].mean(axis=1))
    if panel.simplices.shape[1] == 2:
        axes.add_collection3d(Line3DCollection(corners, colors=tints, linewidths=3))
    else:
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        facing = abs(normals @ [0.25, -0.5, 0.83]) / np.linalg.norm(normals, axis=1)
        tints[:, :3] *= 0.72 + 0.28 * np.minimum(facing, 1)[:, None]  # enough to show the shape
        surface = Poly3DCollection(corners, facecolors=tints, edgecolors=tints, linewidths=0.25)
        axes.add_collection3d(surface)
    low, high = panel.points.min(axis=0), panel.points.max(axis=0)
    extent = np.maximum(high - low, 0.05 * (high - low).max())
    limits = np.c_[low + high - extent, low + high + extent] / 2
    axes.set(xlim=limits[0], ylim=limits[1], zlim=limits[2], xlabel="x", ylabel="y", zlabel="z")
    axes.set_box_aspect(extent, zoom=0.85)
    for axis, share in zip((axes.xaxis, axes.yaxis, axes.zaxis), extent, strict=True):
        bins = max(2, round(4 * share / extent.max()))
        ends = None if axis is axes.xaxis else "lower"  # where it would meet another axis's label
        axis.set_major_locator(ticker.MaxNLocator(bins, steps=[1, 2, 5, 10], prune=ends))
        axis.labelpad = 9 * share / (extent.sum() - share)  # offsets shrink with the thickness
        axis.pane.set_visible(False)
    axes.grid(False)
    axes.tick_params(labelsize="small", colors="#666666", pad=0)
    _colour_bar(axes, colours, axes.inset_axes([1.12, 0.15, 0.035, 0.7]))


def _coloured(panel: Panel) -> tuple[np.ndarray, ScalarMappable]:
    """One number for each point, and its colours: diverging if it clearly takes both signs."""
    scalar = panel.values.shape[1] == 1
    values = panel.values[:, 0] if scalar else np.linalg.norm(panel.values, axis=1)
    low, high = values.min(), values.max()
    size = max(-low, high)
    if min(np.quantile(values, [0.05, 0.95]) * [-1, 1]) > 0.1 * size:  # spikes do not count
        return values, ScalarMappable(Normalize(-size, size), colormaps["RdBu_r"])
    if high - low <= 1e-9 * size:
        low, high = low - 0.1 * (size or 1), high + 0.1 * (size or 1)
    palette = colormaps["viridis" if scalar else "magma"]
    return values, ScalarMappable(Normalize(low, high), palette)


def _colour_bar(axes: Any, colours: ScalarMappable, place: Any) -> None:
    bar = axes.figure.colorbar(colours, cax=place)
    bar.outline.set_visible(False)
    bar.formatter.set_powerlimits((-3, 4))
    bar.ax.yaxis.set_offset_position("left")
    bar.ax.tick_params(length=2, labelsize="small")
