"""The tuned solve path: its accuracy, its repeatability, and how it fails."""

import gc
import sys
from functools import cache

import numpy as np
import pytest
from variational_cases import LU, boundary_dofs, constant, distance, heat, unit_square

import meshes
import rom
from problems import MongeAmpere, NonlinearStokes
from rom.fenics import VariationalProblem
from rom.problem.contract import Failure, Request

# isort: split
import basix.ufl
import ufl
from dolfinx import fem
from ufl import dx, grad, inner

MAKERS = {
    "monge-ampere": lambda **options: MongeAmpere(meshes.square(10), **options),
    "stokes": lambda **options: NonlinearStokes(unit_square(), law="squared-norm", **options),
    "mumps": lambda **options: heat(petsc_options=LU, **options).make(),
    "multigrid": lambda **options: heat(petsc_options={"pc_type": "gamg"}, **options).make(),
}


def requested(problem, point, guess, reuse):
    reply = problem.snapshot_solver().solve(Request(point, guess, reuse=reuse))
    if isinstance(reply, Failure):
        raise reply.error(problem.parameters.label(point))
    return reply.values


@cache
def made(name, rtol=1e-8):
    return MAKERS[name](rtol=rtol)


def random_points(problem, count, seed=0):
    box = problem.parameters
    return box.from_unit(np.random.default_rng(seed).random((count, len(box))))


@pytest.mark.parametrize("name", MAKERS)
def test_a_result_depends_on_point_and_guess_alone(name):
    used, new = made(name), MAKERS[name]()
    first, *others = random_points(used, 4)
    guess = 1.05 * used.solve(first)
    for point in others:
        requested(used, point, guess, True)
    with pytest.raises(rom.SolveError):
        requested(used, np.full(3, np.nan), guess, True)
    assert np.array_equal(used.solve(first, guess=guess), new.solve(first, guess=guess))
    assert np.array_equal(used.solve(others[0]), new.solve(others[0]))


@pytest.mark.parametrize("name", ["monge-ampere", "stokes"])
@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
@pytest.mark.parametrize("guessed", [False, True])
def test_solves_along_fibres_meet_the_tolerance_with_few_factorisations(name, rtol, guessed):
    problem, tight = made(name, rtol), made(name, 1e-12)
    newton, box = problem.snapshot_solver().newton.solver.quick, problem.parameters
    before = newton.factorisations
    for axis, point in enumerate(random_points(problem, 3)):
        for value in np.linspace(box.low[axis], box.high[axis], 30):
            point[axis] = value
            exact = tight.solve(point)
            dofs = requested(
                problem, point, (1.01 + 0.1 * value) * exact if guessed else None, True
            )
            assert distance(problem, dofs, exact) < 2 * rtol
    assert newton.factorisations - before < 60


@pytest.mark.parametrize("name", ["monge-ampere", "stokes"])
def test_a_bad_guess_changes_nothing(name):
    problem = made(name)
    for point in [*random_points(problem, 3), problem.parameters.high * [0.1, 0.1, 1]]:
        exact = problem.solve(point)
        noise = np.random.default_rng(0).standard_normal(len(exact))
        for guess in (
            -exact,
            -3 * exact,
            0 * exact,
            30 * exact,
            noise,
            1e200 * noise,
            np.nan * noise,
        ):
            assert distance(problem, problem.solve(point, guess=guess), exact) < 2e-8


def test_a_guess_of_one_field_is_as_good_as_a_guess_of_all():
    problem = made("monge-ampere")
    exact, newton = problem.solve([0.1, 0.2, 0.09]), problem.snapshot_solver().newton.solver.quick
    iterations, factorisations = newton.iterations, newton.factorisations
    problem.solve([0.1, 0.2, 0.09], guess=1.0001 * exact)
    assert newton.factorisations == factorisations + 1
    assert newton.iterations <= iterations + 3


@pytest.mark.parametrize(("unit", "weight"), [(1e-40, 1), (1e40, 1), (1, 1e-60), (1e-9, 1e60)])
@pytest.mark.parametrize("options", [None, {"ksp_type": "gmres", "ksp_atol": 1e-10}])
def test_units_do_not_matter(unit, weight, options):
    plain, scaled = heat().make(), heat(unit=unit, weight=weight).make(petsc_options=options)
    assert distance(plain, scaled.solve([3, 20, 0]) / unit, plain.solve([3, 20, 0])) < 2e-8


