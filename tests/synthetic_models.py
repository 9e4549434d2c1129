"""Models made by hand, whose values are known in closed form."""

import dataclasses

import numpy as np

import rom
from rom.expansion.expansion import Expansion
from rom.expansion.factor import Factor
from rom.model.report import Step
from rom.problem.parameters import Box

BOX = Box({"a": (0, 2), "κ": rom.Parameter(1, 100, scale="log")})
REPORT = rom.Report(
    method="build",
    solves=3,
    error=2e-4,
    error_bound=5e-4,
    converged=True,
    reason="The tolerance was met.",
    ranks=(3, 2),
    tol=1e-3,
    history=(Step(1, 0.5), Step(3, 2e-4)),
    new_solves=2,
    seconds=1.5,
    solve_seconds=0.25,
)


def exact(a, kappa):
    """What `quadratic()` evaluates to."""
    return np.array([1, a**2, a * np.log10(kappa), 0])


def quadratic(**changes):
    """The model of `exact`, with some of its fields changed."""
    factors = (
        Factor.interpolating(lambda t: (2 * t[:, None]) ** [0, 1, 2], [0, 0.3, 1], 2),
        Factor.interpolating(lambda t: (2 * t[:, None]) ** [0, 1], [0, 1], 1),
    )
    nodes = np.array([[0, 1], [2, 1], [1, 100.0]])
    model = rom.Model(
        parameters=BOX,
        basis=np.eye(3, 4),
        report=REPORT,
        samples=nodes[::-1],
        _expansion=Expansion(factors, np.array([[0, 0], [2, 0], [1, 1]]), np.eye(3)),
        _nodes=nodes,
    )
    return dataclasses.replace(model, **changes)
