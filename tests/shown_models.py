"""Models of several Functions, over time and on a mesh that moves, from states in closed form."""

from functools import cache

import numpy as np
from field_models import MPI, fem, mesh

import rom

TIMES = np.array([0, 0.25, 1, 1.5, 2])


def function_on(domain, element, name):
    return fem.Function(fem.functionspace(domain, element), name=name)


def model_of(state, times=None, name="a"):
    """The model of `state(a, t)` for a in [1, 2]. A steady one has t = 1."""

    def solve(mu):
        return state(mu[0], 1.0) if times is None else (state(mu[0], t) for t in times)

    return rom.build(rom.Problem(solve, {name: (1, 2)}, times=times), tol=1e-7, progress=False)


def plate(moves=True, comm=MPI.COMM_SELF):
    """A flux and a temperature on a square that stretches, a field on its left half, a number."""
    square = mesh.create_unit_square(comm, 4, 3)
    left = mesh.create_submesh(square, 2, mesh.locate_entities(square, 2, lambda x: x[0] < 0.6))[0]
    q, T = function_on(square, ("RT", 1), "q"), function_on(square, ("P", 2), "T")
    c, start = function_on(left, ("P", 1), "c"), square.geometry.x.copy()

    def state(a, t):
        square.geometry.x[:, 1] = start[:, 1] * (1 + moves * a * t)
        q.interpolate(lambda x: [3 + 0 * x[0], a + 0 * x[0]])
        T.interpolate(lambda x: a * t * x[0] ** 2 + x[1])
        c.interpolate(lambda x: a * x[0] + t)
        return {"q": q, "T": T, "c": c, "power": a * t}

    return state


@cache
def moving_plate():
    return model_of(plate(), TIMES)


@cache
def still_plate():
    """It returns a list, whose number has no name."""
    state = plate(moves=False)
    return model_of(lambda a, t: list(state(a, t).values()))
