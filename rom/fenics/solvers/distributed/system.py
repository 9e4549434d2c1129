"""The discrete equations on a distributed mesh, and solves with their Jacobian."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from rom.fenics.forms.conditions import Condition
from rom.fenics.forms.ranks import anywhere
from rom.fenics.solvers.discretisation import Discretisation
from rom.fenics.solvers.distributed.layout import Layout
from rom.fenics.solvers.ksp import Ksp, block_size, splits
from rom.fenics.solvers.linear import Breakdown


class DistributedSystem:
    """Works on the vectors of a `Layout`. All methods are collective.

    Attributes:
        fixed: Marks the dofs with a Dirichlet condition.
        values: Their values, as of the last `prepare`.
        left_out: Marks the dofs that `solve` leaves at zero, from the next `factor` on.
        factorisations: How often `factor` has found a new Jacobian.
    """

    def __init__(
        self, equations: Discretisation, conditions: Sequence[Condition], options: Mapping[str, Any]
    ) -> None:
        self._equations, self._conditions = equations, conditions
        unknowns, self.linear = equations.unknowns, equations.linear
        self.layout = layout = Layout(unknowns)
        marks = np.zeros(unknowns.size)
        for condition in conditions:
            marks[condition.dofs] = 1
        self._shares = layout.summed(marks).real  # a rank may have found a dof that another owns
        self.fixed = self._shares > 0
        self.left_out = self.fixed.copy()
        self._ksp = Ksp(layout.comm, options)
        self._splits = [
            (name, layout.numbers[np.intersect1d(dofs, layout.owned)], size)
            for name, dofs, size in splits(unknowns, options)
        ]
        own = equations.preconditioner if options else None
        patterns = [equations.matrix] + ([] if own is None else [own])
        self._matrices = [self._global(local, block_size(unknowns)) for local in patterns]
        self._factored: object = None
        self.factorisations = 0

    def _global(self, local: sparse.csr_matrix, size: int) -> Any:
        """A PETSc matrix that adds up the entries of each rank's local one."""
        matrix, count = PETSc.Mat().create(self.layout.comm), len(self.layout.owned)
        matrix.setSizes(((count, PETSc.DECIDE), (count, PETSc.DECIDE)), size)
        matrix.setType("aij")
        places = _rows(local), local.indices
        matrix.setPreallocationCOO(*(self.layout.numbers[p].astype(PETSc.IntType) for p in places))
        return matrix

    def prepare(self) -> None:
        """Take in new values of the parameters."""
        local = np.zeros(self._equations.unknowns.size, self._equations.unknowns.dtype)
        for condition in self._conditions:
            local[condition.dofs] = condition.values()
        self.values = self.layout.summed(local)[self.fixed] / self._shares[self.fixed]
        self._equations.prepare()

    def residual(self, x: np.ndarray) -> np.ndarray:
        """F(x), with the defect of the boundary values in the rows of the fixed dofs."""
        residual = self.layout.summed(self._equations.residual(self.layout.local(x)))
        residual[self.fixed] = x[self.fixed] - self.values
        return residual

    def linearise(self, x: np.ndarray) -> object:
        """Assemble the Jacobian at x, and return the token of `Discretisation`."""
        return self._equations.linearise(self.layout.local(x))

    def times(self, v: np.ndarray, *, sizes: bool = False) -> np.ndarray:
        """J v, or the sum of the sizes of its terms, with zeros in the rows of the fixed dofs."""
        matrix, local = self._equations.matrix, self.layout.local(v)
        product = self.layout.summed(abs(matrix) @ abs(local) if sizes else matrix @ local)
        return np.where(self.fixed, 0, product)

    def factor(self, x: np.ndarray) -> bool:
        """Set the linear solver up for the Jacobian at x. Tell whether that was a new one."""
        token, layout = self.linearise(x), self.layout
        if not anywhere(layout.comm, token is not self._factored):
            return False
        self._factored, matrix = None, self._equations.matrix
        if anywhere(layout.comm, not np.isfinite(matrix.data).all()):
            raise Breakdown("the Jacobian is not finite")
        # PETSc's test for a zero pivot is absolute.
        self._scale = max(layout.comm.allgather(abs(matrix.data).max(initial=0))) or 1.0
        out = layout.local(self.left_out).real > 0
        ones = np.zeros(len(out))
        ones[layout.owned] = self.left_out
        for number, target in enumerate(self._matrices):
            local = self._equations.precondition() if number else matrix
            rows, columns = _rows(local), local.indices
            identity = ones[rows] * (rows == columns)
            entries = np.where(out[rows] | out[columns], identity, local.data / self._scale)
            target.setValuesCOO(entries, PETSc.InsertMode.INSERT_VALUES)
        self._ksp.set_up(self._matrices, self._splits)
        self.factorisations += 1
        self._factored = token
        return True

    def solve(self, b: np.ndarray) -> np.ndarray:
        """Solve with the Jacobian of the last `factor`, for the dofs that are not left out."""
        b = np.where(self.left_out, 0, b)
        if not 0 < (size := self.layout.norm(b)) < np.inf:
            return b
        return np.where(self.left_out, 0, self._ksp.solve(b / size) * (size / self._scale))


def _rows(matrix: sparse.csr_matrix) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
