"""The matrix between two numberings of one finite element space. Importing this loads Basix."""

from typing import Any, NamedTuple

import basix
import numpy as np
from scipy import sparse

from rom.problem.elements import orientation_matrices
from rom.problem.finite_elements import unmixed

#: The matrix of one cell has entries of order one. This near to a whole number, they are one.
_ROUNDING = 1e-11


class CellDofs(NamedTuple):
    """One numbering, cell by cell, as `cell_dofs` and `cell_orientations` give it."""

    dofs: np.ndarray
    orientations: np.ndarray

    def take(self, cells: np.ndarray) -> "CellDofs":
        """The same for these cells."""
        return CellDofs(self.dofs[cells], self.orientations[cells])


def transfer_matrix(
    element: Any, source: CellDofs, target: CellDofs, corners: np.ndarray | None = None
) -> sparse.csr_matrix:
    """The matrix that turns dofs in one numbering into those of the same function in another.

    Args:
        element: The Basix UFL element.
        source: The numbering that it takes.
        target: The numbering that it gives, for the same cells in the same order.
        corners: For each cell and each of the target's vertices, the source's local number of that
            vertex. By default both list them alike.
    """
    # Cells of one kind share a matrix. A number for each sorts far faster than a row would.
    kinds = source.orientations.astype(np.uint64) << np.uint64(32) | target.orientations
    if corners is not None:
        count = corners.shape[1]
        digits = np.c_[corners, np.unique(kinds, return_inverse=True)[1]]
        kinds = digits @ count ** np.arange(count + 1)
    entries, start = [], 0
    for part in unmixed(element):
        columns, start = slice(start, start + part.dim), start + part.dim
        # Any one cell that holds a dof determines it.
        rows, first = np.unique(target.dofs[:, columns], return_index=True)
        cells, local = np.divmod(first, part.dim)
        kind = kinds[cells]
        order = np.argsort(kind, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1):
            cell = cells[own[0]]
            before, after = source.orientations[cell], target.orientations[cell]
            turn = [] if corners is None else corners[cell].tolist()
            found = _cell_matrix(part, before, after, turn)[local[own]].tocoo()
            dofs = source.dofs[cells[own][found.row], columns.start + found.col]
            entries.append((found.data, rows[own][found.row], dofs))
    values, rows, dofs = map(np.concatenate, zip(*entries, strict=True))
    shape = target.dofs.max() + 1, source.dofs.max() + 1
    return sparse.csr_matrix((values, (rows, dofs)), shape=shape)


def _cell_matrix(part: Any, before: int, after: int, turn: list[int]) -> sparse.csr_matrix:
    """Through the reference cell, in which edges and faces have one fixed direction."""
    matrix = np.eye(part.dim // part.block_size)
    if (before != after or turn != sorted(turn)) and not (part.is_real or part.is_quadrature):
        for _, own in orientation_matrices(part, np.array([before])):
            matrix = own.T
        if turn != sorted(turn):
            matrix = _turning(part.basix_element, turn) @ matrix
        for _, own in orientation_matrices(part, np.array([after])):
            matrix = np.linalg.inv(own).T @ matrix
        matrix = np.where(abs(matrix - matrix.round()) < _ROUNDING, matrix.round(), matrix)
    return sparse.kron(sparse.csr_matrix(matrix), sparse.identity(part.block_size), "csr")


def _turning(element: Any, turn: list[int]) -> np.ndarray:
    """Interpolate each basis function on the reference cell with its vertices in another order."""
    vertices = basix.geometry(element.cell_type)
    affine = np.linalg.lstsq(np.c_[vertices, np.ones(len(vertices))], vertices[turn], rcond=None)[0]
    values = element.tabulate(0, element.points @ affine[:-1] + affine[-1])[0]
    J = np.tile(affine[:-1].T, (len(values), 1, 1))
    values = element.pull_back(values, J, np.linalg.det(J), np.linalg.inv(J))
    return element.interpolation_matrix @ values.transpose(2, 0, 1).reshape(-1, element.dim)
