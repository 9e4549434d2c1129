"""Carrying values between two numberings of the same meshes and spaces.

DOLFINx numbers a refined mesh or a submesh by its partition, so only the geometry can tell which
cells are the same. Importing this loads no Basix.
"""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rom.hilbert.span import Trajectory
from rom.problem.space import Block, Space

#: Two nodes are the same up to this share of their cell's size, which single precision meets too.
_SAME = 1e-4


class Renumbering(NamedTuple):
    """The matrices for the values of all blocks, and for the coordinates of all meshes."""

    values: sparse.csr_matrix
    points: sparse.csr_matrix


def numbering(blocks: Sequence[Block]) -> str | None:
    """A digest of what each value stands for, wherever the meshes lie. None without a space."""
    spaces = [block.space for block in blocks if block.space is not None]
    digest = hashlib.sha256()
    for space in spaces:
        for name in ("cells", "dofmap", "orientations"):
            digest.update(space.arrays[name].astype("<i8").tobytes())
    return digest.hexdigest() if spaces else None


def renumbering(source: Sequence[Block], target: Sequence[Block]) -> Renumbering | None:
    """From the numbering of some blocks to that of others, if they hold the same spaces."""
    if [(b.shape, b.nodes, b.space is None) for b in source] != [
        (b.shape, b.nodes, b.space is None) for b in target
    ]:
        return None
    values, points = [], {}
    for old, new in zip(source, target, strict=True):
        if old.space is None or new.space is None:
            values.append(sparse.identity(new.values.stop - new.start))
        elif (found := _between(old.space, new.space)) is None:
            return None
        else:
            values.append(found.values)
            points[new.nodes] = found.points
    return Renumbering(*(sparse.block_diag(own, "csr") for own in (values, [*points.values()])))


def applied(matrix: sparse.csr_matrix, values: Any) -> Any:
    """A vector, rows of them or a trajectory in the new numbering."""
    if isinstance(values, Trajectory):
        return Trajectory(values.weights, np.ascontiguousarray((matrix @ values.vectors.T).T))
    return np.ascontiguousarray((matrix @ values.T).T)


def _between(source: Space, target: Space) -> Renumbering | None:
    import basix

    from rom.problem.dof_transfer import CellDofs, transfer_matrix
    from rom.problem.elements import make_element

    old, new = source.arrays, target.arrays
    if (
        any(source.description[key] != target.description[key] for key in ("cell", "element"))
        or any(old[name].shape != new[name].shape for name in new)
        or (found := _matching_cells(source, target)) is None
    ):
        return None
    cells, nodes = found
    cell = basix.CellType[target.description["cell"]]
    values = transfer_matrix(
        make_element(target.description["element"], cell),
        CellDofs(old["dofmap"], old["orientations"]).take(cells),
        CellDofs(new["dofmap"], new["orientations"]),
        nodes[:, : len(basix.geometry(cell))],
    )
    count, dimension = new["points"].shape
    origins = np.arange(count)
    origins[new["cells"]] = np.take_along_axis(old["cells"][cells], nodes, axis=1)
    points = sparse.identity(count, format="csr")[origins]
    return Renumbering(values, sparse.kron(points, sparse.identity(dimension), "csr"))


def _matching_cells(source: Space, target: Space) -> tuple[np.ndarray, np.ndarray] | None:
    """For each cell of the target that of the source, and there the place of each of its nodes."""
    from scipy.spatial import KDTree  # slow to import

    old, new = (space.arrays["points"][space.arrays["cells"]] for space in (source, target))
    cells = KDTree(old.mean(axis=1)).query(new.mean(axis=1))[1]
    old, slack = old[cells], _SAME * np.ptp(new, axis=1).max(axis=1)
    nodes = node_places(new, old, slack)
    return (cells, nodes) if nodes is not None and len(np.unique(cells)) == len(cells) else None


def node_places(nodes: np.ndarray, among: np.ndarray, slack: np.ndarray) -> np.ndarray | None:
    """Where each of the `nodes` (cells, n, gdim) lies `among` those of its cell, within `slack`."""
    places = np.empty(nodes.shape[:2], int)
    for k in range(nodes.shape[1]):
        distances = abs(among - nodes[:, k, None]).max(axis=2)
        if (distances.min(axis=1) > slack).any():
            return None
        places[:, k] = distances.argmin(axis=1)
    return places
