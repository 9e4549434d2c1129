"""Carrying a model over to a finer discretisation of the same problem."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rom.arguments import tolerance, whole_number
from rom.cross.transfer import transfer
from rom.cross.validation import Density
from rom.errors import InputError
from rom.model.build import aim, checked_seed, model_from
from rom.model.model import Model
from rom.model.report import Report
from rom.problem.problem import ProblemSource
from rom.sampling.mpi import collective
from rom.sampling.sampler import Sampler


@collective
def refine(
    model: Model,
    problem: ProblemSource,
    *,
    tol: float | None,
    max_solves: int | None,
    seed: int | None,
    workers: int | None = None,
    executor: Any = None,
    store: Any = None,
    progress: bool | None = None,
) -> Model:
    """The work of `Model.refine`."""
    if tol is None and not model._cardinal:
        tol = model.report.tol
        if tol is None:
            raise InputError("This model has no core entries to solve again. Give refine a tol.")
    tol = None if tol is None else tolerance("tol", tol)
    if max_solves is not None:
        max_solves = whole_number("max_solves", max_solves, least=2)
    rng = np.random.default_rng([checked_seed(seed), 1])
    if tol is None and max_solves is not None and max_solves < len(model._nodes):
        raise InputError(
            f"Solving the core again takes {len(model._nodes):,} solves, but max_solves is "
            f"{max_solves:,}. Raise it, or give a tol, which needs fewer."
        )

    sampler = Sampler(problem, workers=workers, executor=executor, store=store, progress=progress)
    with sampler:
        model.parameters.require_same(sampler.parameters)
        if tol is None:
            return _with_new_core(model, sampler)
        coarse = model._expansion
        if model._detail is not None:
            coarse = replace(coarse, core=np.c_[coarse.core, model._detail])
        error = 0.0 if math.isnan(model.report.error) else model.report.error
        if model.report.method == "build":
            densities = [Density.of_points(t) for t in model.parameters.to_unit(model._nodes).T]
        else:
            densities = [Density.of_factor(factor) for factor in coarse.factors]
        target, budget = aim(sampler, tol), max_solves or 5000
        outcome = transfer(sampler, coarse, model._nodes, densities, error, target, budget, rng)
        return model_from(sampler, outcome, "refine", tol)


def _with_new_core(model: Model, sampler: Sampler) -> Model:
    """The paper's way: keep the factors, and solve each core entry on the fine mesh."""
    core = sampler.sample(model._nodes, reuse=True)
    return Model(
        parameters=model.parameters,
        basis=sampler.basis.expand(np.eye(core.shape[1])),
        samples=sampler.points,
        _expansion=replace(model._expansion, core=core),
        _nodes=model._nodes,
        _cardinal=True,
        _space=sampler.space,
        report=Report(
            method="refine",
            reason="Every core entry was solved again. Use check to measure the error.",
            ranks=model.report.ranks,
            index_sets=model.report.index_sets,
            **sampler.costs(),
        ),
    )
