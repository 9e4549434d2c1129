"""Solving where the solution is free up to a known null space N.

With the mass matrix M and W = M N, the equations become F(x) = W λ and Wᴴ x = 0, as if Lagrange
multipliers λ held the solution L²-orthogonal to N. Those rows and columns are dense, so they never
enter the matrix. One dof is left out for each vector, which makes the rest regular, and the
multipliers are eliminated by blocks.
"""

import numpy as np
from scipy import linalg, sparse

from rom.fenics.solvers import tuning
from rom.fenics.solvers.linear import Breakdown, IllPosed, LinearSolver
from rom.fenics.solvers.system import System
from rom.fenics.solvers.tolerance import ratio

NO_LONGER_NULL = (
    "nullspace holds a Function that is no null vector of the Jacobian there. It must be one for "
    "all parameter values, and for all shapes of a mesh that moves."
)


class NotNull(IllPosed):
    """The Jacobian does not map the null space to zero."""


def defect(system: System, v: np.ndarray, matrix: sparse.spmatrix | None = None) -> float:
    """The largest share of its terms that is left of J v in any field's equations.

    It is NaN if the Jacobian is not finite.
    """
    matrix = system.matrix if matrix is None else matrix
    left, terms = (
        system.fields.sizes(system.on_free(w)) for w in (matrix @ v, abs(matrix) @ abs(v))
    )
    return max(map(ratio, left, terms)) if np.isfinite(terms).all() else np.nan


class NullSpace:
    """The span of the rows of `vectors`, which are independent and zero at fixed dofs.

    Attributes:
        vectors: The rows as they were given.
        pinned: The dofs that the linear solvers leave out.
        loads: The columns of W as rows, combined so that they are dual to `vectors`.
    """

    def __init__(self, vectors: np.ndarray, mass: sparse.csr_matrix) -> None:
        self.vectors, self._units = vectors, np.linalg.norm(vectors, axis=1, keepdims=True)
        self._basis = linalg.qr((vectors / self._units).T, mode="economic")[0]
        self.pinned = linalg.qr(self._basis.T, mode="r", pivoting=True)[1][: len(vectors)]
        self.weigh(mass)

    def weigh(self, mass: sparse.csr_matrix) -> None:
        """Take the mass matrix of the mesh as it lies now."""
        weighted = mass @ self._basis
        dual = weighted @ np.linalg.inv((self.vectors / self._units).conj() @ weighted)
        self.loads = dual.T / self._units

    def normalised(self, x: np.ndarray) -> np.ndarray:
        """x without its part in the null space."""
        return x - (self.loads.conj() @ x) @ self.vectors

    def is_two_sided(self, system: System) -> bool:
        """Whether it is the left null space of the present Jacobian too."""
        transposed = system.matrix.T
        return all(defect(system, v.conj(), transposed) <= tuning.NULL_LEVEL for v in self.vectors)

    def imbalance(self, system: System, x: np.ndarray, start: np.ndarray, rtol: float) -> float:
        """The share of the load that no solution can balance, as the solution x shows it."""
        lift = np.zeros_like(start)
        lift[system.fixed] = system.values - start[system.fixed]
        load = np.nan_to_num(abs(system.residual(start)) + abs(system.matrix @ lift))
        tests, weights = self.vectors.conj(), abs(self.vectors)
        doubt = tuning.CANCELLATION_LEVEL * (weights @ (abs(system.matrix) @ abs(x)))
        doubt += rtol * (abs(system.matrix.T @ tests.T).T @ abs(x))  # what the error of x adds
        left = np.maximum(abs(tests @ system.residual(x)) - doubt, 0)
        return max(map(ratio, left, weights @ load))


class Bordered:
    """A `LinearSolver` for the singular Jacobian, from one that leaves out the pinned dofs."""

    def __init__(self, inner: LinearSolver, system: System, nullspace: NullSpace) -> None:
        self._inner, self._system, self._nullspace = inner, system, nullspace
        self.setup_cost, self.iterative = inner.setup_cost, inner.iterative
        self._responses: np.ndarray | None = None

    def factor(self) -> None:
        """Factor the present Jacobian, which must still have the null space."""
        system, vectors, pinned = self._system, self._nullspace.vectors, self._nullspace.pinned
        if any(defect(system, v) > tuning.CANCELLATION_LEVEL for v in vectors):
            raise NotNull(NO_LONGER_NULL)
        self._inner.factor()
        self._loads = np.array([system.on_free(load) for load in self._nullspace.loads])
        self._responses = None
        # Where the left null space is the same, the projection in `solve` has found λ already.
        if not self._nullspace.is_two_sided(system):
            self._rows = system.matrix[pinned]
            responses = np.array([self._pinned_solve(load, False) for load in self._loads])
            try:
                self._inverse = np.linalg.inv(self._loads[:, pinned].T - self._rows @ responses.T)
            except np.linalg.LinAlgError:
                raise Breakdown("the Jacobian is singular beyond its null space") from None
            self._responses = responses

    def solve(self, b: np.ndarray, inexact: bool = False) -> np.ndarray:
        """The normalised solution for `b`, less the part of `b` that has none."""
        b = b - (self._nullspace.vectors.conj() @ b) @ self._loads
        x = self._pinned_solve(b, inexact)
        if self._responses is not None:
            left = b[self._nullspace.pinned] - self._rows @ self._system.on_free(x)
            x = x - (self._inverse @ left) @ self._responses
        return self._nullspace.normalised(x)

    def _pinned_solve(self, b: np.ndarray, inexact: bool) -> np.ndarray:
        x = self._inner.solve(b, inexact)
        x[self._nullspace.pinned] = 0
        return x
