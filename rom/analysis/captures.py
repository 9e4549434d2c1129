"""Whether a user's function reads DOLFINx objects, which its arguments do not set."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

#: How far to look: from a function to its helpers, and from those into a list of forms.
_DEPTH = 4
#: The most items of one container that are looked at, since a long one holds plain data.
_MOST_ITEMS = 100
_DATA = {"Function", "Constant", "Form", "Expression"}


def reads_data(item: Any, depth: int = _DEPTH) -> bool:
    """Whether it refers to a Function, a Constant, or a form or expression that may hold them."""
    package = type(item).__module__.partition(".")[0]
    if package in ("dolfinx", "ufl"):
        return type(item).__name__ in _DATA or bool(getattr(item, "ufl_operands", ()))
    if package == "rom" or not depth:
        return False
    return any(reads_data(inner, depth - 1) for inner in _references(item))


def _references(item: Any) -> Iterator[Any]:
    if isinstance(item, Mapping):
        item = list(item.values())
    if isinstance(item, list | tuple):
        yield from item[:_MOST_ITEMS]
    elif isinstance(item, partial):
        yield from (item.func, *item.args, *item.keywords.values())
    elif inspect.ismethod(item):
        yield from (item.__func__, item.__self__)
    elif inspect.isfunction(item):
        with suppress(ValueError):  # an empty cell
            found = inspect.getclosurevars(item)
            yield from (*found.nonlocals.values(), *found.globals.values())
        yield from item.__defaults__ or ()
    elif not (inspect.ismodule(item) or inspect.isclass(item)):
        yield from getattr(item, "__dict__", {}).values()
