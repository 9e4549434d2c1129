"""Copies of a model's mesh on other geometries, at the cost of one MPI communicator each.

A mesh from `create_mesh` and its spaces take several, so a copy shares the topology and dof maps.
"""

import gc
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np

from rom.errors import InputError
from rom.fenics.fields.space import Layout
from rom.problem.dolfinx_internals import mesh_at, space_on
from rom.problem.space import displacement

#: MPICH aborts the process at about 2,000 communicators, and the user needs some too.
_MOST_COPIES = 1500

#: The UFL domains of the copies, which spaces and forms keep alive.
_ALIVE: WeakSet[Any] = WeakSet()
#: The last copy of each mesh, so that Functions on one geometry can meet in a form.
_LAST: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()


def moved_space(layout: Layout, points: np.ndarray) -> Any:
    """`layout.function_space`, with its numbering, on a mesh whose points are these."""
    V, mesh = layout.function_space, _LAST.get(layout.mesh)
    x = points[V.mesh.geometry.input_global_indices]
    if mesh is None or displacement(x, mesh.geometry.x[:, : x.shape[1]]).any():
        mesh = _LAST[layout.mesh] = _copy(layout, x)
    return space_on(mesh, V)


def _copy(layout: Layout, x: np.ndarray) -> Any:
    if len(_ALIVE) >= _MOST_COPIES:
        gc.collect()
    if len(_ALIVE) >= _MOST_COPIES:
        raise InputError(
            f"{len(_ALIVE):,} Functions with meshes of their own are still in use, and MPI has no "
            "room for many more. Keep fewer of them, or put them on one mesh with space=."
        )
    mesh = mesh_at(layout.mesh, layout.geometry, x)
    _ALIVE.add(mesh.ufl_domain())
    return mesh
