"""With a named norm each field is solved to its own size, and one that is rounding is left."""

import pickle

import numpy as np
import pytest
from variational_cases import LU, constant, side, side_dofs, unit_square

import rom
from rom.fenics import VariationalProblem
from rom.problem.contract import Request

# isort: split
import basix.ufl
import ufl
from dolfinx import fem
from ufl import div, dx, grad, inner

pytestmark = pytest.mark.filterwarnings("error::rom.errors.RomWarning")
SOLVERS = pytest.mark.parametrize("options", [None, LU], ids=["built-in", "mumps"])
KRYLOV = {"ksp_type": "gmres", "pc_type": "ilu"}


def errors(problem, dofs, exact):
    """The relative error of each field, in the problem's norm."""
    found = []
    for part in problem.snapshot_solver().structure.fields.values():
        gram = problem.gram[part][:, part]
        error, size = (abs(np.vdot(x[part], gram @ x[part])) for x in (dofs - exact, exact))
        found.append(np.sqrt(error / size))
    return np.array(found)


def snapshot(problem, point, **options):
    return problem.snapshot_solver().solve(Request(np.array(point, float), **options))


def reactions(units, coupling=1.0, **options):
    """Three nonlinear fields, each driven by the one before, and the unit of each dof."""
    domain = unit_square(5)
    linear = basix.ufl.element("P", "triangle", 1)
    W = fem.functionspace(domain, basix.ufl.mixed_element([linear] * 3))
    w, tests = fem.Function(W), ufl.TestFunctions(W)
    k, f, link = (constant(domain, value) for value in (1, 1, coupling))
    sizes = [constant(domain, unit) for unit in units]
    a, b, c = (w[i] / size for i, size in enumerate(sizes))
    terms = [(a, a - 5), (b, k * b**3 - f * (1 + link * a)), (c, ufl.exp(c) - 1 - f * b * b)]
    F = sum(
        size * (inner(grad(y), grad(v)) + inner(reaction, v)) * dx(degree=2)
        for (y, reaction), v, size in zip(terms, tests, sizes, strict=True)
    )
    bcs = [
        fem.dirichletbc(constant(domain, 0), side_dofs(W.sub(i), i % 2, 0), W.sub(i))
        for i in range(3)
    ]
    ranges, constants = {"k": (0, 9), "f": (0, 20)}, {"k": k, "f": f}
    problem = VariationalProblem(F, w, bcs=bcs, parameters=ranges, constants=constants, **options)
    scale = np.zeros(len(w.x.array))
    for i, unit in enumerate(units):
        scale[W.sub(i).dofmap.list] = unit
    return problem, scale


@pytest.mark.parametrize("options", [None, LU, KRYLOV], ids=["built-in", "mumps", "gmres"])
@pytest.mark.parametrize("coupling", [0, 1])
@pytest.mark.parametrize(
    "units", [(1, 1, 1), (1e9, 1, 1e-9), (1e9, 1e-9, 1), (1e-9, 1e9, 1e-9), (1e5, 1e-2, 1e-2)]
)
def test_the_units_of_the_fields_do_not_matter(units, coupling, options):
    plain = reactions((1, 1, 1), coupling, rtol=1e-12)[0]
    problem, scale = reactions(units, coupling, petsc_options=options)
    for point in ([1, 2], [8, 19]):
        exact = scale * plain.solve(point)
        wrong_in_the_smallest = np.where(scale == min(units), 1.01, 1) * exact
        for guess in (None, wrong_in_the_smallest):
            for wanted in (0, 1e-3):
                reply = snapshot(problem, point, guess=guess, accuracy=wanted)
                assert errors(problem, reply.values, exact).max() < reply.accuracy
                assert reply.accuracy <= max(wanted, 1e-7)


@SOLVERS
def test_fields_that_vanish_beside_one_that_does_not(options):
    problem, scale = reactions((1, 2, 3), petsc_options=options)
    for guess in (None, problem.solve([1, 1])):
        dofs = problem.solve([1, 0], guess=guess)
        assert dofs[scale == 1].max() > 1 and not dofs[scale > 1].any()


