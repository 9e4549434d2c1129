"""Which start and which linear solver a solve tries, from the cheapest to the most robust."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from rom.errors import warn
from rom.fenics.solvers import tuning
from rom.fenics.solvers.continuation import Continuation, is_rounding
from rom.fenics.solvers.frontal import Frontal, frontal_solver
from rom.fenics.solvers.linear import Breakdown, LinearSolver
from rom.fenics.solvers.newton import (
    FailedStep,
    Newton,
    RoundingLimit,
    Stagnation,
    StepControl,
)
from rom.fenics.solvers.nullspace import Bordered, NullSpace
from rom.fenics.solvers.options import SolverOptions
from rom.fenics.solvers.petsc import PetscSolver
from rom.fenics.solvers.precision import Guarded
from rom.fenics.solvers.ramp import Path
from rom.fenics.solvers.singularity import free_levels, null_vectors
from rom.fenics.solvers.spares import built_in_spares, is_large, petsc_spares
from rom.fenics.solvers.starts import Predictor, linear_block, refinement_converges
from rom.fenics.solvers.system import System
from rom.fenics.solvers.tolerance import Tolerance
from rom.problem.parameters import Box


class Singular(Breakdown):
    """The Jacobian is singular, and not just at one start."""


class Solution(NamedTuple):
    """Dofs, and their estimated relative error: the tolerance, or more if rounding forbade it."""

    x: np.ndarray
    error: float


class Solver:
    """Solves a system at one parameter point after another.

    Args:
        system: The equations.
        tolerance: The accuracy of the best solves, and of which dofs.
        start: The state from which to start without a guess.
        options: The user's options. Without any for PETSc, the choice of linear solver is ours.
        box: The ranges of the parameters.
        assign: Puts a point's values into the Constants.
        nullspace: The Jacobian's, if it has one.

    Attributes:
        is_regular: Whether choosing the solver has shown that there is no further null space.
        always_singular: Whether there is one at every state, so that retries are in vain.
        result_dofs: The dofs that make the result.
        ramp: Where load steps start. A linear problem has one branch, and takes none.
        spares: Further linear solvers, for drafts.
    """

    def __init__(
        self,
        system: System,
        tolerance: Tolerance,
        start: np.ndarray,
        options: SolverOptions,
        box: Box,
        assign: Callable[[np.ndarray], None],
        nullspace: NullSpace | None = None,
    ) -> None:
        self.nullspace, self.result_dofs = nullspace, tolerance.dofs
        self._box, self._assign = box, assign
        self.ramp = {} if system.linear else options.ramp
        start = self._normalised(start)
        self._system, self._start = system, start
        self._best = self._tolerance = tolerance  # the latter is that of the present solve
        unknowns = system.unknowns
        dofs = system.free if nullspace is None else np.setdiff1d(system.free, nullspace.pinned)
        petsc = PetscSolver(system.matrix, unknowns, dofs, options.linear, system.precondition)
        self.robust = self.quick = Newton(system, self._bordered(petsc), options.max_steps)
        self._auxiliary = np.setdiff1d(system.free, np.arange(len(start))[tolerance.dofs])
        self._block: LinearSolver | None = None
        self._predictor, self._last, self._guessed = Predictor(), start, False
        self._warned = self.is_regular = self.always_singular = False
        # The user's own options may provide for a singular Jacobian.
        self._direct = not options.linear
        self._threads = ThreadpoolController().select(user_api="blas")

        # These trials use one fixed state, so every process comes to the same choices.
        system.linearise(start)
        frontal = None if options.linear else frontal_solver(system.matrix, unknowns, dofs)
        large = is_large(system, frontal)
        while frontal is not None and not refinement_converges(frontal, system, dofs):
            retry = large and isinstance(frontal, Frontal) and not frontal.precise
            frontal = frontal.twin(precise=True) if retry else None
        self.spares = petsc_spares(system, dofs, options, petsc.iterative)
        if frontal is not None:
            guarded = Guarded(frontal, PetscSolver(system.matrix, unknowns, dofs), system, dofs)
            self.quick = Newton(system, self._bordered(guarded), options.max_steps)
            self.is_regular = guarded.trusted and (nullspace is not None or not free_levels(system))
            if large:
                self.spares = built_in_spares(system, dofs, guarded, frontal)

    def spare(self) -> LinearSolver:
        """A further linear solver, whose factorisation no solve here replaces."""
        return self._bordered(self.spares.make())

    def one_thread(self) -> AbstractContextManager[object]:
        """Threads only slow the built-in LU, and the rounding would depend on their number."""
        return self._threads.limit(limits=None if self.quick is self.robust else 1)

    def _bordered(self, linear: LinearSolver) -> LinearSolver:
        return linear if self.nullspace is None else Bordered(linear, self._system, self.nullspace)

    def _normalised(self, x: np.ndarray) -> np.ndarray:
        return x if self.nullspace is None else self.nullspace.normalised(x)

    def null_vectors(self, x: np.ndarray) -> list[np.ndarray]:
        """Null vectors of the Jacobian at x, beside those of `nullspace`."""
        return null_vectors(self.robust.lend(x), self._system, self.nullspace)

    def _is_singular(self, x: np.ndarray) -> bool:
        """Whether the Jacobian at x is singular to working precision."""
        system = self._system
        return not refinement_converges(self.robust.lend(x), system, system.free, self.nullspace)

    def plan_recovery(self, disturb: Callable[[], None]) -> None:
        """Prepare to find the fields that a guess lacks, if their equations are linear in them.

        Args:
            disturb: Moves all parameters to other values.
        """
        system, auxiliary = self._system, self._auxiliary
        if system.linear or not len(auxiliary):
            return
        before = system.matrix[auxiliary][:, auxiliary]
        disturb()
        system.linearise(self._start + np.random.default_rng(0).random(len(self._start)))
        if (system.matrix[auxiliary][:, auxiliary] != before).nnz == 0:
            self._block = linear_block(system, auxiliary, iterative=self.robust.iterative)

    def solve(
        self, point: np.ndarray, guess: np.ndarray | None, reuse: bool, rtol: float
    ) -> Solution:
        """Solve to `rtol` for the present values of the Constants, or raise `Breakdown`."""
        self._tolerance = replace(self._best, rtol=rtol)
        with self.one_thread():
            return self._solve(point, guess, reuse)

    def _solve(self, point: np.ndarray, guess: np.ndarray | None, reuse: bool) -> Solution:
        self._system.prepare()
        dofs = self._tolerance.dofs
        if self.ramp:  # a guess might lie on another branch
            guess, reuse = None, False
        start = self._predicted(point, guess) if reuse else guess
        state = None if start is None else self.completed(start, self._last if reuse else None)
        x, error = self._first_success(point, state, reuse)
        x = self.settled(x)
        if reuse:
            self._predictor.record(point, x[dofs] if guess is None else x[dofs] - guess)
            self._last = x
        return Solution(x[dofs].copy(), error)

    def settled(self, x: np.ndarray) -> np.ndarray:
        """A solution with its exact boundary values and level, which is left in the unknowns."""
        x[self._system.fixed] = self._system.values
        x = self._normalised(x)
        self._system.unknowns.set(x)
        return x

    def _predicted(self, point: np.ndarray, guess: np.ndarray | None) -> np.ndarray | None:
        """The guess, improved by what the last solves showed."""
        if self._guessed != (guess is not None):
            self._predictor, self._guessed = Predictor(), guess is not None
        offset = self._predictor.predict(point)
        if guess is not None:
            return guess if offset is None else guess + offset
        if offset is None and self._last is not self._start:
            return self._last[self._tolerance.dofs]
        return offset

    def completed(self, guess: np.ndarray, rest: np.ndarray | None) -> np.ndarray:
        """A whole state around the guess."""
        x = (self._start if rest is None else rest).copy()
        x[self._tolerance.dofs] = guess
        x[self._system.fixed] = self._system.values
        if self._block is not None:
            x[self._auxiliary] -= self._block.solve(self._system.residual(x))[self._auxiliary]
        return self._normalised(x)

    def _attempts(
        self, state: np.ndarray | None
    ) -> Iterator[tuple[Newton, np.ndarray, StepControl]]:
        # A guess that needs damping may be near another branch of solutions, so it comes last.
        if state is not None:
            yield self.quick, state, "abort"
        starts = [self._start, *([np.zeros_like(self._start)] if self._start.any() else [])]
        for newton in dict.fromkeys([self.quick, self.robust]):
            for start in starts:
                yield newton, start, "damp"
        if not self._system.linear:
            if self.robust.scales.weights is not None:
                yield self.robust, self._start, "balance"
            yield self.robust, self._start, "accept"
            if state is not None:
                yield self.robust, state, "damp"

    def _first_success(self, point: np.ndarray, state: np.ndarray | None, reuse: bool) -> Solution:
        failure: Breakdown | None = None
        # Its secants need accurate points, however little is asked of the end of the path.
        continuation = Continuation(
            self._system, self._assign, self._box, point, self._start, self.quick, self._best
        )
        attempts, end = self._attempts(state), None
        path = Path.of_ramp(self._box, self.ramp, point)
        if not np.array_equal(path.origin, point):
            end = continuation.ramped(path)
            attempts = iter([(self.quick, end, "abort")])
        for newton, start, control in attempts:
            keep = reuse and start is state
            try:
                x, error = self._attempt(newton, start, control, keep, continuation)
            except Singular:
                raise
            except Breakdown as breakdown:
                if newton is self.robust and start is self._start and failure is None:
                    failure = breakdown
            else:
                return Solution(self._zero_or(x, start), error)
        if end is None and not self._system.linear:
            end = continuation.solve()
        if end is not None:
            # The last word is with the usual tests of accuracy and uniqueness.
            return self._attempt(self.robust, end, "damp", False, continuation)
        raise failure or Breakdown("no start leads to a solution")

    def _attempt(
        self,
        newton: Newton,
        start: np.ndarray,
        control: StepControl,
        reuse: bool,
        continuation: Continuation,
        stop_early: bool = True,
    ) -> Solution:
        tolerance = self._tolerance
        try:
            x = newton.solve(
                start.copy(), tolerance, control=control, reuse=reuse, stop_on_stagnation=stop_early
            )
        except RoundingLimit as limit:
            if newton is not self.robust:
                raise
            short = self._rounding_error(newton.failed_step, continuation) > tolerance.rtol
            return self._limited(limit.x, limit.size if short else 0.0)
        except Breakdown as breakdown:
            lasting = self._system.linear and self._direct
            lasting |= self.always_singular and control != "abort"
            if lasting and self.null_vectors(start):
                raise Singular(breakdown) from None  # further attempts would only drift as well
            if control != "abort" and (found := self._within_rounding(newton, continuation)):
                return found
            if isinstance(breakdown, Stagnation):
                return self._attempt(newton, start, control, False, continuation, stop_early=False)
            raise
        x, rounding = newton.scales.result(x)
        if rounding is None or (error := tolerance.relative_error(rounding, x)) <= tolerance.rtol:
            return Solution(x, tolerance.rtol)
        if error > tuning.ACCURACY_SAFETY * tolerance.rtol:
            # As in `_rounding_error`: a field that is tiny just here need not spoil a whole run.
            usual, fields = continuation.reference, self._system.fields
            larger = (fields.sizes(usual) > fields.sizes(x))[fields.labels]
            error = tolerance.relative_error(rounding, np.where(larger, usual, x))
        if error > tuning.MAX_ACCURACY_MARGIN:
            raise Breakdown("rounding leaves a field without a correct digit")
        # The estimate is rough, so it is no cause for a warning within the usual margin.
        quiet = error <= tuning.ACCURACY_SAFETY * tolerance.rtol
        return Solution(x, max(error, tolerance.rtol)) if quiet else self._limited(x, error)

    def _within_rounding(self, newton: Newton, continuation: Continuation) -> Solution | None:
        """The best iterate of a failed attempt, if rounding alone kept it from converging."""
        failed, robust = newton.failed_step, newton is self.robust
        # In a linear problem the quick solver is the likelier cause.
        if failed is None or (self._system.linear and not robust):
            return None
        error = self._rounding_error(failed, continuation)
        certain = self._system.linear and self._direct
        most = tuning.MAX_LINEAR_ROUNDING_ERROR if certain else tuning.MAX_ROUNDING_ERROR
        small = error <= self._tolerance.rtol or (robust and error <= most)
        # A singular Jacobian amplifies rounding too, and its drift must not pass as that.
        if not small or (self._direct and self._is_singular(failed.x)):
            return None
        x = failed.x - failed.step
        resolved = np.linalg.norm(x) > tuning.MIN_SIGNAL_TO_NOISE * failed.size
        return self._limited(x if resolved else np.zeros_like(x), error)

    def _rounding_error(self, failed: FailedStep | None, continuation: Continuation) -> float:
        """The size of a step that failed by rounding, relative to the reference solution; else inf.

        A residual with terms such as I + grad(u) has rounding errors that do not shrink with u. A
        tiny solution then has no relative accuracy to gain, and a model does not need it to.
        """
        if failed is None or not np.isfinite(failed.size) or not is_rounding(self._system, failed):
            return np.inf
        tolerance, steps = self._tolerance, (failed.step, failed.simplified)
        error = max(tolerance.scaled_error(step, continuation.reference) for step in steps)
        return error * tolerance.rtol

    def _zero_or(self, x: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Zero, if that solves the equations and x is only what rounding left of the start."""
        if abs(x).max() < tuning.VANISHING_RESULT * abs(start).max():
            zero = np.zeros_like(x)
            if not self._system.residual(zero).any():
                return zero
        return x

    def _limited(self, x: np.ndarray, error: float) -> Solution:
        """A solution with this error from rounding. The first one to miss the tolerance warns."""
        rtol = self._tolerance.rtol
        if error > rtol and not self._warned:
            self._warned = True
            warn(
                f"Rounding limits the solves to a relative accuracy of about {error:.0e}, short of "
                f"rtol={rtol:g}. Raise rtol, or scale the equations better."
            )
        return Solution(x, max(error, rtol))
