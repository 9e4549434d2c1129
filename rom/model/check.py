"""Measuring a finished model against fresh solves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rom.arguments import whole_number
from rom.cross.validation import Density, compare, draw, solved_at
from rom.errors import InputError
from rom.model.build import checked_seed
from rom.model.model import Model
from rom.problem.problem import ProblemSource
from rom.sampling.mpi import collective
from rom.sampling.sampler import Sampler


@dataclass(frozen=True)
class Check:
    """The error of a model, as `report.error` defines it, measured anew.

    Attributes:
        error: The estimate.
        error_bound: Its upper confidence value.
        solves: The solves that were spent.
    """

    error: float
    error_bound: float
    solves: int


@collective
def check(
    model: Model,
    problem: ProblemSource,
    *,
    solves: int,
    seed: int | None,
    workers: int | None = None,
    executor: Any = None,
    store: Any = None,
    progress: bool | None = None,
) -> Check:
    """The work of `Model.check`."""
    count = whole_number("solves", solves, most=1_000_000)
    # A stream of its own: no seed repeats the points of a build.
    rng = np.random.default_rng([checked_seed(seed), 2])
    sampler = Sampler(problem, workers=workers, executor=executor, store=store, progress=progress)
    with sampler:
        model.parameters.require_same(sampler.parameters)
        expansion, gram = model._expansion, sampler.problem.gram
        unit, weights = draw([Density.of_factor(f) for f in expansion.factors], count, rng)
        if gram is None:
            solved_at(sampler, unit[:1])  # a black box shows its size only by a solve
        size, own = sampler.basis.size if gram is None else gram.shape[0], model.basis.shape[1]
        if size != own:
            raise InputError(
                f"The model has {own:,} values, but the problem's solutions have {size:,}. "
                "Check it against the problem and mesh that it was built on."
            )
        # The problem's own inner product measures the model, whichever one it was built in.
        directions = sampler.basis.add(model.basis)

        def predicted(points: np.ndarray) -> np.ndarray:
            return expansion(points) @ directions

        estimate = compare(predicted, unit, solved_at(sampler, unit, predicted), weights)
        return Check(estimate.error, estimate.bound, sampler.costs()["solves"])
