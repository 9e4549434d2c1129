"""Putting a user's mesh where a model's mesh lies, whichever geometry it has at present."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rom.problem.dolfinx_internals import cell_nodes
from rom.problem.ranks import joined
from rom.problem.space import Space
from rom.problem.twins import MeshTwin


def node_numbers(mesh: Any, space: Space) -> np.ndarray | None:
    """The model's node for each row of `mesh.geometry.x`, if both have the same cells.

    Positions cannot tell, since either mesh may have been moved. All ranks call this together.
    """
    cells, own = space.arrays["cells"], cell_nodes(mesh)
    count = mesh.topology.index_map(mesh.topology.dim).size_global
    shape = count, own.shape[1], mesh.geometry.dim
    if shape != (*cells.shape, space.arrays["points"].shape[1]):
        return None
    for numbers in _numberings(mesh, cells):
        found = np.isin(_keys(numbers[own]), _keys(cells)).all()
        if all(mesh.comm.allgather(bool(found))):
            return numbers
    return None


def _numberings(mesh: Any, cells: np.ndarray) -> Iterator[np.ndarray]:
    """The mesh's own; that of its source, as in a model's own mesh; and that on one rank."""
    if mesh.comm.size == 1:
        yield np.arange(len(mesh.geometry.x))
    yield np.asarray(mesh.geometry.input_global_indices)
    with joined(mesh.comm, "An output failed") as ranks:
        twin = MeshTwin(mesh, ranks)
        order = ranks.comm.bcast(np.argsort(twin.cells) if ranks.leads else None)
    held, numbers = mesh.topology.index_map(mesh.topology.dim), np.zeros(len(mesh.geometry.x), int)
    numbers[cell_nodes(mesh)] = cells[order[np.r_[np.arange(*held.local_range), held.ghosts]]]
    yield numbers


def _keys(cells: np.ndarray) -> np.ndarray:
    """Each row as one item."""
    rows = np.ascontiguousarray(cells, dtype=np.int64)
    return rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel()
