"""Natural-parameter continuation, for a point that Newton's method does not solve by itself.

Nothing is kept from one solve to the next, since the user may change the data in between.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from rom.fenics.solvers import tuning
from rom.fenics.solvers.linear import Breakdown, IllPosed
from rom.fenics.solvers.newton import FailedStep, Newton, RoundingLimit, StepControl
from rom.fenics.solvers.ramp import Path, PathEnds, set_out, step_along
from rom.fenics.solvers.system import System
from rom.fenics.solvers.tolerance import Tolerance, norm
from rom.problem.parameters import Box


def path_starts(box: Box) -> list[np.ndarray]:
    """The centre, points near up to four corners, and the point nearest to zero."""
    odd = np.arange(len(box)) % 2
    corners = dict.fromkeys(map(tuple, (0 * odd, 0 * odd + 1, odd, 1 - odd)))
    inside = tuning.CORNER_INSET + (1 - 2 * tuning.CORNER_INSET) * np.array(list(corners))
    units = [np.full(len(box), 0.5), *inside]
    return [*map(box.from_unit, units), np.clip(0.0, box.low, box.high)]


def is_rounding(system: System, failed: FailedStep) -> bool:
    """Whether the Jacobian is constant along a failed step, so that nonlinearity is no cause."""
    slopes = []
    for x in (failed.x, failed.x - failed.step):
        system.linearise(x)
        slopes.append((system.matrix @ failed.step)[system.free])
    change = np.linalg.norm(slopes[1] - slopes[0])
    return bool(change <= tuning.MAX_DERIVATIVE_CHANGE * np.linalg.norm(slopes[0]))


class Continuation:
    """Solves at other points of the box, in aid of one. Each leaves the parameters at `point`.

    Args:
        system: The equations.
        assign: Puts a point's values into the Constants.
        box: The ranges of the parameters.
        point: The point that is wanted.
        start: The state from which to start without a guess.
        newton: The iteration to use.
        tolerance: The accuracy of its solves.
    """

    def __init__(
        self,
        system: System,
        assign: Callable[[np.ndarray], None],
        box: Box,
        point: np.ndarray,
        start: np.ndarray,
        newton: Newton,
        tolerance: Tolerance,
    ) -> None:
        self._system, self._assign, self._box = system, assign, box
        self._point, self._start = point, start
        self._newton, self._tolerance = newton, tolerance
        self._cause: Exception | None = None  # of the last attempt that failed

    @cached_property
    def reference(self) -> np.ndarray:
        """A solution of the size that is usual in the box, or zero if none is found."""
        unit = np.random.default_rng(0).uniform(*tuning.REFERENCE_RANGE, len(self._box))
        points = [self._box.from_unit(unit), *path_starts(self._box)]
        found = (x for _, x in self._solved(points) if x.any())
        x = next(found, np.zeros_like(self._start))
        self._move(self._point)
        return x

    def solve(self) -> np.ndarray | None:
        """The solution at the end of a path from a point that does solve, if one gets there."""
        paths = (self._follow(*found) for found in self._solved(path_starts(self._box)))
        x = next((x for x in islice(paths, tuning.MAX_PATHS) if x is not None), None)
        self._move(self._point)
        return x

    def ramped(self, path: Path) -> np.ndarray:
        """The solution that load steps reach, to the accuracy of these. Or raise `PathEnds`."""
        loose = replace(self._tolerance, rtol=max(self._tolerance.rtol, tuning.RAMP_RTOL))

        def attempt(point: np.ndarray, x: np.ndarray, damped: bool) -> np.ndarray | None:
            controls: list[StepControl] = ["damp", "accept"] if damped else ["abort"]
            tries = (self._attempt(point, x, control, loose) for control in controls)
            return next((found for found in tries if found is not None), None)

        try:
            return step_along(path, *set_out(path, self._start, attempt), attempt, norm)
        except PathEnds as end:
            raise end.because_of(self._cause) from None
        finally:
            self._move(self._point)

    def _move(self, point: np.ndarray) -> None:
        self._assign(point)
        self._system.prepare()

    def _attempt(
        self,
        point: np.ndarray,
        x: np.ndarray,
        control: StepControl,
        tolerance: Tolerance | None = None,
    ) -> np.ndarray | None:
        self._move(point)
        try:
            return self._newton.solve(x.copy(), tolerance or self._tolerance, control=control)
        except RoundingLimit as limit:
            return limit.x
        except (Breakdown, IllPosed) as failure:
            self._cause = failure
            return None

    def _solved(self, points: list[np.ndarray]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for point in points:
            if (x := self._attempt(point, self._start, "damp")) is not None:
                yield point, x

    def _follow(self, origin: np.ndarray, x: np.ndarray) -> np.ndarray | None:
        """Predict by secants. A step that needs damping might change branch, so it is cut."""
        path = Path(self._box, origin, self._point)
        done, length, slope = 0.0, tuning.FIRST_PATH_STEP, np.zeros_like(x)
        for _ in range(tuning.MAX_PATH_STEPS):
            share = min(done + length, 1.0)
            length = share - done
            found = self._attempt(path.at(share), x + length * slope, "abort")
            if found is None:
                length /= tuning.PATH_STEP_CUT
                if length < tuning.MIN_PATH_STEP:
                    break
            elif share == 1:
                return found
            else:
                x, slope, done = found, (found - x) / length, share
                length *= tuning.PATH_STEP_GROWTH
        return None
