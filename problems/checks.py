"""Checks of the meshes and options that the problems are given."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh

from rom import InputError


def domain(given: Any, problem: str, *, dimensions: Sequence[int] | None = None) -> Mesh:
    """Return the mesh in `given`, which is a DOLFINx mesh or the result of `meshes.read`."""
    mesh = getattr(given, "mesh", given)
    if not isinstance(mesh, Mesh):
        raise InputError(
            f"{problem} needs a DOLFINx mesh, such as meshes.read(path).mesh, not {given!r:.80}."
        )
    cells, space = mesh.topology.dim, mesh.geometry.dim
    if dimensions and (cells != space or cells not in dimensions):
        raise InputError(
            f"{problem} needs a domain in {' or '.join(f'{d}D' for d in dimensions)}, but this "
            f"mesh has {cells}D cells in {space}D space. Use another mesh."
        )
    return mesh


def extent(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest corner of the box around the mesh."""
    x = mesh.geometry.x[:, : mesh.geometry.dim]
    corners = x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)
    lows, highs = zip(*mesh.comm.allgather(corners), strict=True)
    return np.min(lows, axis=0), np.max(highs, axis=0)


def anywhere(mesh: Mesh, found: object) -> bool:
    """Whether something is true on any rank of the mesh, so that all come to one decision."""
    return any(mesh.comm.allgather(bool(found)))


def box_text(mesh: Mesh) -> str:
    """The box around the mesh, for a message."""
    return " × ".join(f"[{low:g}, {high:g}]" for low, high in zip(*extent(mesh), strict=True))


def choice(name: str, value: object, allowed: Sequence[str]) -> None:
    """Refuse `value` unless it is one of `allowed`."""
    if value not in allowed:
        raise InputError(f"{name} must be {' or '.join(map(repr, allowed))}, not {value!r}.")


def positive(name: str, value: object) -> float:
    """Return `value` as a float, or refuse it unless it is finite and above zero."""
    if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf:
        return float(value)
    raise InputError(f"{name} must be a positive number, not {value!r}.")


def count(name: str, value: object, *, most: int) -> int:
    """Return `value` as an int, or refuse it unless it is a whole number from 1 to `most`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and 1 <= int(value) <= most:
        return int(value)
    raise InputError(f"{name} must be a whole number from 1 to {most:,}, not {value!r}.")
