"""The Functions that hold the solution, as one vector."""

from itertools import combinations, pairwise
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from dolfinx import default_scalar_type, fem

from rom.errors import InputError
from rom.problem.dolfinx_internals import collapsed
from rom.problem.finite_elements import field_dofs


class Part(NamedTuple):
    """What `subspace` selects: whole or collapsed spaces, and where their dofs lie among all."""

    path: tuple[int, ...]
    spaces: list[fem.FunctionSpace]
    dofs: np.ndarray | slice


class Unknowns:
    """The user's `u`: one Function, or a list whose arrays lie in a row.

    On a distributed mesh the arrays are those of this rank, with its ghosts.

    Attributes:
        blocked: Whether `u` is a list.
        slices: Where each Function lies in the row.
        meshes: Their meshes, each once.
    """

    def __init__(self, u: Any) -> None:
        self.blocked = isinstance(u, list | tuple) and len(u) > 0
        self.functions: tuple[fem.Function, ...] = tuple(u) if self.blocked else (u,)
        for function in self.functions:
            _check(function)
        self.spaces = [function.function_space for function in self.functions]
        if any(V == W for V, W in combinations(self.spaces, 2)):
            raise InputError(
                "Two Functions in u have the same space, so their forms and boundary conditions "
                "cannot be told apart. Make one of them on V.clone()."
            )
        ends = np.cumsum([0, *(len(function.x.array) for function in self.functions)]).tolist()
        self.slices, self.size = [slice(*pair) for pair in pairwise(ends)], ends[-1]
        self.meshes = list({id(V.mesh): V.mesh for V in self.spaces}.values())
        self.comm, self.dtype = self.meshes[0].comm, self.functions[0].dtype
        self._arrays = [function.x.array for function in self.functions]

    def get(self) -> np.ndarray:
        """A copy of the present values."""
        return np.concatenate(self._arrays)

    def set(self, x: np.ndarray) -> None:
        """Put values into the Functions."""
        for array, place in zip(self._arrays, self.slices, strict=True):
            array[:] = x[place]

    def points(self) -> np.ndarray:
        """The present coordinates of the meshes, in a row."""
        geometries = [mesh.geometry for mesh in self.meshes]
        return np.concatenate([g.x[:, : g.dim] for g in geometries], axis=None, dtype=float)

    def part(self, subspace: Any) -> Part:
        """The part that `subspace` selects. In a list, the first index is that of the Function."""
        given = () if subspace is None else subspace
        path = tuple(given) if isinstance(given, tuple | list) else (given,)
        if not path:
            return Part((), self.spaces, slice(None))
        block = _index(path[0], len(self.spaces), subspace) if self.blocked else 0
        V, place = self.spaces[block], self.slices[block]
        for index in path[self.blocked :]:
            V = V.sub(_index(index, V.num_sub_spaces, subspace))
        dofs = np.arange(place.stop - place.start)
        if len(V.component()):
            V, dofs = collapsed(V)
        return Part(tuple(map(int, path)), [V], place.start + dofs)


def fields_of(spaces: list[fem.FunctionSpace]) -> list[np.ndarray]:
    """The dofs of each field, among those of all the spaces in a row."""
    fields, start = [], 0
    for V in spaces:
        fields += [start + dofs for dofs in field_dofs(V)]
        start += array_size(V)
    return fields


def array_size(V: fem.FunctionSpace) -> int:
    """The length of a Function's array on this rank."""
    numbers = V.dofmap.index_map
    return (numbers.size_local + numbers.num_ghosts) * V.dofmap.index_map_bs


def _index(index: Any, count: int, subspace: Any) -> int:
    if not isinstance(index, Integral) or not 0 <= int(index) < count:
        raise InputError(
            f"subspace={subspace!r:.80} does not select a part of u. Give the index of a "
            f"sub-space, or a tuple of nested indices; this level has {count}."
        )
    return int(index)


def _check(u: Any) -> None:
    if not isinstance(u, fem.Function):
        raise InputError(
            "u must be the dolfinx.fem.Function that holds the solution, or a list of them, not "
            f"{u!s:.80}. For a == L, pass fem.Function(V)."
        )
    if len(u.function_space.component()):
        raise InputError("u is part of a Function. Pass the whole, and choose with subspace=.")
    if u.dtype != default_scalar_type or np.finfo(u.dtype).bits < 64:
        raise InputError(
            f"u has type {u.dtype}, but must have PETSc's own, in double precision. This PETSc "
            f"has {np.dtype(default_scalar_type)}."
        )
