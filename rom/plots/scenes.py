"""Whole figures of a model's fields: one state, a few times side by side, or an animation."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from rom.analysis.subjects import Subject
from rom.plots import arrays, fields, solids
from rom.plots.panels import Array, Panel, Scale, Size, Source, evenly, scale_of
from rom.plots.sheet import Cell, arrange, new_cell, new_sheet
from rom.plots.style import GREY, plain

#: The times that one picture shows, and the share of its usual size that each panel then has.
_SNAPSHOTS, _SMALLER = 4, 0.65
#: In inches: the size of a chart, and the width that a row of panels may fill.
_CHART, _ROW = (5.2, 3.0), 12.0
#: An animation has fewer dots per inch than a picture, since a notebook holds all its frames.
_DPI, _ANIMATION_DPI = 150, 100

Update = Callable[[Subject], None]


class _Kind(NamedTuple):
    """How to draw a panel: its size, its data, and what surrounds the data in every frame."""

    size: Size
    draw: Callable[[Any, Any, Scale], None]
    frame: Callable[[Cell, Any, Scale, bool], Cell]
    projection: str | None = None


def picture(sources: Sequence[Source], subjects: Sequence[Subject], notes: Sequence[str]) -> Figure:
    """A panel for each field. Over time, a row of panels on one scale, or a chart."""
    figure = new_sheet(_DPI)
    if len(subjects) == 1:
        panels = [source(subjects[0]) for source in _real(sources, subjects[0], False)]
        cells = [_cell(figure, panel, scale_of([panel])) for panel in panels]
        arrange(figure, _rows(cells), _title(subjects[0], notes))
        return figure
    rows: list[list[Cell]] = []
    charts: list[Cell] = []
    for source in _real(sources, subjects[0], True):
        if draw := _chart(source(subjects[0])):
            charts.append(new_cell(figure, _CHART))
            draw(charts[-1], source, subjects)
        else:
            rows += _snapshots(figure, source, evenly(subjects, _SNAPSHOTS))
    arrange(figure, rows + _rows(charts), _title(subjects[0], notes, timed=False))
    return figure


def animation(
    sources: Sequence[Source], subjects: Sequence[Subject], notes: Sequence[str], frames: int
) -> Any:
    """The panels of one state, which change while their scales stay."""
    from rom.plots.movie import Movie

    figure, shown = new_sheet(_ANIMATION_DPI), evenly(subjects, frames)
    timed = subjects[0].time is not None
    cells, updates = [], []
    for source in _real(sources, subjects[0], timed):
        if timed and _chart(source(subjects[0])) is arrays.draw_curves:
            cell, update = _cursor(figure, source, subjects)
        else:
            cell, update = _changing(figure, source, shown)
        cells.append(cell)
        updates.append(update)
    titles = [_title(subject, notes) for subject in shown]
    retitle = arrange(figure, _rows(cells), max(titles, key=len))

    def show(number: int) -> None:
        retitle(titles[number])
        for update in updates:
            update(shown[number])

    show(0)
    return Movie(figure, show, len(shown))


def _real(sources: Sequence[Source], subject: Subject, timed: bool) -> Iterator[Source]:
    """Split complex fields in two. A row of values has room for both parts in one panel."""

    def part(source: Source, label: str, take: Callable[..., Any], subject: Subject) -> Any:
        panel = source(subject)
        return panel._replace(name=f"{label} {panel.name}", values=take(panel.values))

    for source in sources:
        panel = source(subject)
        if np.isrealobj(panel.values) or (panel.values.ndim == 1 and not timed):
            yield source
        else:
            yield partial(part, source, "Re", np.real)
            yield partial(part, source, "Im", np.imag)


def _kind(panel: Panel | Array, scale: Scale) -> _Kind:
    if isinstance(panel, Array) and panel.values.ndim == 2:
        return _Kind(arrays.image_size(panel), arrays.draw_image, arrays.frame_image)
    if isinstance(panel, Array):
        size = _CHART if len(panel.values) > 1 else (1.8, 1.8)
        return _Kind(size, arrays.draw_vector, arrays.frame_vector)
    if panel.points.shape[1] == 1:
        return _Kind(_CHART, fields.draw_line, fields.frame_line)
    if panel.points.shape[1] == 2:
        return _Kind(fields.plane_size(scale), fields.draw_plane, fields.frame_plane)
    return _Kind(solids.solid_size(scale), solids.draw_solid, solids.frame_solid, "3d")


def _chart(panel: Panel | Array) -> Callable[[Cell, Source, Sequence[Subject]], None] | None:
    """What draws all the times of a field in one panel, if they fit."""
    if isinstance(panel, Array) and panel.values.size <= arrays.MOST_CURVES:
        return arrays.draw_curves
    on_line = panel.points.shape[1] == 1 if isinstance(panel, Panel) else panel.values.ndim == 1
    return arrays.draw_history if on_line else None


def _cell(
    figure: Figure,
    panel: Panel | Array,
    scale: Scale,
    *,
    label: str = "",
    share: float = 1,
    bar: bool = True,
    drawn: list[Any] | None = None,
) -> Cell:
    """Draw a panel with all that surrounds it. `drawn` receives the artists of its data."""
    kind = _kind(panel, scale)
    cell = new_cell(figure, (share * kind.size[0], share * kind.size[1]), kind.projection)
    magnitude = isinstance(panel, Panel) and min(panel.points.shape[1], panel.values.shape[1]) > 1
    name = f"|{panel.name}|" if magnitude else panel.name
    cell.axes.set_title(plain(name + label), size="medium" if label else "large", pad=9)
    artists = _drawn(cell.axes, kind, panel, scale)
    if drawn is not None:
        drawn += artists
    return kind.frame(cell, panel, scale, bar)


def _drawn(axes: Any, kind: _Kind, panel: Panel | Array, scale: Scale) -> list[Any]:
    before = set(axes.get_children())
    kind.draw(axes, panel, scale)
    return [artist for artist in axes.get_children() if artist not in before]


def _snapshots(figure: Figure, source: Source, subjects: Sequence[Subject]) -> list[list[Cell]]:
    """Rows of one field at some times, with a colour bar at the end of each row."""
    panels = [source(subject) for subject in subjects]
    scale = scale_of(panels)
    width, height = _kind(panels[0], scale).size
    columns, share = (1, 1.0) if width > 4 * height else (_SNAPSHOTS, _SMALLER)
    if columns > 1 and columns * share * width > 1.1 * _ROW:
        columns, share = 2, 0.8
    cells = []
    for number, (panel, subject) in enumerate(zip(panels, subjects, strict=True), 1):
        bar = number % columns == 0 or number == len(panels)
        label = f" at {_time(subject)}"
        cells.append(_cell(figure, panel, scale, label=label, share=share, bar=bar))
    return [cells[start : start + columns] for start in range(0, len(cells), columns)]


def _changing(figure: Figure, source: Source, subjects: Sequence[Subject]) -> tuple[Cell, Update]:
    """A panel whose data are drawn anew for each frame."""
    scale, first = scale_of(map(source, subjects)), source(subjects[0])
    drawn: list[Any] = []
    cell, kind = _cell(figure, first, scale, drawn=drawn), _kind(first, scale)

    def update(subject: Subject) -> None:
        for artist in drawn:
            artist.remove()
        drawn[:] = _drawn(cell.axes, kind, source(subject), scale)

    return cell, update


def _cursor(figure: Figure, source: Source, subjects: Sequence[Subject]) -> tuple[Cell, Update]:
    """Curves over all times, and a line that marks the present one."""
    cell = new_cell(figure, _CHART)
    arrays.draw_curves(cell, source, subjects)
    line = cell.axes.axvline(subjects[0].time, color=GREY, linewidth=1)
    return cell, lambda subject: line.set_xdata([subject.time] * 2)


def _rows(cells: Sequence[Cell]) -> list[list[Cell]]:
    """Rows of about equally many panels."""
    if not cells:
        return []
    most = int(np.clip(_ROW // max(cell.size[0] for cell in cells), 1, 3))
    columns = int(np.ceil(len(cells) / np.ceil(len(cells) / most)))
    return [list(cells[start : start + columns]) for start in range(0, len(cells), columns)]


def _title(subject: Subject, notes: Sequence[str], timed: bool = True) -> str:
    time = [_time(subject)] if timed and subject.time is not None else []
    return "\n".join(filter(None, [subject.title, ",  ".join([*time, *notes])]))


def _time(subject: Subject) -> str:
    """With four digits, or as many as tell it from its neighbours."""
    times, time = np.asarray(subject.model.times), subject.time or 0.0
    gap = abs(times[times != time] - time).min(initial=np.inf)
    digits = 2 + int(np.log10(max(abs(time) / gap, 100)))
    return f"time {time:.{digits}g}"