@pytest.mark.parametrize("reuse", [False, True])
def test_zero_and_tiny_solutions(reuse):
    problem = heat().make()
    guess = requested(problem, np.array([1.0, 1, 0]), None, reuse)
    assert not requested(problem, np.array([1.0, 0, 0]), guess, reuse).any()
    tiny = requested(problem, np.array([1.0, 1e-30, 0]), guess, reuse)
    assert distance(problem, 1e30 * tiny, problem.solve([0, 1, 0])) < 2e-8


def test_a_constant_solution_converges_in_a_seminorm():
    assert heat().make(norm="H1-seminorm").solve([2, 0, 0.3]) == pytest.approx(0.3, rel=1e-8)


def test_a_small_field_converges_beside_a_huge_one():
    domain = unit_square()
    linear = basix.ufl.element("P", "triangle", 1)
    W = fem.functionspace(domain, basix.ufl.mixed_element([linear, linear]))
    w, k, (v, q) = fem.Function(W), constant(domain), ufl.TestFunctions(W)
    F = inner(w[0] + w[0] ** 3 - k, v) * dx
    F += (
        inner(grad(w[1]), grad(q)) + inner(w[1] - 1e20 * ufl.SpatialCoordinate(domain)[0], q)
    ) * dx
    problem = VariationalProblem(F, w, parameters={"k": (0, 20)}, constants={"k": k}, subspace=0)
    assert problem.solve([10]) == pytest.approx(2, rel=2e-8)


def scalar_problem(residual, start=0.0):
    domain = unit_square()
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, k = fem.Function(V), constant(domain)
    u.x.array[:] = start
    F, bcs = residual(u, ufl.TestFunction(V), k)
    return VariationalProblem(F, u, bcs=bcs, parameters={"k": (0, 20)}, constants={"k": k})


def bratu(u, v, k):
    V = u.function_space
    F = inner(grad(u), grad(v)) * dx - k * inner(ufl.exp(u), v) * dx
    return F, [fem.dirichletbc(constant(V.mesh, 0), boundary_dofs(V), V)]


@pytest.mark.parametrize("reuse", [False, True])
def test_a_point_without_a_solution_raises_and_leaves_no_trace(reuse):
    """Bratu's problem has no solution beyond k ≈ 7."""
    problem = scalar_problem(bratu)
    before = requested(problem, np.array([5.0]), None, reuse)
    with pytest.raises(rom.SolveError, match=r"k=12\.0"):
        requested(problem, np.array([12.0]), before, reuse)
    assert distance(problem, requested(problem, np.array([5.0]), None, reuse), before) < 2e-8


def test_a_failed_continuation_leaves_the_point_in_the_constants():
    case = heat()
    F, bcs = bratu(case.u, case.v, case.k)
    problem = case.make(F, bcs=bcs, parameters={"k": (0, 20)}, constants={"k": case.k})
    with pytest.raises(rom.SolveError):
        problem.solve([12])
    assert case.k.value == 12


def test_a_jacobian_that_all_but_vanishes_at_the_start():
    """The p-Laplacian is homogeneous: a load 2^(p - 1) times as large doubles the solution."""

    def p_laplace(u, v, k):
        F = (1e-12 + ufl.dot(grad(u), grad(u))) ** 1.5 * inner(grad(u), grad(v)) - inner(k, v)
        return F * dx(degree=1), bratu(u, v, k)[1]

    problem = scalar_problem(p_laplace)
    assert distance(problem, problem.solve([16]), 2 * problem.solve([1])) < 1e-7


def test_the_start_is_the_users_function():
    """At zero this residual is not even finite."""
    problem = scalar_problem(lambda u, v, k: (inner(ufl.ln(u) - k, v) * dx, []), start=1.0)
    assert problem.solve([3]) == pytest.approx(np.exp(3), rel=1e-8)


def test_an_accuracy_beyond_rounding_is_not_claimed():
    problem = heat().make(rtol=1e-19)
    with pytest.warns(rom.RomWarning, match="Rounding limits"):
        dofs = problem.solve([3, 20, 0.5])
    assert distance(problem, dofs, heat().make().solve([3, 20, 0.5])) < 1e-8


@pytest.mark.parametrize("options", [None, LU])
def test_solves_keep_nothing_alive(options):
    """More solves than MPI has communicators, and no growth in Python's objects."""
    problem = heat(unit_square(2)).make(petsc_options=options)
    blocks = []
    for count in (100, 2100):
        for point in random_points(problem, count) * [0, 1, 1]:
            problem.solve(point)
        gc.collect()
        blocks.append(sys.getallocatedblocks())
    assert blocks[1] - blocks[0] < 1000
