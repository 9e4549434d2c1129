"""Building a model to a tolerance."""

from functools import partial
from typing import Any

from rom.accuracy.scales import Gauge
from rom.adaptive.active_learning import ActiveLearning
from rom.api.model import Model, as_model
from rom.api.outcome import converged_model
from rom.api.running import MAX_SOLVES, Running, checked_seed, with_sampler
from rom.arguments import flag, tolerance, whole_number
from rom.problem.problem import ProblemSource
from rom.sampling.sampler import Sampler


def build(
    problem: ProblemSource,
    tol: float = 1e-3,
    *,
    pointwise: bool = False,
    max_solves: int = MAX_SOLVES,
    seed: int | None = 0,
    batch: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    ranks_per_solve: int | None = None,
    store: Any = None,
    progress: bool | None = None,
) -> Model:
    """Build a model whose error is within `tol`, from as few solves as possible.

    If the tolerance is out of reach, the best model comes back with `report.converged` false,
    and a `RomWarning` says why.

    Args:
        problem: A problem, or a function without arguments that makes one.
        tol: The root mean square error over the box in the norm of H, relative to the solution.
            With a named norm it holds for each field. The error must also be within ten times
            `tol` of the field's variation over the box, so that an offset hides nothing.
        pointwise: Whether `tol` is to hold at each point, relative to the solution there. Where a
            field is below 1e-3 of its size over the box, the error is relative to that floor.
        max_solves: The most solves to spend, validation included.
        seed: Fixes every random choice.
        batch: The solves in an early round; later rounds take multiples of it. The default is 32,
            or 16 for one parameter. Raise it to keep more workers than that busy.
        workers: The number of local processes that solve.
        executor: A `concurrent.futures` executor that solves, in place of `workers`.
        ranks_per_solve: Under mpiexec, the size of the groups of ranks that solve side by side.
            `problem` is then a function that makes the problem on a group's communicator.
        store: A file that keeps every solve, so that a rerun resumes.
        progress: Whether to show a progress bar. By default it shows in a terminal.
    """
    tol, budget = tolerance("tol", tol), whole_number("max_solves", max_solves, least=2)
    seed, pointwise = checked_seed(seed), flag("pointwise", pointwise)
    if batch is not None:
        batch = whole_number("batch", batch, most=1024)

    def work(sampler: Sampler) -> Model:
        surrogate = partial(ActiveLearning, batch=batch, seed=seed)
        return as_model(converged_model(Gauge(sampler, tol, pointwise), surrogate, "build"))

    running = Running(workers, executor, ranks_per_solve, store, progress)
    return with_sampler(work, problem, running, budget, tol)
