"""What one panel of a figure shows, as plain arrays, and the scale that several panels share."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from rom.analysis.subjects import Subject
from rom.errors import InputError

T = TypeVar("T")
#: The width and the height of a panel's axes, in inches.
Size = tuple[float, float]

#: In inches: a colour bar's distance from its panel, its width, and its least and greatest height.
_BAR_GAP, _BAR_WIDTH, _BAR_HEIGHTS = 0.12, 0.13, (1.0, 3.7)


class Panel(NamedTuple):
    """One field on a grid.

    Attributes:
        name: The name of the field.
        points: Coordinates (n, gdim).
        simplices: Segments (m, 2) or triangles (m, 3).
        values: The field at the points, (n, components).
        outline: In the plane, the segments (k, 2) of the boundary.
        vectors: For streamlines: the field at any points (k, 2), and NaN outside the mesh.
        undeformed: For a deformed shape, where the points were before.
    """

    name: str
    points: np.ndarray
    simplices: np.ndarray
    values: np.ndarray
    outline: np.ndarray | None = None
    vectors: Callable[[np.ndarray], np.ndarray] | None = None
    undeformed: np.ndarray | None = None

    @property
    def tints(self) -> np.ndarray:
        """The number that colours each point: the value, or else its magnitude."""
        scalar = self.values.shape[1] == 1
        return self.values[:, 0] if scalar else np.linalg.norm(self.values, axis=1)


class Array(NamedTuple):
    """Values without a mesh, along one axis or two. Masked ones are NaN."""

    name: str
    values: np.ndarray


#: Gives the panel of one field for any subject.
Source = Callable[[Subject], Any]


class Scale(NamedTuple):
    """What holds all the panels of one field.

    Attributes:
        colours: The colour of each value.
        limits: The least and the greatest value.
        box: The lowest and the highest coordinates, (2, gdim).
    """

    colours: ScalarMappable
    limits: tuple[float, float]
    box: np.ndarray


def scale_of(panels: Iterable[Panel | Array]) -> Scale:
    """The one scale of some panels, which are read one at a time."""
    levels, corners, palette = [], [], "viridis"
    for panel in panels:
        values = np.r_[panel.values.real.ravel(), _imaginary(panel.values)]
        if isinstance(panel, Panel):
            shapes = [x for x in (panel.points, panel.undeformed) if x is not None]
            if not all(np.isfinite(array).all() for array in (values, *shapes)):
                raise InputError(f"Cannot draw {panel.name}, which holds NaN or infinite values.")
            corners += [end for x in shapes for end in (x.min(axis=0), x.max(axis=0))]
            if panel.points.shape[1] > 1 and panel.values.shape[1] > 1:
                values, palette = panel.tints, "magma"
        if len(values := values[np.isfinite(values)]):
            levels.append(np.quantile(values, [0, 0.05, 0.95, 1]))
    table, ends = np.array(levels or [np.zeros(4)]), np.array(corners or [np.zeros(1)])
    (low, lower), (upper, high) = table.min(axis=0)[:2], table.max(axis=0)[2:]
    size = max(-low, high)
    if high - low <= 1e-9 * size:
        low, high = low - 0.1 * (size or 1), high + 0.1 * (size or 1)
    colours = ScalarMappable(Normalize(low, high), colormaps[palette])
    if min(-lower, upper) > 0.1 * size:  # it clearly takes both signs: spikes do not count
        colours = ScalarMappable(Normalize(-size, size), colormaps["RdBu_r"])
    return Scale(colours, (low, high), np.array([ends.min(axis=0), ends.max(axis=0)]))


def _imaginary(values: np.ndarray) -> np.ndarray:
    return values.imag.ravel() if np.iscomplexobj(values) else np.empty(0)


def colour_bar(axes: Any, scale: Scale, size: Size, beside: Sequence[float] = (1, 0, 1)) -> None:
    """Put a legible bar at the right of a panel, however thin that is.

    Args:
        axes: The panel.
        scale: Its colours.
        size: Its size.
        beside: The right, lower and upper edge of what is drawn, as shares of the axes.
    """
    right, lower, upper = beside
    height = np.clip((upper - lower) * size[1], *_BAR_HEIGHTS) / size[1]
    place = [right + _BAR_GAP / size[0], (lower + upper - height) / 2, _BAR_WIDTH / size[0], height]
    bar = axes.figure.colorbar(scale.colours, cax=axes.inset_axes(place))
    bar.outline.set_visible(False)
    bar.formatter.set_powerlimits((-3, 4))
    bar.ax.yaxis.set_offset_position("left")
    bar.ax.yaxis.get_offset_text().set_fontsize("small")
    bar.ax.tick_params(length=2, labelsize="small")


def evenly(items: Sequence[T], most: int) -> list[T]:
    """At most so many items, evenly spread from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[place] for place in places.round().astype(int)]
