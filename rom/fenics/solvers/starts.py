"""Better starting points than the guess alone."""

from collections import deque

import numpy as np
from scipy import sparse

from rom.fenics.solvers import tuning
from rom.fenics.solvers.frontal import frontal_solver
from rom.fenics.solvers.linear import Breakdown, LinearSolver
from rom.fenics.solvers.nullspace import NullSpace
from rom.fenics.solvers.petsc import PetscSolver
from rom.fenics.solvers.system import System


class Predictor:
    """Extrapolates the offset from guess to solution, while the points move along one axis."""

    def __init__(self) -> None:
        self._points: deque[np.ndarray] = deque(maxlen=tuning.PREDICTOR_POINTS)
        self._differences: list[np.ndarray] = []  # divided differences, from the newest point back

    def _axis(self, point: np.ndarray) -> int | None:
        """The axis of the line through `point` and the points so far, if it is new on one."""
        if not self._points:
            return None
        moved = np.array(self._points) != point
        axes = np.flatnonzero(moved.any(axis=0))
        return int(axes[0]) if len(axes) == 1 and moved[:, axes[0]].all() else None

    def record(self, point: np.ndarray, offset: np.ndarray) -> None:
        """Note that the solution at `point` was the guess plus `offset`."""
        while self._points and self._axis(point) is None:
            self._points.pop()
        axis, differences = self._axis(point), [offset]
        for earlier, difference in zip(self._points, self._differences, strict=False):
            differences.append((differences[-1] - difference) / (point[axis] - earlier[axis]))
        self._points.appendleft(point.copy())
        self._differences = differences[: len(self._points)]

    def predict(self, point: np.ndarray) -> np.ndarray | None:
        """The offset at `point`, from Newton's series up to its smallest term. None if unknown."""
        axis = self._axis(point)
        if axis is None or len(self._points) < 2:
            return None
        gaps = [point[axis] - earlier[axis] for earlier in self._points]
        weights = np.cumprod([1.0, *gaps[:-1]])
        sizes = abs(weights) * [np.linalg.norm(d) for d in self._differences]
        terms = int(sizes.argmin()) + 1
        return weights[:terms] @ np.array(self._differences[:terms]) if terms > 1 else None


def linear_block(system: System, dofs: np.ndarray, iterative: bool) -> LinearSolver | None:
    """Factor the Jacobian's present block of `dofs`, or return None if that is singular or dear.

    Where the equations of these dofs are linear in them, one correction with it finds them from
    the other dofs, as it finds the Hessian from the solution in a mixed method.
    """
    unknowns = system.unknowns
    if not len(dofs) or not system.matrix.diagonal()[dofs].all():
        return None
    entries = system.matrix.tocoo()
    kept = np.flatnonzero(entries.data)
    # Without its zeros the block may fall into pieces. The pattern has to stay symmetric.
    rows, columns, values = entries.row[kept], entries.col[kept], entries.data[kept]
    places = np.r_[rows, columns], np.r_[columns, rows]
    matrix = sparse.csr_matrix((np.r_[values, 0 * values], places), entries.shape)
    solver: LinearSolver | None = frontal_solver(matrix, unknowns, dofs)
    if solver is None and not iterative:
        solver = PetscSolver(system.matrix, unknowns, dofs)
    return solver if solver is not None and refinement_converges(solver, system, dofs) else None


def refinement_converges(
    solver: LinearSolver, system: System, dofs: np.ndarray, nullspace: NullSpace | None = None
) -> bool:
    """Factor the present Jacobian, and tell whether iterative refinement converges fast."""
    inside = np.zeros(system.matrix.shape[0], system.matrix.dtype)
    inside[dofs] = 1
    error = inside * np.random.default_rng(0).standard_normal(len(inside))
    if nullspace is not None:
        error = nullspace.normalised(error)
    try:
        solver.factor()
        for _ in range(tuning.REFINEMENT_STEPS):
            before = np.linalg.norm(error)
            error = error - solver.solve(inside * (system.matrix @ error))
    except Breakdown:
        return False
    return bool(np.linalg.norm(error) <= tuning.MAX_REFINEMENT_RATE * before)
