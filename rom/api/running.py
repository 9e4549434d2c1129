"""What the calls that solve share: their sampler and their seed."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rom.arguments import whole_number
from rom.errors import InputError
from rom.execution.mpi import on_root
from rom.problem.problem import ProblemSource
from rom.sampling.sampler import Sampler

#: The default budget of a run to a tolerance.
MAX_SOLVES = 5000

_Result = TypeVar("_Result")


class Running(NamedTuple):
    """Where a call solves, and what it keeps and shows. See `build`."""

    workers: int | None = None
    executor: Any = None
    ranks_per_solve: int | None = None
    store: Any = None
    progress: bool | None = None


def with_sampler(
    work: Callable[[Sampler], _Result],
    problem: ProblemSource,
    running: Running,
    max_solves: int | None = None,
    tol: float | None = None,
) -> _Result:
    """Run `work` with a sampler of the problem.

    Under mpiexec the ranks solve for it, unless the call has chosen its own workers.
    """

    def call() -> _Result:
        options = running._asdict()
        del options["ranks_per_solve"]
        with Sampler(problem, max_solves=max_solves, tol=tol, **options) as sampler:
            return work(sampler)

    chosen = running.workers is not None or running.executor is not None
    if chosen and running.ranks_per_solve is not None:
        raise InputError(
            "ranks_per_solve makes groups of MPI ranks the workers. Drop it, or drop workers and "
            "executor."
        )
    return call() if chosen else on_root(call, problem, running.ranks_per_solve)


def checked_seed(seed: int | None) -> int:
    """The seed as an int; a fresh one for None."""
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    return whole_number("seed", seed, least=0)
