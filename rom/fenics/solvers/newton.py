"""Damped Newton steps, each followed by chord iterations with Anderson acceleration.

A factorisation is kept for as long as that is cheaper than a new one.

All decisions look at corrections J⁻¹F, relative to the solution, and never at residuals. So they do
not change when the equations or the solution are scaled. `Scales` extends that to each field.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rom.fenics.solvers import tuning
from rom.fenics.solvers.linear import Breakdown, LinearSolver
from rom.fenics.solvers.scales import Scales
from rom.fenics.solvers.system import System
from rom.fenics.solvers.tolerance import Tolerance, norm, ratio

#: What to do with a full Newton step that fails the monotonicity test. With "balance" it is
#: damped, and it fails for a small field even while the large ones make progress.
StepControl = Literal["damp", "balance", "abort", "accept"]


class RoundingLimit(Breakdown):
    """Rounding keeps the corrections to `x` at the relative `size`, above the tolerance."""

    def __init__(self, x: np.ndarray, size: float) -> None:
        super().__init__(f"the corrections stall at {size:.0e} of the solution")
        self.x, self.size = x, size


class Stagnation(Breakdown):
    """Steps keep failing although the Jacobian no longer changes."""


@dataclass(frozen=True)
class FailedStep:
    """A full Newton `step` from `x` that failed the monotonicity test.

    The `simplified` correction is the next one with the same Jacobian. It is hardly smaller.
    """

    x: np.ndarray
    step: np.ndarray
    simplified: np.ndarray

    @property
    def size(self) -> float:
        """The length of the larger correction."""
        return max(norm(self.step), norm(self.simplified))


class Anderson:
    """Combines the iterates so far into the one whose correction would be smallest."""

    def __init__(self, like: np.ndarray) -> None:
        shape = tuning.MAX_CHORD_ITERATIONS, len(like)
        self._changes = np.empty(shape, like.dtype)  # of the correction; orthonormal
        self._moves = np.empty_like(self._changes)  # of the corrected iterate, to match
        self._count = 0

        self._weights: np.ndarray | None = None

    def clear(self, weights: np.ndarray | None) -> None:
        """Start again, with these weights on the entries of a correction."""
        self._count, self._weights = 0, weights

    def record(self, change: np.ndarray, move: np.ndarray) -> None:
        """Note how the last step changed the correction, and the corrected iterate."""
        change = change if self._weights is None else self._weights * change
        n, before = self._count, norm(change)
        if n:
            weights = self._changes[:n].conj() @ change
            change, move = change - weights @ self._changes[:n], move - weights @ self._moves[:n]
        if (size := norm(change)) > tuning.ANDERSON_DROP_TOLERANCE * before:
            np.multiply(change, 1 / size, out=self._changes[n])
            np.multiply(move, 1 / size, out=self._moves[n])
            self._count += 1

    def step(self, correction: np.ndarray) -> np.ndarray:
        """What to subtract from the iterate that has this correction."""
        n = self._count
        weighted = correction if self._weights is None else self._weights * correction
        return correction + (self._changes[:n].conj() @ weighted) @ self._moves[:n]


def next_damping(damping: float, size: float, bend: float) -> float:
    """Deuflhard's estimate, from the `size` of a full step and how far it was from linear."""
    best = ratio(damping**2 * size, 2 * bend)
    damping = min(max(best, damping / tuning.MAX_BACKTRACK), damping / tuning.MIN_BACKTRACK)
    if damping < tuning.MIN_DAMPING:
        raise Breakdown("no step along Newton's direction makes progress")
    return damping


