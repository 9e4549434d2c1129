"""The fields of all of a model's blocks, and their values at places that move with the mesh."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import basix
import numpy as np

from rom.analysis.subjects import Subject
from rom.fenics.fields.evaluation import Places, evaluation, push
from rom.fenics.fields.lattice import Lattice
from rom.fenics.fields.space import Field, Layout, layouts_of
from rom.problem.space import Block


class MeshField(NamedTuple):
    """A field, with the block and the mesh that it belongs to."""

    block: Block
    layout: Layout
    field: Field

    def placed(self, subject: Subject) -> Layout:
        """The layout on the subject's own geometry."""
        points = subject.points(self.block)
        return self.layout if points is None else self.layout.placed(points)

    def nodes(self, lattice: Lattice, subject: Subject) -> np.ndarray:
        """Where the nodes of a lattice lie there."""
        layout = self.placed(subject)
        return lattice.points if layout is self.layout else push(layout, lattice.places)[0]


def mesh_fields(blocks: Sequence[Block]) -> list[MeshField]:
    """The fields of the blocks that have a mesh, in order."""
    pairs = zip(blocks, layouts_of(blocks), strict=True)
    return [MeshField(b, layout, field) for b, layout in pairs if layout for field in layout.fields]


class Sampled:
    """The values (n, components) of a field at n fixed places of its cells."""

    def __init__(self, part: MeshField, places: Places) -> None:
        self._part, self._places = part, places
        self._fixed = evaluation(part.layout, part.field, places)
        element = part.field.element
        self._piola = not element.is_real and element.map_type != basix.MapType.identity

    def values(self, subject: Subject) -> np.ndarray:
        """Those of the subject."""
        return self._rows(subject.values(self._part.block.values, self._matrix(subject)))

    def solution(self, subject: Subject) -> np.ndarray:
        """The same, but those of the mean for any statistic."""
        return self._rows(self._matrix(subject) @ subject.solution(self._part.block.values))

    def _matrix(self, subject: Subject) -> Any:
        if self._piola and subject.model._motion is not None:
            return evaluation(self._part.placed(subject), self._part.field, self._places)
        return self._fixed

    def _rows(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(self._places.cells), -1)
