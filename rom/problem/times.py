"""The times of a transient problem, and the results that its solver gives for them."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, nullcontext
from typing import Any

import numpy as np

from rom.errors import InputError, warn
from rom.problem.functions import is_function
from rom.problem.results import Unreadable, items_of

_REMEDY = "Return or yield one result for each time."


def checked_times(times: Any) -> np.ndarray | None:
    """The times as a fresh array, unless they are no rising numbers."""
    if times is None:
        return None
    try:
        array = np.array(times)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iuf" or array.ndim != 1 or not len(array):
        raise InputError(
            "times must list the time of each result, such as np.linspace(0, 1, 51), not "
            f"{times!r:.80}."
        )
    array = array.astype(float)
    if not (np.isfinite(array).all() and (np.diff(array) > 0).all()):
        raise InputError("times must be finite, and each later than the one before.")
    array.flags.writeable = False
    return array


def each_time(history: Any, count: int) -> Iterator[Any]:
    """The `count` results in what a solver returned. Each is valid only until the next."""
    if isinstance(history, Mapping):  # a history for each field
        columns = [each_time(own, count) for own in history.values()]
        rows = zip(*columns, strict=True)
        yield from (dict(zip(history, row, strict=True)) for row in rows)
        return
    if is_function(history) or not isinstance(history, Iterable) or not _has_rows(history):
        raise Unreadable(f"it returned one result, but there are {count:,} times. {_REMEDY}")
    if isinstance(history, list | tuple):
        _check_copies(history)
    given = 0
    with closing(history) if hasattr(history, "close") else nullcontext():  # type: ignore[type-var]
        for given, result in enumerate(history, 1):
            if given > count:
                raise _miscounted(f"more than {count:,}", count)
            yield result
    if given < count:
        raise _miscounted(f"{given:,}", count)


def _has_rows(history: Any) -> bool:
    return getattr(history, "ndim", 1) > 0


def _miscounted(given: str, count: int) -> Unreadable:
    return Unreadable(
        f"it gave {given} results, but there are {count:,} times. {_REMEDY} An initial state "
        "counts only if its time is listed. A history for each field goes in a dict."
    )


def _check_copies(history: list | tuple) -> None:
    """A list that holds one object again and again has only the last time's values."""
    results = [items_of(result)[1].values() for result in history]
    arrays = [[item.x.array if is_function(item) else item for item in own] for own in results]
    places = [{a.ctypes.data for a in own if isinstance(a, np.ndarray)} for own in arrays]
    if sum(map(len, places)) > len(set().union(*places)):
        raise Unreadable(
            "its list holds the same Function or array for several times, so the earlier "
            "values are overwritten. Yield each result instead, or append a copy."
        )
    for first, second, last in zip(*arrays[:2], arrays[-1], strict=False) if history[2:] else ():
        returns = np.array_equal(first, last) and not np.array_equal(first, second)
        if returns and np.size(first) > 1 and np.any(first):
            warn(
                "The solver's first result equals its last. If it listed its Function before the "
                "time loop, the initial state has been overwritten: list a copy."
            )
