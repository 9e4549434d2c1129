"""The part of the contract by which a solver gives drafts: rough snapshots, from kept work."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np

#: A draft's error is relative to a field, or to this multiple of its distance from the first anchor
#: if that is less. `tol` allows ten times the variation, which such a distance may overstate.
SPREADS = 3.0
#: A draft's error is an estimate, and may be this many times its level before that counts as wrong.
MARGIN = 5.0

Check = Literal["", "fresh", "cold"]


class Anchor(NamedTuple):
    """An earlier solution, whose Jacobian is worth keeping. No other has the same `name`."""

    name: str
    point: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Drafting:
    """What a request says about the draft that would do.

    Attributes:
        level: The relative error that it may have.
        anchors: Those that may serve. The first is the same throughout a run.
        check: Whether to measure its error by a solve with a fresh Jacobian, which starts from the
            draft, or "cold" as a solve without a guess does.
    """

    level: float
    anchors: tuple[Anchor, ...]
    check: Check = ""


class Draft(NamedTuple):
    """How a rough snapshot came about.

    Attributes:
        level: That of its request.
        strain: Its cost, over that at which an anchor here would pay.
        miss: Its measured error, over the level. It is zero unless it was checked.
    """

    level: float
    strain: float = 0.0
    miss: float = 0.0


@runtime_checkable
class Drafter(Protocol):
    """A solver that heeds `Request.drafting`."""

    @property
    def most_anchors(self) -> int:
        """How many it has room for. It is zero where drafts would not pay."""

    def release(self) -> None:
        """Free the work that it keeps."""
