"""The transient built-in problem, against the exact solution of its equations in space alone."""

import cloudpickle
import numpy as np
from scipy import linalg

import meshes
import rom.fenics
from problems import HeatPulse

# isort: split
import ufl
from dolfinx import fem

MU = diffusivity, speed, duration = 0.03, 1.5, 0.4


def at_the_end(mesh):
    """M u' + A u = exp(-t / duration) f is linear in (u, that exponential)."""
    V = fem.functionspace(mesh, ("Lagrange", 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    x, y = (ufl.SpatialCoordinate(mesh) + ufl.as_vector([1, 1])) / 2
    sin, cos = (lambda s, f=f: f(ufl.pi * s) for f in (ufl.sin, ufl.cos))
    carried = sin(x) * cos(y) * u.dx(0) - cos(x) * sin(y) * u.dx(1)
    a = speed * carried * v + diffusivity * ufl.dot(ufl.grad(u), ufl.grad(v))
    source = ufl.exp(-50 * ((x - 0.3) ** 2 + (y - 0.3) ** 2)) * v
    inner = np.flatnonzero(abs(V.tabulate_dof_coordinates()).max(axis=1) < 0.99)
    A = fem.assemble_matrix(fem.form(a * ufl.dx(degree=4))).to_dense()[np.ix_(inner, inner)]
    f = fem.assemble_vector(fem.form(source * ufl.dx(degree=4))).array[inner]
    M = rom.fenics.gram_matrix(V, "L2").toarray()[np.ix_(inner, inner)]
    rates = np.vstack([linalg.solve(M, np.c_[-A, f]), np.r_[0 * f, -1 / duration]])
    return inner, linalg.expm(rates)[:-1, -1]


def test_the_time_steps_converge_at_second_order_also_on_a_worker():
    mesh = meshes.square(6)
    inner, exact = at_the_end(mesh)
    coarse, fine = (
        HeatPulse(mesh, steps=20),
        cloudpickle.loads(cloudpickle.dumps(HeatPulse(mesh, steps=40))),
    )
    errors = [np.linalg.norm(problem.solve(MU)[-1, inner] - exact) for problem in (coarse, fine)]
    assert 3.8 < errors[0] / errors[1] < 4.2
    np.testing.assert_allclose(fine.times[[0, -1]], [0.025, 1])
