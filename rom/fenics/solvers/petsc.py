"""Linear solves by PETSc: MUMPS, or whatever the user's options ask for."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from rom.fenics.forms.unknowns import Unknowns, fields_of
from rom.fenics.solvers import tuning
from rom.fenics.solvers.ksp import Ksp, Split, block_size, splits
from rom.fenics.solvers.linear import Breakdown
from rom.fenics.solvers.tolerance import Fields


def _units(matrix: sparse.csr_matrix, fields: Fields) -> np.ndarray:
    """Factors for the rows and columns that bring each field's pivots near 1, if some are far off.

    The pivots are estimated by eliminating field after field, with each block as its largest entry.
    """
    count, labels = len(fields), fields.labels
    if count == 1:
        return np.ones(len(labels))
    blocks: np.ndarray = np.zeros(count**2)
    places = count * np.repeat(labels, np.diff(matrix.indptr)) + labels[matrix.indices]
    np.maximum.at(blocks, places, abs(matrix.data))
    blocks, pivots = blocks.reshape(count, count), np.zeros(count)
    for field in np.argsort(blocks.diagonal() == 0, kind="stable"):
        done = pivots > 0
        fill = blocks[field, done] * blocks[done, field] / pivots[done]
        pivots[field] = fill.max(initial=blocks[field, field])
    pivots[pivots == 0] = 1
    if max(pivots.max(), 1 / pivots.min()) <= tuning.MAX_PIVOT_RATIO:
        return np.ones(len(labels))
    return (2.0 ** np.round(-np.log2(pivots) / 2))[labels]  # powers of two do not round


class PetscSolver:
    """A KSP for the block of `dofs`. The other rows and columns are those of the identity.

    Args:
        matrix: The matrix, whose entries `factor` reads anew each time.
        unknowns: Their spaces give the block size and the fields of a field split.
        dofs: The dofs to solve for.
        options: PETSc options without a prefix. None or empty for a direct solver.
        precondition: Gives the matrix from which the options make a preconditioner, if another.
    """

    def __init__(
        self,
        matrix: sparse.csr_matrix,
        unknowns: Unknowns,
        dofs: np.ndarray,
        options: Mapping[str, Any] | None = None,
        precondition: Callable[[], sparse.csr_matrix] | None = None,
    ) -> None:
        self._matrix, self._unknowns, self._options = matrix, unknowns, options or {}
        self._size = block_size(unknowns)
        self._precondition = precondition if options else None
        self._others = np.ones(matrix.shape[0], bool)
        self._others[dofs] = False
        self._ksp = Ksp(PETSc.COMM_SELF, options)
        self.iterative = self._ksp.iterative or self._precondition is not None
        self.setup_cost = tuning.KRYLOV_SETUP_COST if self.iterative else tuning.DIRECT_SETUP_COST

    @cached_property
    def _fields(self) -> Fields:
        """Found late, as are the splits: most such solvers only stand by for the built-in LU."""
        return Fields(fields_of(self._unknowns.spaces))

    @cached_property
    def _splits(self) -> list[Split]:
        return splits(self._unknowns, self._options)

    def factor(self) -> None:
        """Set up the solver for the present entries."""
        if not np.isfinite(self._matrix.data).all():
            raise Breakdown("the Jacobian is not finite")
        block = self._block(self._matrix)
        self._scale = abs(block.data).max() or 1.0  # PETSc's test for a zero pivot is absolute
        block.data /= self._scale
        self._units = _units(block, self._fields)
        blocks = [block]
        if self._precondition is not None:
            blocks.append(self._block(self._precondition()) / self._scale)
        self._ksp.set_up([self._operator(block) for block in blocks], self._splits)

    def _block(self, matrix: sparse.csr_matrix) -> sparse.csr_matrix:
        block = matrix.copy()
        block.data[np.repeat(self._others, np.diff(block.indptr)) | self._others[block.indices]] = 0
        return block

    def _operator(self, block: sparse.csr_matrix) -> Any:
        block.data *= np.repeat(self._units, np.diff(block.indptr)) * self._units[block.indices]
        block.setdiag(np.where(self._others, 1, block.diagonal()))
        csr = block.indptr.astype(PETSc.IntType), block.indices.astype(PETSc.IntType), block.data
        return PETSc.Mat().createAIJ(block.shape, self._size, csr=csr, comm=PETSc.COMM_SELF)

    def solve(self, b: np.ndarray, inexact: bool = False) -> np.ndarray:
        """Solve for the block's dofs. The others keep their values in `b`."""
        inner = np.where(self._others, 0, self._units * b)
        size = np.linalg.norm(inner)
        if not 0 < size < np.inf:
            return b.copy()
        x = self._ksp.solve(inner / size, inexact)
        return np.where(self._others, b, size / self._scale * self._units * x)

    def solve_block(self, rows: np.ndarray, rtol: float) -> np.ndarray:
        """Solve for each row, directly or to `rtol`. The other dofs get zeros."""
        inner = np.where(self._others, 0, self._units * rows)
        sizes = np.linalg.norm(inner, axis=1, keepdims=True)
        inner /= np.where(sizes > 0, sizes, 1)
        if self.iterative:
            found = np.array([self._ksp.solve(b, rtol=rtol) if b.any() else b for b in inner])
        else:
            found = self._ksp.solve_block(inner)
        return found * sizes * (self._units / self._scale)
