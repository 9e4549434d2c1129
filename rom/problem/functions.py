"""Reading the DOLFINx Functions that a solver returns. Importing this loads no DOLFINx."""

from typing import Any

import numpy as np
from scipy import sparse

from rom.problem.contract import Structure
from rom.problem.dolfinx_internals import collapsed
from rom.problem.finite_elements import structure_of


def is_function(item: Any) -> bool:
    """Whether this is a `dolfinx.fem.Function`."""
    return hasattr(item, "function_space") and hasattr(item, "x")


def is_distributed(item: Any) -> bool:
    """Whether this is a Function whose mesh lies on several MPI ranks."""
    return is_function(item) and item.function_space.mesh.comm.size > 1


class FunctionReader:
    """Reads Functions with the numbering of a first one. A solver may make its mesh anew."""

    def __init__(self, function: Any) -> None:
        V = function.function_space
        self._first, self._size = V, len(function.x.array)
        # A view of a sub-space shares the whole vector.
        own: tuple[Any, Any] = collapsed(V) if len(V.component()) else (V, slice(None))
        self._V, self._dofs = own

    def matches(self, function: Any) -> bool:
        """Whether a Function has the first one's numbering."""
        V, first = function.function_space, self._first
        same = V is first or np.array_equal(V.dofmap.list, first.dofmap.list)
        return same and len(function.x.array) == self._size

    def values(self, function: Any) -> np.ndarray:
        """Its dofs, which may be a view."""
        return function.x.array[self._dofs]

    def points(self, function: Any) -> np.ndarray:
        """The coordinates of its mesh, in the order of `Space.arrays["points"]`."""
        geometry = function.function_space.mesh.geometry
        return np.array(geometry.x[:, : geometry.dim], float).ravel()

    def structure(self, name: str) -> Structure:
        """The fields and the space of the first Function, on its mesh as that lies now."""
        return structure_of(self._V, name)

    def gram(self, norm: Any) -> Any:
        """The Gram matrix of a norm there, which may have been assembled already."""
        from rom.problem.norms import gram_matrix  # loads DOLFINx

        return norm if sparse.issparse(norm) else gram_matrix(self._V, norm)
