"""Load steps along a straight path of parameters, short enough to stay on one branch."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from rom.errors import InputError
from rom.fenics.solvers import tuning
from rom.fenics.solvers.linear import IllPosed, SolverFailure
from rom.fenics.solvers.tolerance import ratio
from rom.problem.parameters import Box

#: Solves at a point from a state, with or without damping. It gives None if that fails.
Attempt = Callable[[np.ndarray, np.ndarray, bool], np.ndarray | None]


class PathEnds(IllPosed):
    """The steps cannot go on."""

    def because_of(self, last: Exception | None) -> Exception:
        """What to raise, given why the last step failed. That may be no fault of the load."""
        return last if isinstance(last, SolverFailure | IllPosed) else self


def ramp_starts(given: Any, box: Box) -> dict[str, float]:
    """The user's `ramp`, checked."""
    if not isinstance(given, Mapping | None):
        raise InputError("ramp must map parameters to the values to start from: {'load': 0.0}.")
    starts = dict(given or {})
    for name, value in starts.items():
        if name not in box.names:
            raise InputError(
                f"ramp names {name!r}, which is none of the parameters {list(box.names)}. To step "
                "a fixed load, make it a parameter."
            )
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"ramp[{name!r}] must be the number to start from, not {value!r:.80}.")
    return {name: float(starts[name]) for name in box.names if name in starts}


@dataclass(frozen=True)
class Path:
    """From `origin`, which may lie outside the box, to `end`."""

    box: Box
    origin: np.ndarray
    end: np.ndarray

    @classmethod
    def of_ramp(cls, box: Box, ramp: Mapping[str, float], end: np.ndarray) -> "Path":
        """The path on which only the parameters of the ramp move."""
        origin = [ramp.get(name, value) for name, value in zip(box.names, end, strict=True)]
        return cls(box, np.array(origin), end)

    def at(self, share: float) -> np.ndarray:
        """The point after a share of the way. It is exact at the end."""
        geometric = np.asarray(self.box.log) & (self.origin > 0) & (self.end > 0)
        factors = np.divide(self.origin, self.end, out=np.ones(len(self.end)), where=geometric)
        straight = self.end + (1 - share) * (self.origin - self.end)
        return np.where(geometric, self.end * factors ** (1 - share), straight)


def set_out(path: Path, start: np.ndarray, attempt: Attempt) -> tuple[float, np.ndarray]:
    """A first share of the path and the solution there. Without a load there may be none."""
    for share in (0.0, tuning.FINE_RAMP_STEP):
        if (x := attempt(path.at(share), start, True)) is not None:
            return share, x
    raise PathEnds(
        f"Newton's method finds no solution where the ramp starts, at {path.box.label(path.origin)}"
        ". Start it at an easier value, add the other loads to ramp, or give u a better start."
    )


def step_along(
    path: Path, done: float, x: np.ndarray, attempt: Attempt, norm: Callable[[np.ndarray], float]
) -> np.ndarray:
    """The solution at the end of the path, on the branch that has x after the share `done`.

    Each step is predicted by the secant of the last. It is taken again at half the length if
    Newton's method needs damping, or ends far from the prediction: either may mean another branch.
    """
    length, slope = tuning.FIRST_RAMP_STEP, None
    while done < 1:
        share = min(done + length, 1.0)
        length = share - done
        fine = length <= tuning.FINE_RAMP_STEP
        predicted = x if slope is None else x + length * slope
        found = attempt(path.at(share), predicted, False)
        if found is None and fine:
            found = attempt(path.at(share), x, True)
        if found is None:
            if length < tuning.MIN_PATH_STEP:
                raise PathEnds(
                    f"the load steps get no further than {path.box.label(path.at(done))}, as at a "
                    "limit load. Narrow the ranges, or prescribe a displacement for the force."
                )
            length /= tuning.PATH_STEP_CUT
            continue
        allowed = tuning.MAX_RAMP_BEND * norm(found - x) + tuning.RAMP_SLACK * norm(x)
        excess = 0.0 if slope is None else ratio(norm(found - predicted), allowed)
        if excess > 1 and not fine:
            length /= tuning.PATH_STEP_CUT
            continue
        # The secant across a kink or a jump says nothing of what follows.
        x, slope, done = found, None if excess > 1 else (found - x) / length, share
        growth = tuning.RAMP_SAFETY / max(excess, tuning.RAMP_SAFETY / tuning.MAX_RAMP_GROWTH)
        least = min(tuning.MAX_RAMP_GROWTH * length, tuning.FINE_RAMP_STEP)
        length = float(np.clip(growth * length, least, tuning.MAX_RAMP_STEP))
    return x
