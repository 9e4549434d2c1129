"""Chord steps with the factorisation of another Jacobian, to a modest accuracy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from rom.fenics.solvers import tuning
from rom.fenics.solvers.newton import Anderson
from rom.fenics.solvers.system import System
from rom.fenics.solvers.tolerance import Tolerance, norm, ratio
from rom.problem.drafts import SPREADS


class Ruler:
    """Measures the results of one run, field by field. `root` holds the values of its first anchor.

    Attributes:
        best: The tolerance of the best solves, which no draft need exceed.
        floors: The least that each of `norms` counts as.
    """

    def __init__(self, best: Tolerance, root: np.ndarray) -> None:
        self.best, fields = best, best.fields
        self._parts: list[Any] = (
            [slice(None)] if fields is None or len(fields) == 1 else fields.dofs
        )
        grams = [best.gram[part][:, part] for part in self._parts]
        self._triangles = list(map(_triangle, grams))
        self._roots = [root[part] for part in self._parts]
        self._images = [gram @ own for gram, own in zip(grams, self._roots, strict=True)]
        self.floors = tuning.DRAFT_FLOOR * self.norms(root)

    def norms(self, v: np.ndarray) -> np.ndarray:
        """Those (2, fields) of the plain values, which a seminorm may not see, and in H."""
        fields = zip((v[part] for part in self._parts), self._triangles, strict=True)
        return np.transpose([_both(own, np.vdot(own, upper @ own)) for own, upper in fields])

    def plain(self, v: np.ndarray) -> np.ndarray:
        """The first row of `norms`, which costs far less."""
        return np.array([norm(v[part]) for part in self._parts])

    def sizes(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `norms` of v and of its distance from the root, for the price of one."""
        whole, apart = [], []
        fields = zip(self._parts, self._triangles, self._roots, self._images, strict=True)
        for part, upper, root, image in fields:
            distance = (own := v[part]) - root
            square = np.vdot(distance, upper @ distance)
            whole.append(_both(own, np.vdot(own, image) + np.vdot(distance, image) + square))
            apart.append(_both(distance, square))
        return np.transpose(whole), np.transpose(apart)


def _triangle(gram: sparse.csr_matrix) -> sparse.csr_matrix:
    """A matrix with half the entries, whose quadratic form has the same real part."""
    upper = sparse.csr_matrix(sparse.triu(gram) + sparse.triu(gram, 1))
    upper.eliminate_zeros()  # as between the components of a vector
    return upper


def _both(v: np.ndarray, square: complex) -> tuple[float, float]:
    return norm(v), np.sqrt(abs(square.real))


class Aim:
    """The error that a draft of this `level` may have near the state x.

    Attributes:
        shares: What is allowed of each of the ruler's norms, relative to that of x.
        vanishes: Whether all of x is below the ruler's floors.
    """

    def __init__(self, ruler: Ruler, level: float, x: np.ndarray) -> None:
        self._ruler, self.level = ruler, level
        sizes, distances = ruler.sizes(x[ruler.best.dofs])
        sizes, spreads = np.maximum(sizes, ruler.floors), SPREADS * distances
        self.shares = np.clip(level * _ratios(spreads, sizes), ruler.best.rtol, level)
        self.vanishes = bool((sizes == ruler.floors).all())
        self._allowed = self.shares * sizes
        whole = max(norm(x), norm(ruler.floors[0]))
        self._whole = tuning.STATE_TOLERANCE_FACTOR * level * whole

    def __call__(self, error: np.ndarray) -> float:
        """An error of the state as a multiple of what is allowed."""
        fields = _ratios(self._ruler.norms(error[self._ruler.best.dofs]), self._allowed)
        return float(fields.max(initial=ratio(norm(error), self._whole)))

    def at_least(self, error: np.ndarray) -> float:
        """A cheap lower bound of that."""
        return float(
            _ratios(self._ruler.plain(error[self._ruler.best.dofs]), self._allowed[0]).max()
        )


def _ratios(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where(a == 0, 0, a / b)


class Chord:
    """The iteration, with Anderson mixing.

    A correction hides the error wherever the factored Jacobian is the stiffer. So it must be within
    the tolerance even when multiplied by the ratios of the stiffnesses, and by the largest ratio of
    a step to its effect that the iteration has met.

    Attributes:
        steps: How many corrections the last solve computed.
        aim: Its tolerance, if it succeeded.
    """

    def __init__(self, system: System) -> None:
        self._system, self._anderson, self.steps = system, Anderson(system.random), 0
        self.aim: Aim | None = None

    def forget(self) -> None:
        """Clear what the last solve has left."""
        self.steps, self.aim = 0, None

    def solve(
        self,
        x: np.ndarray,
        residual: np.ndarray,
        invert: Callable[[np.ndarray], np.ndarray],
        stiffer: np.ndarray,
        aim_at: Callable[[np.ndarray], Aim],
        most: int,
    ) -> np.ndarray | None:
        """The solution, or None if that would take more than `most` steps.

        Args:
            x: The start, with its boundary values.
            residual: Its residual.
            invert: Applies the inverse of the factored Jacobian.
            stiffer: For each dof, by what factor that is the stiffer, and at least 1.
            aim_at: Gives the tolerance near a state.
            most: The steps that cost as much as a solve with a fresh Jacobian.
        """
        system, fields, self.steps = self._system, self._system.fields, 1
        step = correction = invert(residual)
        sizes = np.maximum(fields.sizes(x), fields.sizes(x - step))
        if not ((sizes > 0) & (sizes < np.inf)).all():
            return None
        weights = (1 / sizes)[fields.labels]
        self._anderson.clear(weights)
        lengths = [norm(weights * correction)]
        last_rate, softest, aim, moved = 0.0, 1.0, None, 0.0
        while self.steps < most:
            x, self.steps = x - step, self.steps + 1
            change = (new := invert(system.residual(x))) - correction
            if not (size := norm(weights * new)) <= tuning.MAX_DRAFT_GROWTH * lengths[0]:
                break
            rate = ratio(size, lengths[-1])
            lengths.append(size)
            softest = max(softest, ratio(norm(weights * step), norm(weights * change)))
            self._anderson.record(change, -step - change)
            correction, step = new, self._anderson.step(new)
            if aim is None or moved > tuning.STALE_AIM:
                aim, moved = aim_at(x), 0.0
            moved += aim.level * (ahead := aim.at_least(step))
            # The next step is taken unseen, on the evidence of the last two.
            slower, last_rate = max(rate, last_rate, tuning.MIN_RATE), rate
            share = min(ratio(slower, max(1 - slower, 0)), tuning.MAX_DRAFT_SHARE)
            if (
                share * ahead <= 1
                and share * aim(step) <= 1
                and max(share, softest - 1) * (left := aim(correction)) <= 1
                and ((stiffer.max() - 1) * left <= 1 or aim((stiffer - 1) * correction) <= 1)
            ):
                self.aim = aim
                return x - step
            if _too_slow(lengths, share * ahead, most):
                break
        return None


def _too_slow(lengths: list[float], excess: float, most: int) -> bool:
    """Whether corrections of these lengths will not shrink by `excess` within `most` steps."""
    span = tuning.DRAFT_RATE_STEPS
    if len(lengths) < 2 * span:
        return False
    rate = ratio(min(lengths), min(lengths[:-span])) ** (1 / span)
    return excess * rate ** (tuning.DRAFT_PATIENCE * (most - len(lengths))) > 1
