"""A finite difference problem on meshes of any size."""

import numpy as np
from scipy.linalg import solve_banded

import rom

RANGES = {"place": (0.2, 0.8), "reaction": (1, 50)}
POINTS = np.random.default_rng(0).uniform([0.2, 1], [0.8, 50], (400, 2))


def rod(cells, calls=None, scale=1.0):
    """-u'' + reaction u = a bump at place, with u = 0 at both ends."""
    x = np.arange(1, cells) / cells

    def solve(mu):
        if calls is not None:
            calls.append(mu)
        bands = np.outer([-(cells**2), 2 * cells**2 + mu[1], -(cells**2)], np.ones(cells - 1))
        return solve_banded((1, 1), bands, scale * np.exp(-(((x - mu[0]) / 0.08) ** 2)))

    return rom.Problem(solve, RANGES)


def true_error(model, problem):
    exact = np.array([problem.solve(point) for point in POINTS])
    return np.linalg.norm(model(POINTS) - exact) / np.linalg.norm(exact)
