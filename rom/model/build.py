"""Building a model to a tolerance."""

import math
import warnings
from typing import Any

import numpy as np

from rom.arguments import tolerance, whole_number
from rom.cross.adaptive.loop import Run
from rom.cross.outcome import Outcome
from rom.errors import RomWarning
from rom.model.model import Model
from rom.model.report import Report, Step
from rom.problem.problem import ProblemSource
from rom.sampling.mpi import collective
from rom.sampling.sampler import Sampler


@collective
def build(
    problem: ProblemSource,
    tol: float = 1e-3,
    *,
    max_solves: int = 5000,
    seed: int | None = 0,
    batch: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    store: Any = None,
    progress: bool | None = None,
) -> Model:
    """Build a model whose error is within `tol`, from as few solves as possible.

    If the tolerance is out of reach, the best model comes back with `report.converged` false,
    and a `RomWarning` says why.

    Args:
        problem: A problem, or a function without arguments that makes one.
        tol: The root mean square error over the box in the norm of H, relative to the solution.
        max_solves: The most solves to spend, validation included.
        seed: Fixes every random choice.
        batch: The solves in an early round; later rounds take multiples of it. The default is 32,
            or 16 for one parameter. Raise it to keep more workers than that busy.
        workers: The number of local processes that solve.
        executor: A `concurrent.futures` executor that solves, in place of `workers`.
        store: A file that keeps every solve, so that a rerun resumes.
        progress: Whether to show a progress bar. By default it shows in a terminal.
    """
    tol, budget = tolerance("tol", tol), whole_number("max_solves", max_solves, least=2)
    seed = checked_seed(seed)
    if batch is not None:
        batch = whole_number("batch", batch, most=1024)
    sampler = Sampler(problem, workers=workers, executor=executor, store=store, progress=progress)
    with sampler:
        batch = batch or 16 * min(len(sampler.parameters), 2)
        outcome = Run(sampler, aim(sampler, tol), budget, batch, seed).finish()
        return model_from(sampler, outcome, "build", tol)


def checked_seed(seed: int | None) -> int:
    """The seed as an int; a fresh one for None."""
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    return whole_number("seed", seed, least=0)


def aim(sampler: Sampler, tol: float) -> float:
    """What is left of `tol` beside the solver's own error, which no validation can see."""
    accuracy = sampler.problem._accuracy
    return math.sqrt(max(tol, 2 * accuracy) ** 2 - accuracy**2)


def model_from(sampler: Sampler, outcome: Outcome, method: str, tol: float) -> Model:
    """Assemble the model, and warn if it misses its tolerance."""
    fitted, estimate, shortfall = outcome.fitted, outcome.estimate, outcome.shortfall
    bound = math.hypot(estimate.bound, sampler.problem._accuracy)
    if not shortfall and bound > tol:
        shortfall = (
            f"The solves themselves are trusted only to {sampler.problem._accuracy:.0e}. Raise "
            "tol, or lower the rtol of a VariationalProblem."
        )
    if shortfall:
        warnings.warn(
            f"The tolerance {tol:g} was not confirmed: the error is about {estimate.error:.1e}, "
            f"and at most {bound:.1e}. {shortfall}",
            RomWarning,
            stacklevel=4,
        )
    return Model(
        parameters=sampler.parameters,
        basis=sampler.basis.expand(fitted.directions),
        samples=sampler.points,
        _expansion=fitted.expansion,
        _detail=fitted.detail,
        _nodes=outcome.nodes,
        _space=sampler.space,
        report=Report(
            method=method,
            tol=tol,
            error=estimate.error,
            error_bound=bound,
            converged=not shortfall,
            reason=shortfall or "Held-out solves confirm the tolerance.",
            ranks=fitted.expansion.ranks,
            history=tuple(Step(*step) for step in outcome.history),
            **sampler.costs(),
        ),
    )
