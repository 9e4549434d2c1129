"""Which solves of a run are drafts, how accurate, and from which anchors.

Every choice follows from the snapshots so far, in their order. So it is the same with any workers,
and in a run that resumes from a store.
"""

import math
import uuid
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from rom.problem.drafts import MARGIN, Anchor, Check, Draft, Drafting
from rom.problem.parameters import Box

#: The level of drafts is the power of ten below this share of `tol`, and at most the second. So
#: runs with similar tolerances ask for the same solves, and share a store.
_SHARE, _COARSEST = 0.2, 1e-4
#: Where the worst point decides, the fit may amplify their errors by so much.
_POINTWISE_FACTOR = 4
#: A first batch is solved in waves that end here. Each gives the next its guesses and anchors.
_WAVES = 1, 8, 16
#: The most anchors that a batch adds, and that a request carries beside the first.
_NEW_ANCHORS, _NEAR_ANCHORS = 3, 7
#: In the unit cube. A new anchor is taken to ease the solves within this distance, by degrees.
_REACH = 0.5
#: In the unit cube: a new point for the solver, with the same solution.
_HAIR = 1e-12


class Way(NamedTuple):
    """How a batch is solved.

    Attributes:
        reuse: That of its requests.
        lenient: Whether to leave out the points that fail.
        strict: Whether it is to measure an error.
        cold: Whether to do without guesses.
        unattended: Whether the engine turns to other work once it has begun.
        checks: The drafts that are to be checked, by the bytes of their points.
    """

    reuse: bool = False
    lenient: bool = False
    strict: bool = False
    cold: bool = False
    unattended: bool = False
    checks: Mapping[bytes, Check] | None = None


def draft_level(tol: float, pointwise: bool) -> float:
    """The error that a sample for the fit may have."""
    level = min(10.0 ** math.floor(math.log10(_SHARE * tol) + 1e-9), _COARSEST)
    return level / _POINTWISE_FACTOR if pointwise else level


class Drafts:
    """The drafts of one run.

    Args:
        box: The ranges of the parameters.
        level: The error of a sample for the fit.
        most: How many anchors the solver has room for.

    Attributes:
        level: That error. A held-out solve is asked for so much less that even a check allows it
            no more.
        anchors: Those so far.
        made: How each draft came about, by the bytes of its point.
    """

    def __init__(self, box: Box, level: float, most: int) -> None:
        self._box, self.level, self._most = box, level, most
        self.anchors: list[Anchor] = []
        self.made: dict[bytes, Draft] = {}

    def level_of(self, strict: bool) -> float:
        """That of the next requests. The first anchor is one of the solver's best solves."""
        return (self.level / MARGIN if strict else self.level) if self.anchors else 0.0

    def waves(self, points: np.ndarray) -> list[np.ndarray]:
        """Split a batch, if it is the first. That begins with the point nearest to the centre."""
        if self.anchors:
            return [points]
        first = np.linalg.norm(self._box.to_unit(points) - 0.5, axis=1).argmin()
        ordered = np.vstack([points[first], np.delete(points, first, axis=0)])
        return [wave for wave in np.split(ordered, _WAVES) if len(wave)]

    def checks(self, points: np.ndarray, strict: bool) -> dict[bytes, Check]:
        """Those for a batch. In the first, a neighbour is likeliest to mislead far out."""
        if self.anchors:
            return {points[0].tobytes(): "fresh"} if strict else {}
        unit = self._box.to_unit(points)
        one = np.linalg.norm(unit - 0.5, axis=1).argmax()
        other = np.linalg.norm(unit - unit[one], axis=1).argmax()
        return {points[one].tobytes(): "cold", points[other].tobytes(): "cold"}

    def request(self, point: np.ndarray, strict: bool, check: Check) -> Drafting | None:
        """What to ask of the solve at a point."""
        if not self.anchors:
            return None
        unit = self._box.to_unit(np.array([point, *(anchor.point for anchor in self.anchors)]))
        near = np.argsort(np.linalg.norm(unit[2:] - unit[0], axis=1), kind="stable")
        chosen = [0, *(1 + near[:_NEAR_ANCHORS])]
        return Drafting(self.level_of(strict), tuple(self.anchors[k] for k in chosen), check)

    def learn(self, points: np.ndarray, values: Callable[[np.ndarray], np.ndarray]) -> None:
        """Make anchors of the solved points that cost the most, if that should pay."""
        strains = np.array([self.made.get(point.tobytes(), Draft(0)).strain for point in points])
        unit = self._box.to_unit(points)
        for _ in range(min(_NEW_ANCHORS, self._most - len(self.anchors)) if len(points) else 0):
            if self.anchors and strains.max() <= 1:
                break
            best = strains.argmax()
            self.anchors.append(Anchor(uuid.uuid4().hex, points[best], values(points[best])))
            strains *= np.minimum(1, np.linalg.norm(unit - unit[best], axis=1) / _REACH)

    def beside_the_worst(self, points: np.ndarray, misses: np.ndarray) -> np.ndarray:
        """A new point (1, d), a hair from the one with the largest of the `misses` (m, parts)."""
        shares = misses / np.where(misses.any(axis=0), misses.sum(axis=0), 1)
        unit = self._box.to_unit(points[shares.max(axis=1).argmax()])
        return self._box.from_unit(unit + np.where(unit < 0.5, _HAIR, -_HAIR))[None]

    def refuted(self) -> bool:
        """Whether a check has found a draft wrong."""
        return any(not draft.miss <= MARGIN for draft in self.made.values())
