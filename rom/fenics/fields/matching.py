"""Which cell of a model's mesh each cell of a user's mesh is."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from rom.errors import InputError
from rom.fenics.fields.space import Layout
from rom.problem.dolfinx_internals import cell_nodes
from rom.problem.ranks import joined
from rom.problem.renumbering import node_places
from rom.problem.twins import MeshTwin

#: Two nodes are the same up to this fraction of their cell's size, as after a text file.
_SAME = 1e-3
#: The same for a learnt geometry. That is only as good as the model, so the cells must also join.
_NEAR = 0.25
_FAULT = "The space is on another mesh than the model"
_REMEDY = "Use the mesh that the model was built on, or model.function(mu).function_space."


class Match(NamedTuple):
    """For each cell of a mesh, the model's cell, and the mesh's nodes in that cell's order."""

    cells: np.ndarray
    nodes: np.ndarray


def match(layout: Layout, mesh: Any, moved: np.ndarray | None = None) -> Match:
    """Match cells by their position. All ranks of the mesh must call this.

    Args:
        layout: The model's mesh.
        mesh: A DOLFINx mesh.
        moved: If the model's mesh moves, its points at present. A mesh in the model's numbering
            then matches wherever it lies.
    """
    _check_cells(layout, mesh)
    for found in _candidates(layout, mesh, moved):
        fits = found is not None and (moved is None or _joined_alike(layout, found))
        if all(mesh.comm.allgather(fits)) and found is not None:
            return found
    fault = "lie elsewhere" if moved is None else "are numbered otherwise, and lie elsewhere"
    remedy = "" if moved is None else " Or move yours to the geometry of this point first."
    raise InputError(f"{_FAULT}: its cells {fault}. {_REMEDY}{remedy}")


def _check_cells(layout: Layout, mesh: Any) -> None:
    count = mesh.topology.index_map(mesh.topology.dim).size_global
    theirs = count, mesh.basix_cell().name, cell_nodes(mesh).shape[1], mesh.geometry.dim
    ours = len(layout.cells), layout.cell.name, layout.cells.shape[1], layout.points.shape[1]
    if theirs != ours:
        text = "{:,} {} cells of {} nodes in {}D".format
        raise InputError(f"{_FAULT}: {text(*theirs)}, not {text(*ours)}. {_REMEDY}")


def _candidates(layout: Layout, mesh: Any, moved: np.ndarray | None) -> Iterator[Match | None]:
    if moved is not None:
        # Numbers come first, since a mesh that turns can put one cell in another's place.
        nodes, count = np.array(cell_nodes(mesh)), len(layout.cells)
        yield Match(np.arange(count) if mesh.comm.size == 1 else _serial_cells(mesh), nodes)
        with suppress(RuntimeError):  # a submesh has no source
            given = np.array(mesh.topology.original_cell_index)
            usable = len(given) == len(nodes) and ((given >= 0) & (given < count)).all()
            yield Match(given, nodes) if usable else None
        yield _by_position(moved[layout.cells], mesh, _NEAR)
    yield _by_position(layout.points[layout.cells], mesh, _SAME)


def _serial_cells(mesh: Any) -> np.ndarray:
    """The numbers that this rank's cells have when the mesh lies on one rank, as a model's does."""
    with joined(mesh.comm, "Matching a mesh failed") as ranks:
        twin = MeshTwin(mesh, ranks)
    numbers = mesh.comm.bcast(np.argsort(twin.cells) if ranks.leads else None)
    cells = mesh.topology.index_map(mesh.topology.dim)
    return numbers[np.r_[np.arange(*cells.local_range), cells.ghosts]]


def _by_position(ours: np.ndarray, mesh: Any, slack: float) -> Match | None:
    """Match the cells whose nodes lie at `ours` (cells, nodes, gdim)."""
    nodes = cell_nodes(mesh)
    theirs = mesh.geometry.x[:, : mesh.geometry.dim][nodes]
    cells = KDTree(ours.mean(axis=1)).query(theirs.mean(axis=1))[1]
    ours = ours[cells]
    order = node_places(ours, theirs, slack * np.ptp(ours, axis=1).max(axis=1))
    return None if order is None else Match(cells, np.take_along_axis(nodes, order, axis=1))


def _joined_alike(layout: Layout, found: Match) -> bool:
    """Whether the match pairs the nodes one to one."""
    ours, theirs = layout.cells[found.cells].astype(np.int64), found.nodes.astype(np.int64)
    pairs = theirs * len(layout.points) + ours
    return len(np.unique(pairs)) == len(np.unique(ours)) == len(np.unique(theirs))