def channel(level=1e5, gravity=0.0, viscosity=1.0, **options):
    """Poiseuille flow, which Taylor–Hood elements hold exactly, and a function that gives it."""
    domain = unit_square(4)
    velocity = basix.ufl.element("P", "triangle", 2, shape=(2,))
    element = basix.ufl.mixed_element([velocity, basix.ufl.element("P", "triangle", 1)])
    W = fem.functionspace(domain, element)
    w, x, n = fem.Function(W), ufl.SpatialCoordinate(domain), ufl.FacetNormal(domain)
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    nu, drop, p0, g = (constant(domain, value) for value in (viscosity, 1, level, gravity))
    F = (nu * inner(grad(u), grad(v)) - inner(p, div(v)) - inner(div(u), q) + inner(g, v[1])) * dx
    F += inner((p0 + drop * (1 - x[0]) - g * x[1]) * n, v) * ufl.ds
    U, walls = W.sub(0).collapse()[0], np.union1d(side(domain, 1, 0), side(domain, 1, 1))
    dofs = fem.locate_dofs_topological((W.sub(0), U), 1, walls)
    arguments = {"parameters": {"drop": (0, 1)}, "constants": {"drop": drop}, **options}
    bcs = [fem.dirichletbc(fem.Function(U), dofs, W.sub(0))]

    def exact(drop):
        z = fem.Function(W)
        z.sub(0).interpolate(lambda x: (drop / viscosity / 2 * x[1] * (1 - x[1]), 0 * x[0]))
        z.sub(1).interpolate(lambda x: level + drop * (1 - x[0]) - gravity * x[1])
        return z.x.array.copy()

    return VariationalProblem(F, w, bcs=bcs, names=["u", "p"], **arguments), exact


@SOLVERS
@pytest.mark.parametrize("norm", ["L2", "H1", "H1-seminorm"])
@pytest.mark.parametrize("viscosity", [1e-9, 10, 1e9])
def test_a_slow_flow_under_atmospheric_pressure(viscosity, norm, options):
    problem, exact = channel(viscosity=viscosity, norm=norm, petsc_options=options)
    for guess in (None, exact(0.8), exact(1 - 1e-4)):
        reply = snapshot(problem, [1], guess=guess)
        assert errors(problem, reply.values, exact(1)).max() < reply.accuracy < 1e-6


@SOLVERS
@pytest.mark.parametrize("viscosity", [1e-15, 1e-3, 1e9])
def test_the_velocity_of_a_fluid_at_rest_is_zero(viscosity, options):
    problem, exact = channel(gravity=9810, viscosity=viscosity, petsc_options=options)
    fields = problem.snapshot_solver().structure.fields
    for guess in (None, exact(0.5), exact(0)):
        before = problem.snapshot_solver().newton.solver.quick.iterations
        reply = snapshot(problem, [0], guess=guess)
        assert not reply.values[fields["u"]].any()
        assert reply.values[fields["p"]] == pytest.approx(exact(0)[fields["p"]], rel=1e-8)
        assert reply.accuracy == problem.snapshot_solver().accuracy
        assert problem.snapshot_solver().newton.solver.quick.iterations - before < 12


def test_the_accuracy_is_that_of_the_field_that_rounding_limits():
    problem, exact = channel(level=1e9)
    with pytest.warns(rom.RomWarning, match="Rounding limits"):
        reply = snapshot(problem, [1])
    assert 1e-8 < errors(problem, reply.values, exact(1)).max() < reply.accuracy < 1e-2


def test_only_a_named_norm_measures_fields_apart():
    def apart(problem):
        copy = pickle.loads(pickle.dumps(problem))
        return [p.snapshot_solver().structure.apart for p in (problem, copy)]

    assert apart(channel()[0]) == [True, True]
    assert apart(channel(norm=lambda u, v: inner(u, v) * dx)[0]) == [False, False]


@pytest.mark.parametrize("wanted", [0, 1e-3])
def test_a_seminorm_does_not_pass_a_guess_at_the_wrong_level(wanted):
    domain = unit_square()
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, v, c = fem.Function(V), ufl.TestFunction(V), constant(domain)
    y = u - c - ufl.SpatialCoordinate(domain)[0]
    F = (inner(grad(y), grad(v)) + inner(y + y**3, v)) * dx
    problem = VariationalProblem(
        F, u, parameters={"c": (1, 2)}, constants={"c": c}, norm="H1-seminorm"
    )
    exact = 1.5 + V.tabulate_dof_coordinates()[:, 0]
    for offset in (1e-7, 1e-6, 1e-2, 0.3):
        reply = snapshot(problem, [1.5], guess=exact + offset, accuracy=wanted)
        assert abs(reply.values / exact - 1).max() < reply.accuracy / 10
