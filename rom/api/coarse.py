"""The coarse problems of a build: checking them, running them, and counting their work."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from rom.api.running import Running
from rom.errors import InputError, RomWarning, SolveError, warn
from rom.model.report import Report
from rom.problem.problem import Problem, ProblemSource


def coarse_levels(coarse: Any, fine: ProblemSource) -> list[ProblemSource]:
    """The coarse problems as a list. What shows without running a factory is checked now."""
    levels = (
        [] if coarse is None else list(coarse) if isinstance(coarse, list | tuple) else [coarse]
    )
    for level in levels:
        if hasattr(level, "refine") or not (isinstance(level, Problem) or callable(level)):
            raise InputError(
                f"coarse takes a problem, a function that makes one, or a list of these, not "
                f"{level!r:.80}. To carry a finished model over, use model.refine(problem)."
            )
        if isinstance(level, Problem) and isinstance(fine, Problem):
            level.parameters.require_same(fine.parameters)
    return levels


def coarse_store(store: Any, number: int) -> Any:
    """The store of a coarse level, beside that of the fine problem."""
    named = isinstance(store, str | os.PathLike) and os.fspath(store)
    return f"{named}.coarse{number + 1}" if named else store


@contextmanager
def coarse_run(running: Running, number: int) -> Iterator[Running]:
    """Give the options of a coarse build. It only saves time, so its troubles end nothing."""
    try:
        with warnings.catch_warnings(action="ignore", category=RomWarning):
            yield running._replace(store=coarse_store(running.store, number))
    except SolveError as error:
        warn(f"Coarse problem {number + 1} is left out, and its solves are not counted. {error}")


def with_coarse_work(report: Report, coarse: Sequence[Report]) -> Report:
    """The report of the fine build, with the solves and the time of the coarse ones."""
    return replace(
        report,
        coarse_solves=sum(level.solves for level in coarse),
        reduced_solves=sum(level.reduced_solves for level in (report, *coarse)),
        seconds=sum(level.seconds for level in (report, *coarse)),
        solve_seconds=sum(level.solve_seconds for level in (report, *coarse)),
    )
