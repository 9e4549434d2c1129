"""What a problem does with the user's objects, kept on them so that an output can do the same."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

_ATTRIBUTE, _PARTS, _ALL = "_rom_posed", "_rom_parts", "_rom_problems"
#: The first unknown of each problem, by the problem's number.
_UNKNOWNS: WeakValueDictionary[int, Any] = WeakValueDictionary()


class Posed(NamedTuple):
    """One problem's view of its unknowns and its parameters.

    Attributes:
        names: The parameters, in order.
        unknowns: The Functions for the solution.
        subspace: The path of sub-spaces to the part that is modelled. It is empty for all.
        assign: Puts a point into the Constants, and into the Functions that follow from them.
        unchanged: Gives the user's Constants and Functions their values back afterwards.
        fields: The names of the fields of that part.
        entity_maps: Those of its submeshes.
    """

    names: tuple[str, ...]
    unknowns: tuple[Any, ...]
    subspace: tuple[int, ...]
    assign: Callable[[np.ndarray], None]
    unchanged: Callable[[], AbstractContextManager[None]]
    fields: tuple[str, ...] = ()
    entity_maps: tuple[Any, ...] = ()


def remember(posed: Posed, varying: Iterable[Any], number: int) -> None:
    """Tie a problem to its unknowns, their spaces and meshes, and what follows its parameters."""
    spaces = [u.function_space for u in posed.unknowns]
    for item in (*posed.unknowns, *spaces, *(V.mesh for V in spaces), *varying):
        vars(item).setdefault(_ATTRIBUTE, {})[posed.names] = posed
    _UNKNOWNS[number] = posed.unknowns[0]
    vars(posed.unknowns[0]).setdefault(_ALL, {})[number] = posed
    vars(posed.unknowns[0]).setdefault(_PARTS, set()).add(
        (posed.names, posed.subspace, posed.fields)
    )


def parts_of(posed: Posed) -> list[tuple[tuple[int, ...], tuple[str, ...]]]:
    """The `subspace` and `fields` of each problem with these unknowns and parameters."""
    return sorted(own[1:] for own in getattr(posed.unknowns[0], _PARTS) if own[0] == posed.names)


def numbered(number: int | None, names: tuple[str, ...]) -> Posed | None:
    """The problem with this number and these parameters, while its unknowns exist."""
    posed = getattr(_UNKNOWNS.get(-1 if number is None else number), _ALL, {}).get(number)
    return posed if posed is not None and posed.names == names else None


def posed_with(item: Any, names: tuple[str, ...]) -> Posed | None:
    """The latest problem with these parameters that uses a Function, space, mesh or Constant."""
    return getattr(item, _ATTRIBUTE, {}).get(names)
