"""When more solves are not worth their cost, and how many the tolerance needs."""

import math

import numpy as np

from rom.adaptive import tuning


def solves_needed(history: list[tuple[int, float]], tol: float) -> float:
    """Extrapolate the convergence as a power law, at the best rate seen lately."""
    solves, errors = np.log(np.clip(history, 1e-30, 1e30)).T
    errors, spans = np.minimum.accumulate(errors), np.log(tuning.RATE_SPANS)
    rate = np.max((np.interp(solves[-1] - spans, solves, errors) - errors[-1]) / spans)
    # The limits only keep the result finite.
    return math.exp(min(solves[-1] + (errors[-1] - math.log(tol)) / max(rate, 1e-3), 100))


def hopeless(history: list[tuple[int, float]], tol: float, budget: int, dimension: int) -> bool:
    """Whether a fair share of the budget is spent, and the tolerance is far out of its reach."""
    share = min(budget // tuning.BUDGET_DIVISOR, tuning.SOLVES_PER_AXIS * dimension)
    if not history or history[-1][0] < max(tuning.FEWEST_SOLVES, share):
        return False
    return solves_needed(history, tol) > tuning.HOPELESS_BUDGETS * budget


def round_size(n: int, excess: float, growth: tuple[float, float]) -> int:
    """The points to add to `n`, for a bound of `excess` times tol, in rounds of equal `growth`."""
    least, most = growth
    needed = max(min(excess / tuning.RANDOM_AIM, 1e30) ** (1 / tuning.RANDOM_RATE), least)
    return math.ceil(n * (needed ** (1 / math.ceil(math.log(needed, most))) - 1))
