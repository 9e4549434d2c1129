"""Damped Newton steps on a distributed mesh. As on one rank, corrections decide, not residuals."""

import math

import numpy as np

from rom.fenics.solvers import tuning
from rom.fenics.solvers.distributed.nullspace import DistributedNullSpace
from rom.fenics.solvers.distributed.system import DistributedSystem
from rom.fenics.solvers.linear import Breakdown
from rom.fenics.solvers.newton import StepControl, next_damping
from rom.fenics.solvers.strategy import Solution
from rom.fenics.solvers.tolerance import ratio


class DistributedNewton:
    """Every decision rests on sums over the ranks, so all of them succeed or fail together.

    Attributes:
        nullspace: That of the Jacobian, if it has one.
        nearest: The size of the smallest step that failed in the last solve, and where it began.
    """

    def __init__(self, system: DistributedSystem, max_steps: int) -> None:
        self._system, self._max_steps, self._norm = system, max_steps, system.layout.norm
        self.nullspace: DistributedNullSpace | None = None
        self.nearest: tuple[float, np.ndarray | None] = math.inf, None

    def solve(self, x: np.ndarray, rtol: float, control: StepControl) -> Solution:
        """Iterate from x until each field's correction is within `rtol`, or raise `Breakdown`."""
        system, norm, self.nearest = self._system, self._norm, (math.inf, None)
        residual, start = system.residual(x), norm(x)
        simplified = None
        for _ in range(self._max_steps):
            length = norm(x)
            if 0 < length < tuning.VANISHING_ITERATE * start:  # no relative test can pass at zero
                x, start, simplified = np.zeros_like(x), 0.0, None
                residual = system.residual(x)
            if (left := norm(residual)) == math.inf or length == math.inf:
                raise Breakdown("the residual is not finite")
            if not left and self.nullspace is None:
                return Solution(x, rtol)
            if system.factor(x) or simplified is None:
                if self.nullspace is not None:
                    self.nullspace.follow()
                    x = self.nullspace.normalised(x)
                simplified = self._correction(residual)
            step, size = simplified, norm(simplified)
            if size == math.inf:
                raise Breakdown("the Jacobian is singular or not finite")
            if self._errors(step, x - step).max() <= rtol:
                return Solution(x - step, rtol)
            new, residual, simplified = self._trial(x, step, 1.0)
            errors, after = self._errors(simplified, new), norm(simplified)
            if after <= (1 - tuning.SUFFICIENT_DECREASE) * size:
                if errors.max() <= rtol:
                    return Solution(new - simplified, rtol)
            elif max(size, after) <= tuning.MAX_ROUNDING_ERROR * length:
                # That is rounding. In a large field it may hide what a small one still has to do.
                before = self._errors(step, new)
                if not ((errors > rtol) & (errors < before / tuning.MIN_PROGRESS)).any():
                    resolved = errors[errors < 1 / tuning.ROUNDING_FIELD]
                    return Solution(new, resolved.max(initial=rtol))
            else:
                if max(size, after) < self.nearest[0]:
                    self.nearest = max(size, after), x
                if system.linear or control == "abort":
                    raise Breakdown("the corrections do not shrink")
                if control != "accept":
                    new, residual, simplified = self._damped(x, step, simplified)
            x = new
        raise Breakdown(f"Newton's method did not converge in {self._max_steps} steps")

    def _errors(self, step: np.ndarray, x: np.ndarray) -> np.ndarray:
        sizes = self._system.layout.sizes
        return np.nan_to_num(list(map(ratio, sizes(step), sizes(x))), nan=math.inf)

    def _correction(self, residual: np.ndarray) -> np.ndarray:
        system, nullspace = self._system, self.nullspace
        defect = np.where(system.fixed, residual, 0)
        b = residual - system.times(defect)  # spreads new boundary values into the domain
        if nullspace is None:
            return defect + system.solve(b)
        return nullspace.normalised(defect + nullspace.solve(b))

    def _trial(self, x: np.ndarray, step: np.ndarray, damping: float) -> tuple[np.ndarray, ...]:
        """The next iterate, its residual, and its correction with the present Jacobian."""
        new = x - damping * step
        if damping == 1:
            new[self._system.fixed] = self._system.values
        residual = self._system.residual(new)
        finite = self._norm(residual) < math.inf
        return new, residual, self._correction(residual) if finite else residual

    def _damped(
        self, x: np.ndarray, step: np.ndarray, simplified: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        damping, size = 1.0, self._norm(step)
        while True:
            damping = next_damping(damping, size, self._norm(simplified - (1 - damping) * step))
            new, residual, simplified = self._trial(x, step, damping)
            if self._norm(simplified) <= (1 - damping * tuning.SUFFICIENT_DECREASE) * size:
                return new, residual, simplified
