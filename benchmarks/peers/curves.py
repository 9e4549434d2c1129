"""What a method yields, and how the solves for an accuracy are read from it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

TARGETS = (1e-2, 1e-3)


class Step(NamedTuple):
    """One model: its solves, its true error, and the tolerance that it was built to, if any."""

    solves: int
    error: float
    asked: float | None = None


@dataclass
class Curve:
    """The models of one method with one setting, by growing cost."""

    setting: str
    steps: list[Step] = field(default_factory=list)

    def done(self) -> bool:
        return bool(self.steps) and self.steps[-1].error <= min(TARGETS)

    def solves_for(self, target: float) -> int | None:
        """The solves that reach the target, or None.

        A method that takes a tolerance pays for the run that asked for the target. Any other is
        stopped by the true error, even between two of its steps.
        """
        if any(step.asked for step in self.steps):
            return next((s.solves for s in self.steps if s.asked == target >= s.error), None)
        for before, step in zip([None, *self.steps], self.steps, strict=False):
            if step.error <= target:
                if before is None or step.error == 0:
                    return step.solves
                part = math.log(before.error / target) / math.log(before.error / step.error)
                return round(before.solves * (step.solves / before.solves) ** part)
        return None

    def best_step(self) -> Step:
        return min(self.steps, key=lambda step: step.error)


def best(curves: list[Curve], target: float) -> Curve:
    """The setting that reaches the target first or, if none does, comes closest."""
    return min(
        (curve for curve in curves if curve.steps),
        key=lambda curve: (curve.solves_for(target) or math.inf, curve.best_step().error),
    )


def allowance(curves: list[Curve], cap: int) -> int:
    """The solves beyond which another setting cannot improve on those tried."""
    return min([cap, *(curve.steps[-1].solves for curve in curves if curve.done())])
