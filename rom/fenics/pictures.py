"""A model's fields as the plain arrays that `rom.plots` draws."""

from functools import partial

import numpy as np

from rom.analysis.subjects import Subject
from rom.fenics.evaluation import Places, evaluation, locate
from rom.fenics.lattice import Lattice, exact_degree
from rom.fenics.space import Field, Layout
from rom.plots.fields import Panel

#: Cells are subdivided until a picture has about this many pieces along one axis, by dimension.
_RESOLUTION = {1: 600, 2: 150, 3: 30}


def panels(layout: Layout, subject: Subject, name: str | None) -> list[Panel]:
    """Sample the field of that name, or all fields."""
    return [_panel(layout, field, subject) for field in layout.select(name)]


def _panel(layout: Layout, field: Field, subject: Subject) -> Panel:
    gdim = layout.points.shape[1]
    resolution = 70 if (layout.tdim, gdim) == (2, 3) else _RESOLUTION[layout.tdim]
    wanted = round(resolution / len(layout.cells) ** (1 / layout.tdim))
    degree = max(min(wanted, 8), min(exact_degree(layout, [field]), 2 * wanted), 1)
    lattice = Lattice(layout, [field], degree)
    used, simplices = np.unique(pieces := lattice.simplices(), return_inverse=True)
    places = Places(*(array[used] for array in lattice.places))
    values = subject.values(evaluation(layout, field, places)).reshape(len(used), -1)
    flat = layout.tdim == gdim == 2
    arrows = flat and subject.signed and values.shape[1] == 2 and np.isrealobj(values)
    return Panel(
        name=field.name,
        points=lattice.points[used],
        simplices=simplices.reshape(pieces.shape),
        values=values,
        outline=lattice.points[lattice.outline()] if flat else None,
        vectors=partial(_vectors, layout, field, subject) if arrows else None,
    )


def _vectors(layout: Layout, field: Field, subject: Subject, points: np.ndarray) -> np.ndarray:
    places = locate(layout, points)
    inside = places.cells >= 0
    matrix = evaluation(layout, field, Places(*(array[inside] for array in places)))
    vectors = np.full(points.shape, np.nan)
    vectors[inside] = subject.values(matrix).reshape(-1, 2)
    return vectors
