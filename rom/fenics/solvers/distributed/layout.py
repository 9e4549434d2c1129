"""Vectors of which each rank holds the dofs that it owns. All methods are collective."""

import math
from typing import Any

import numpy as np
from dolfinx import fem, la

from rom.fenics.forms.unknowns import Unknowns, fields_of


class Layout:
    """Between such vectors and the local ones of `Unknowns`, which have ghosts too.

    Attributes:
        owned: Where the dofs of this rank lie in a local vector.
        numbers: For each entry of a local vector, its row in the global matrix.
        fields: For each field, the places of its dofs among the owned.
    """

    def __init__(self, unknowns: Unknowns) -> None:
        self.comm, self._unknowns = unknowns.comm, unknowns
        self._vectors = [fem.Function(V).x for V in unknowns.spaces]
        counts = [V.dofmap.index_map.size_local * V.dofmap.index_map_bs for V in unknowns.spaces]
        self.owned = np.concatenate(
            [at.start + np.arange(count) for at, count in zip(unknowns.slices, counts, strict=True)]
        )
        first = self.comm.scan(len(self.owned)) - len(self.owned)
        self.numbers = self.local(first + np.arange(len(self.owned))).real.astype(np.int64)
        self.fields = [np.flatnonzero(np.isin(self.owned, d)) for d in fields_of(unknowns.spaces)]

    def local(self, v: np.ndarray) -> np.ndarray:
        """The vector with its ghosts."""
        local = np.zeros(self._unknowns.size, self._unknowns.dtype)
        local[self.owned] = v
        for vector, place in zip(self._vectors, self._unknowns.slices, strict=True):
            vector.array[:] = local[place]
            vector.scatter_forward()
            local[place] = vector.array
        return local

    def summed(self, local: np.ndarray) -> np.ndarray:
        """The sum of all ranks' local vectors."""
        for vector, place in zip(self._vectors, self._unknowns.slices, strict=True):
            vector.array[:] = local[place]
            vector.scatter_reverse(la.InsertMode.add)
        return np.concatenate([vector.array for vector in self._vectors])[self.owned]

    def total(self, values: Any) -> Any:
        """The sum over the ranks, with the same bits on all, so that they decide alike."""
        return np.sum(self.comm.allgather(values), axis=0)

    def sizes(self, v: np.ndarray) -> np.ndarray:
        """The Euclidean norm of each field, with infinity in place of NaN."""
        squares = self.total([np.vdot(v[dofs], v[dofs]).real for dofs in self.fields])
        return np.where(np.isnan(squares), np.inf, np.sqrt(squares))

    def norm(self, v: np.ndarray) -> float:
        """The Euclidean norm."""
        return math.hypot(*self.sizes(v))
