"""Both problems of the paper against figures from a separately written DOLFINx solver."""

from functools import cache

import numpy as np
import pytest

import meshes
from problems import MongeAmpere, NonlinearStokes

# isort: split
import ufl
from dolfinx import fem

from rom.problem.jit import compiled_form

# The variant, the parameters, the H¹ norm, and the smallest dof.
MONGE_AMPERE = [
    ("normal", (0.7, 0.6, 0.01), 0.08053386, -0.03178708),
    ("normal", (0, 0, 0.1), 0.6425364, -0.2693081),
    ("normal", (-0.3, 0.5, 0.04), 0.3131925, -0.131431),
    ("clamped", (0.7, 0.6, 0.01), 0.02501959, -0.01210321),
    ("clamped", (0, 0, 0.1), 0.424343, -0.1973694),
    ("clamped", (-0.3, 0.5, 0.04), 0.170235, -0.08122681),
]
# The variant, the parameters, the H¹ norm, and the flux through x = 0.
STOKES = [
    ("norm", (0, 0, 1), 8.426978, 0.6456465),
    ("norm", (0.5, 0.5, 3), 6.75024, 0.0417148),
    ("norm", (1, 1, 5), 11.43234, 0.03927501),
    ("squared-norm", (0, 0, 1), 8.426978, 0.6456465),
    ("squared-norm", (0.5, 0.5, 3), 6.864735, 0.04279787),
    ("squared-norm", (1, 1, 5), 11.83106, 0.04013543),
]


@cache
def monge_ampere(boundary):
    return MongeAmpere(meshes.square(25), boundary=boundary)


@cache
def stokes(law):
    return NonlinearStokes(meshes.dolphin(), law=law)


def norm(problem, dofs):
    return np.sqrt(np.vdot(dofs, problem.gram @ dofs).real)


@pytest.mark.parametrize(("boundary", "mu", "h1_norm", "lowest"), MONGE_AMPERE)
def test_monge_ampere(boundary, mu, h1_norm, lowest):
    problem = monge_ampere(boundary)
    u = problem.solve(mu)
    assert u.shape == (2601,)
    assert norm(problem, u) == pytest.approx(h1_norm, rel=1e-5)
    assert u.real.min() == pytest.approx(lowest, rel=1e-5)


@pytest.mark.parametrize(("law", "mu", "h1_norm", "inflow"), STOKES)
def test_stokes(law, mu, h1_norm, inflow):
    problem = stokes(law)
    w = problem.function(problem.solve(mu))
    x = ufl.SpatialCoordinate(w.function_space.mesh)
    flux = ufl.conditional(ufl.real(x[0]) < 1e-8, w[0], 0) * ufl.ds
    assert w.x.array.shape == (6495,)
    assert norm(problem, w.x.array) == pytest.approx(h1_norm, rel=1e-5)
    assert fem.assemble_scalar(compiled_form(flux)) == pytest.approx(inflow, rel=1e-5)


@pytest.mark.parametrize(("law", "power"), [("norm", 1), ("squared-norm", 2)])
@pytest.mark.parametrize("mu", [(0.02, 0.9, 4.5), (0.3, 0.25, 2.0)])
def test_stokes_obeys_its_scaling_law(law, power, mu):
    problem = stokes(law)
    alpha, beta, gamma = mu
    direct = problem.solve(mu)
    scaled = gamma * problem.solve([alpha * gamma ** (power * beta), beta, 1])
    assert norm(problem, direct - scaled) < 3e-8 * norm(problem, direct)
