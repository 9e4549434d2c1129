"""The route of a build through Galerkin solves, and the count of its work."""

from dataclasses import replace
from functools import partial

import numpy as np

from rom.adaptive.active_learning import ActiveLearning
from rom.adaptive.loop import Surrogate
from rom.adaptive.projection import Projection
from rom.adaptive.validation import Validation
from rom.model.report import Report
from rom.problem.linear import MayBeLinear, NotReducible
from rom.reduction import tuning
from rom.reduction.growth import Reduction, Work

#: The Galerkin solves that a fit may take, unless `max_solves` is more. They cost a minute or two.
_BUDGET = 20_000


class ProjectedRoute:
    """A `Route` for large linear problems whose parameters enter through a few terms."""

    def __init__(self, seed: int) -> None:
        self._learner = partial(ActiveLearning, batch=None, seed=seed, cheap=True)
        self._rng = np.random.default_rng([seed, 2])
        self._work = Work()

    def __call__(self, validation: Validation) -> Surrogate | None:
        """The surrogate, if the problem is of that kind."""
        sampler, solver = validation.sampler, validation.sampler.solver
        equations = solver.linear_equations() if isinstance(solver, MayBeLinear) else None
        if equations is None or len(equations.fields) < tuning.FEWEST_UNKNOWNS:
            return None
        sampler.note("looking for the terms of the equations")
        try:
            with equations.unchanged(), np.errstate(all="ignore"):
                reduction = Reduction(equations, sampler.parameters, self._rng, self._work)
        except NotReducible:  # that has cost a few assemblies, which is not worth a word
            return None
        sampler.note("growing a reduced basis")
        budget = max(sampler.max_solves, _BUDGET)
        return Projection(validation, reduction, self._learner, budget, self._rng)

    def counted(self, report: Report) -> Report:
        """The report with this route's work, whether it was given up or not."""
        if not self._work.solves:
            return report
        factorisations = (report.factorisations or 0) + self._work.factorisations
        return replace(report, factorisations=factorisations, reduced_solves=self._work.solves)
