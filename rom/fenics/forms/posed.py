"""What a problem does with the user's objects, kept on them so that an output can do the same."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

_ATTRIBUTE = "_rom_posed"


class Posed(NamedTuple):
    """One problem's view of its unknowns and its parameters.

    Attributes:
        names: The parameters, in order.
        unknowns: The Functions for the solution.
        subspace: The path of sub-spaces to the part that is modelled. It is empty for all.
        assign: Puts a point into the Constants, and into the Functions that follow from them.
        unchanged: Gives the user's Constants and Functions their values back afterwards.
    """

    names: tuple[str, ...]
    unknowns: tuple[Any, ...]
    subspace: tuple[int, ...]
    assign: Callable[[np.ndarray], None]
    unchanged: Callable[[], AbstractContextManager[None]]


def remember(posed: Posed, varying: Iterable[Any]) -> None:
    """Tie a problem to its unknowns, their spaces, and the objects that follow its parameters."""
    for item in (*posed.unknowns, *(u.function_space for u in posed.unknowns), *varying):
        vars(item).setdefault(_ATTRIBUTE, {})[posed.names] = posed


def posed_with(item: Any, names: tuple[str, ...]) -> Posed | None:
    """The latest problem with these parameters that uses a Function, a space or a Constant."""
    return getattr(item, _ATTRIBUTE, {}).get(names)
