"""Manufactured solutions converge at the rates that the elements promise."""

import numpy as np
import pytest
from variational_cases import constant, side, unit_square

from problems import monge_ampere, stokes
from problems.boundary import boundary_facets, fixed
from rom.fenics import VariationalProblem
from rom.problem.jit import compiled_form

# isort: split
import ufl
from dolfinx import fem
from ufl import det, div, grad, inner, pi, sin, sym

dx = ufl.dx(degree=6)


def rate(errors):
    """The order of convergence, from squared errors on a mesh and on one twice as fine."""
    coarse, fine = (fem.assemble_scalar(compiled_form(error * dx)).real for error in errors)
    return np.log2(coarse / fine) / 2


def solved(F, w, bcs, k, value):
    VariationalProblem(F, w, bcs=bcs, parameters={"k": (0, 1)}, constants={"k": k}).solve([value])
    return w


@pytest.mark.parametrize("boundary", ["normal", "clamped"])
def test_monge_ampere(boundary):
    errors = []
    for n in (8, 16):
        domain = unit_square(n)
        W, epsilon = monge_ampere.function_space(domain), constant(domain)
        w, (x, y) = fem.Function(W), ufl.SpatialCoordinate(domain)
        # The first has no curvature across the boundary, and the second no slope.
        exact = -0.1 * (sin(pi * x) * sin(pi * y)) ** (1 if boundary == "normal" else 2)
        f = det(grad(grad(exact))) - epsilon * div(grad(div(grad(exact))))
        F = monge_ampere.operator(w, epsilon) - inner(f, ufl.TestFunction(W)[0]) * dx
        facets = boundary_facets(domain)
        bcs = [fixed(W.sub(0), facets, 0)]
        if boundary == "normal":
            upright, level = monge_ampere._sides(domain, facets)
            bcs += [fixed(W.sub(1), upright, 0), fixed(W.sub(3), level, 0)]
        error = solved(F, w, bcs, epsilon, 0.1)[0] - exact
        errors.append(inner(grad(error), grad(error)))
    assert rate(errors) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("power", [0.35, 0.7])
def test_stokes(power):
    velocity_errors, pressure_errors = [], []
    for n in (8, 16):
        domain = unit_square(n)
        W, alpha, exponent = (
            stokes.function_space(domain),
            constant(domain),
            constant(domain, power),
        )
        w, (x, y) = fem.Function(W), ufl.SpatialCoordinate(domain)
        # Free of divergence, zero at y = 0, and with a gradient that vanishes nowhere.
        u = ufl.as_vector([ufl.exp(x) * ufl.sin(y) + y, ufl.exp(x) * (ufl.cos(y) - 1)])
        p = ufl.cos(2 * x + y)
        nu = 0.01 + alpha * ufl.tr(grad(u).T * grad(u)) ** exponent
        stress = 2 * nu * sym(grad(u)) - p * ufl.Identity(2)
        v, _ = ufl.TestFunctions(W)
        F = stokes.operator(w, 0.01, alpha, exponent) + inner(div(stress), v) * dx
        F -= inner(stress * ufl.FacetNormal(domain), v) * ufl.ds(degree=6)
        floor = side(domain, 1, 0)
        solved(F, w, [fixed(W.sub(0).sub(i), floor, 0) for i in (0, 1)], alpha, 0.5)
        velocity, pressure = ufl.split(w)
        velocity_errors.append(inner(grad(velocity - u), grad(velocity - u)))
        pressure_errors.append(inner(pressure - p, pressure - p))
    assert rate(velocity_errors) == pytest.approx(2, abs=0.2)
    assert rate(pressure_errors) == pytest.approx(2, abs=0.2)
