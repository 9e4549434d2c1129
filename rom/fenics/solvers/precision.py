"""Single precision only for the matrices that it can resolve."""

import copy

import numpy as np

from rom.fenics.solvers import tuning
from rom.fenics.solvers.frontal import Frontal
from rom.fenics.solvers.linear import LinearSolver
from rom.fenics.solvers.system import System
from rom.fenics.solvers.tolerance import norm, ratio


class Guarded:
    """A `LinearSolver` that takes the `exact` solver wherever the `rough` one fails a test.

    Where rounding has stiffened a soft mode, such as the level of a nearly insulated body, the
    corrections hardly show an error in that mode. The iteration cannot notice that by itself.

    Refinement converges at a rate that grows with the inverses of the pivot blocks. So the test is
    spared while these stay near those of the factorisation that `rough` holds at first.

    Attributes:
        trusted: Whether that first factorisation passed the test.
    """

    iterative = False

    def __init__(
        self, rough: LinearSolver, exact: LinearSolver, system: System, dofs: np.ndarray
    ) -> None:
        self._rough, self._exact, self._system = rough, exact, system
        self._chosen, self.setup_cost = rough, rough.setup_cost
        self._inside = np.zeros(len(system.random))
        self._inside[dofs] = 1
        self.trusted = self._resolves()
        self._limits = None
        if self.trusted and isinstance(rough, Frontal):
            error = self._refined(self._inside * system.random)
            rate = ratio(norm(self._refined(error)), norm(error))
            least = np.finfo(np.float32).eps * np.sqrt(len(dofs))  # the trial may have been lucky
            self._limits = rough.softness * (tuning.MAX_UNTESTED_RATE / max(rate, least))

    def twin(self, rough: LinearSolver, exact: LinearSolver) -> "Guarded":
        """The same guard for two further solvers of the same kinds."""
        twin = copy.copy(self)
        twin._rough, twin._exact = rough, exact
        return twin

    def factor(self) -> None:
        """Factor the present entries."""
        self._rough.factor()
        rough, limits = self._rough, self._limits
        usual = (
            isinstance(rough, Frontal) and limits is not None and (rough.softness <= limits).all()
        )
        self._chosen = rough if usual or self._resolves() else self._exact
        if self._chosen is self._exact:
            self._exact.factor()

    def solve(self, b: np.ndarray, inexact: bool = False) -> np.ndarray:
        """Solve for the block's dofs. The others keep their values in `b`."""
        return self._chosen.solve(b)

    def _refined(self, error: np.ndarray) -> np.ndarray:
        return error - self._rough.solve(self._inside * (self._system.matrix @ error))

    def _resolves(self) -> bool:
        """Whether refinement with the rough factors removes an error with about 1 in every mode."""
        error, before = self._inside * self._system.random, np.inf
        while True:
            error = self._refined(error)
            if (size := norm(error)) <= tuning.MAX_HIDDEN_ERROR:
                return True
            if not size < tuning.MAX_GUARDED_RATE * before:
                return False
            before = size