class Newton:
    """The iteration for one system and one linear solver.

    Attributes:
        iterative: Whether a linear solve costs as much as a new Jacobian.
        iterations: How many corrections were computed so far.
        factorisations: How many Jacobians were factored so far.
        failed_step: The smallest step that failed in the last solve, if any did.
        scales: The sizes and the rounding errors of the fields in the last solve.
    """

    _tolerance: Tolerance  # that of the present solve
    scales: Scales

    def __init__(self, system: System, linear: LinearSolver, max_steps: int) -> None:
        self._system, self._linear, self._max_steps = system, linear, max_steps
        self.iterative = linear.iterative
        self._anderson = Anderson(system.random)
        self._factored: object = None
        self._diagonal = self._anchorage = np.empty(0)
        self.iterations = self.factorisations = 0
        self._factored_at = self._uses = self._last_cost = 0
        self.failed_step: FailedStep | None = None

    def solve(
        self,
        x: np.ndarray,
        tolerance: Tolerance,
        *,
        control: StepControl,
        reuse: bool = False,
        stop_on_stagnation: bool = False,
    ) -> np.ndarray:
        """Iterate from x to the solution, or raise `Breakdown`.

        Args:
            x: Where to start.
            tolerance: When to stop.
            control: What to do with a full Newton step that fails the monotonicity test.
            reuse: Whether to start with the factorisation of an earlier solve.
            stop_on_stagnation: Whether to raise `Stagnation`, or to use up the steps.
        """
        self._tolerance, self.failed_step, stagnant = tolerance, None, 0
        self.scales = Scales(self._system, tolerance, self._linear_solve)
        residual, start, before = self._system.residual(x), norm(x), self.iterations
        may_keep = reuse and self._reuse_pays() and not self.iterative
        for _ in range(self._max_steps + may_keep):
            if not np.isfinite(residual).all():
                raise Breakdown("the residual is not finite")
            if not np.isfinite(x).all():  # where a residual such as exp(-x) may well vanish
                raise Breakdown("the iterates are not finite")
            if (cleared := self.scales.cleared(x)) is not None:
                x, residual = cleared, self._system.residual(cleared)
            if not residual.any():
                self.scales = Scales(self._system, tolerance, self._linear_solve)  # no rounding
                return x
            if norm(x) < tuning.VANISHING_ITERATE * start:
                raise Breakdown("the iterates vanish")  # only a start at zero can tell if for good
            diagonal = self._diagonal
            fresh = self._linearise(x, may_keep)
            if self.failed_step is not None and stop_on_stagnation:
                same = np.allclose(diagonal, self._diagonal, tuning.STAGNATION_RTOL, 0)
                stagnant = stagnant + 1 if same else 0
                if stagnant == tuning.STAGNATION_STEPS:
                    raise Stagnation("the corrections do not shrink")
            x, found = self._chord(x, residual, fresh, control)
            if found is None:
                self._uses += 1
                self._last_cost = self.iterations - max(before, self._factored_at)
                return x
            residual, may_keep = found, False
        raise Breakdown(f"Newton's method did not converge in {self._max_steps} steps")

    def _reuse_pays(self) -> bool:
        """Whether the last solve cost no more than the average with this factorisation."""
        spent = self._linear.setup_cost + self.iterations - self._factored_at
        return self._factored is not None and self._last_cost * self._uses <= spent

    def _linearise(self, x: np.ndarray, may_keep: bool) -> bool:
        """Assemble the Jacobian, and return whether the factorisation is now of this very one."""
        token = self._system.linearise(x)
        diagonal, anchorage = self._system.diagonal(), self._system.anchorage()
        if token is not self._factored:
            pairs = (self._diagonal, diagonal), (self._anchorage, anchorage)
            if may_keep and all((a <= tuning.MAX_STIFFNESS_RATIO * b).all() for a, b in pairs):
                return False
            self._factored = None
            self._linear.factor()
            self.factorisations += 1
            self._system.factorisations += 1
        self._factored, self._diagonal, self._anchorage = token, diagonal, anchorage
        self._factored_at, self._uses = self.iterations, 0
        return True

    def lend(self, x: np.ndarray) -> LinearSolver:
        """Assemble the Jacobian at x, and give up the linear solver's factorisation."""
        self._system.linearise(x)
        self._system.factorisations += 1
        self._factored = None
        return self._linear

    def _linear_solve(self, b: np.ndarray, inexact: bool = True) -> np.ndarray:
        if not self.iterative or self.scales.weights is None:
            return self._linear.solve(b, inexact)
        # A Krylov solver's own test would overlook the equations of a small field.
        fields = self._system.fields
        parts = (fields.only(chosen, b) for chosen in np.eye(len(fields), dtype=bool))
        return np.sum([self._linear.solve(part, inexact) for part in parts], axis=0)

    def _correction(self, residual: np.ndarray, inexact: bool = True) -> np.ndarray:
        self.iterations += 1
        fixed = self._system.fixed
        if residual[fixed].any():  # spread the change of the boundary values into the domain
            defect = np.zeros_like(residual)
            defect[fixed] = residual[fixed]
            residual = residual - self._system.matrix @ defect
            residual[fixed] = defect[fixed]
        return self._linear_solve(residual, inexact)

    def _evaluate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The point with exact boundary values, its residual and its correction."""
        x[self._system.fixed] = self._system.values
        residual = self._system.residual(x)
        return x, residual, self._correction(residual)

    def _chord(
        self, x: np.ndarray, residual: np.ndarray, fresh: bool, control: StepControl
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Iterate with the present factorisation. Return x, and its residual unless converged."""
        step = correction = self._correction(residual, inexact=False)
        if norm(correction) == math.inf:
            if fresh:
                raise Breakdown("the Jacobian is singular or not finite")
            return x, residual
        scales, blind = self.scales, self.iterative and self.scales.weights is None
        scales.update(x, step)
        if blind and scales.weights is not None:
            step = correction = self._correction(residual, inexact=False)
            scales.update(x, step)
        if fresh and scales.scaled_error(step, x - step) <= 1:
            return x - step, None
        self._anderson.clear(scales.weights)
        size, last_rate = scales.norm(correction), 0.0
        for count in range(tuning.MAX_CHORD_ITERATIONS):
            new_x, new_residual, new_correction = self._evaluate(x - step)
            rate = ratio(scales.norm(new_correction), size)
            if fresh and count == 0:
                measure = self._measure(x, step, control)
                if (
                    not ratio(measure(new_correction), measure(step))
                    <= 1 - tuning.SUFFICIENT_DECREASE
                ):
                    return self._after_failed_step(x, step, new_correction, control)
                if rate >= 1:
                    return new_x, new_residual
            if rate >= 1:
                break
            change = new_correction - correction
            self._anderson.record(change, -step - change)
            x, residual, correction, size = new_x, new_residual, new_correction, size * rate
            step = self._anderson.step(correction)
            # The next step is taken unseen, on the evidence of the last two.
            slower = max(rate, last_rate, tuning.MIN_RATE if fresh else tuning.MIN_RATE_REUSED)
            error = scales.scaled_error(step, x, tuning.ERROR_SAFETY * slower / (1 - slower))
            if error <= 1:
                return x - step, None
            mean_rate = math.sqrt(rate * last_rate) if count else rate
            cost = self._linear.setup_cost + tuning.ITERATIONS_AFTER_SETUP
            if error * mean_rate**cost > 1 or error == math.inf:
                break  # a new Jacobian gets there sooner
            if scales.vanishing(x) is not None:
                break
            last_rate = rate
        return x, residual

    def _measure(
        self, x: np.ndarray, step: np.ndarray, control: StepControl
    ) -> Callable[[np.ndarray], float]:
        """The norm of the monotonicity test.

        A field that the others drive is next to zero at first, and then grows beyond all proportion
        to itself. So the weights count only once the large fields have settled.
        """
        scales = self.scales
        if scales.weights is None:
            return norm
        return scales.norm if control == "balance" or scales.is_fine(step, x) else scales.plain_norm

    def _at_rounding(self, x: np.ndarray) -> bool:
        """Whether the terms of the result's own equations cancel, as far as they can."""
        terms, dofs = abs(self._system.matrix) @ abs(x), self._tolerance.dofs
        residual = self._system.residual(x)
        return norm(residual[dofs]) <= tuning.CANCELLATION_LEVEL * norm(terms[dofs])

    def _after_failed_step(
        self, x: np.ndarray, step: np.ndarray, simplified: np.ndarray, control: StepControl
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Handle a full Newton step that failed the monotonicity test."""
        failed = FailedStep(x, step, simplified)
        if self.failed_step is None or failed.size < self.failed_step.size:
            self.failed_step = failed
        if self.scales.explain(x, step, simplified):
            done = self.scales.scaled_error(simplified, x - step) <= 1
            return x - step, None if done else self._system.residual(x - step)
        measure = self._measure(x, step, control)
        size = measure(step)
        relative = ratio(max(size, measure(simplified)), measure(x))
        if relative <= tuning.MAX_ROUNDING_ERROR:
            # That is rounding, which in a large field may hide what a small one still has to do.
            old, new = (self.scales.scaled_error(v, x) for v in (step, simplified))
            if new < old / tuning.MIN_PROGRESS or not self._at_rounding(x):
                return x - step, self._system.residual(x - step)
            if relative > self._tolerance.rtol:
                raise RoundingLimit(x, relative)
            return x, None  # the result is next to zero, so it has no relative accuracy to gain
        if self._system.linear and self.scales.weights is not None and relative < math.inf:
            # Damping cannot help. One field's error has leaked into another, and goes next.
            return x - step, self._system.residual(x - step)
        if control == "abort":
            raise Breakdown("the start is too far from the solution")
        damping = 1.0
        while control != "accept":
            damping = next_damping(damping, size, measure(simplified - (1 - damping) * step))
            residual = self._system.residual(x - damping * step)
            simplified = self._correction(residual)
            if measure(simplified) <= (1 - damping * tuning.SUFFICIENT_DECREASE) * size:
                return x - damping * step, residual
        return x - step, self._system.residual(x - step)
