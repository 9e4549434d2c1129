"""Problems whose solution is free up to a constant or a rigid motion."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import linalg
from variational_cases import LU, SCHUR, constant, distance, heat, unit_square

import rom
from problems.boundary import boundary_facets
from rom.fenics import VariationalProblem, gram_matrix
from rom.problem.jit import compiled_form

# isort: split
import basix.ufl
import ufl
from dolfinx import fem
from ufl import div, dx, grad, inner, sym

pytestmark = pytest.mark.filterwarnings("error::rom.errors.RomWarning")
NULL_PIVOTS = LU | {"mat_mumps_icntl_24": 1}
GAMG = {"ksp_type": "cg", "pc_type": "gamg"}


def function(V, values):
    result = fem.Function(V)
    result.interpolate(values)
    return result


class Case:
    """A linear problem a == L with parameters k and s."""

    def __init__(self, a, L, k, s, null, bcs=()):
        self.a, self.L, self.null, self.bcs = a, L, null, list(bcs)
        self.V, self.constants = null[0].function_space, {"k": k, "s": s}

    def make(self, **options):
        ranges = {"k": (0.5, 2), "s": (0, 2)}
        arguments = {"parameters": ranges, "constants": self.constants, "nullspace": self.null}
        return VariationalProblem(
            self.a == self.L, fem.Function(self.V), bcs=self.bcs, **arguments | options
        )

    def exact(self, point):
        """By Lagrange multipliers, in dense algebra."""
        for item, value in zip(self.constants.values(), point, strict=True):
            item.value = value
        A = fem.assemble_matrix(compiled_form(self.a), bcs=self.bcs).to_dense()
        b = fem.assemble_vector(compiled_form(self.L)).array.copy()
        for bc in self.bcs:
            bc.set(b)
        W = gram_matrix(self.V, "L2") @ np.array([n.x.array for n in self.null]).T
        zeros = np.zeros((len(self.null),) * 2)
        return linalg.solve(np.block([[A, W], [W.T, zeros]]), np.r_[b, zeros[0]])[: len(b)]


def neumann(excess=0.0, wind=0.0, n=8):
    domain = unit_square(n, "quadrilateral")
    domain.geometry.x[:, 0] **= 2  # so that the mean is not that of the dofs
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    k, s, w, e = (constant(domain, value) for value in (1, 1, wind, excess))
    a = (k * inner(grad(u), grad(v)) + w * inner(u.dx(0), v)) * dx
    source = s * (x[1] - 0.5) + e + (x[0] - 0.5) * constant(domain, wind == 0)
    return Case(a, inner(source, v) * dx, k, s, [function(V, lambda x: 7 + 0 * x[0])])


def cavity():
    domain = unit_square(4)
    velocity = basix.ufl.element("P", "triangle", 2, shape=(2,))
    element = basix.ufl.mixed_element([velocity, basix.ufl.element("P", "triangle", 1)])
    W = fem.functionspace(domain, element)
    (u, p), (v, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    k, s, x = constant(domain), constant(domain), ufl.SpatialCoordinate(domain)
    a = (k * inner(grad(u), grad(v)) - inner(p, div(v)) - inner(div(u), q)) * dx
    L = inner(ufl.as_vector([x[1] ** 2, s * x[0]]), v) * dx
    U, level = W.sub(0).collapse()[0], fem.Function(W)
    walls = fem.locate_dofs_topological((W.sub(0), U), 1, boundary_facets(domain))
    level.sub(1).interpolate(lambda x: 1 + 0 * x[0])
    return Case(a, L, k, s, [level], [fem.dirichletbc(fem.Function(U), walls, W.sub(0))])


def free_body():
    domain = unit_square(4)
    V = fem.functionspace(domain, ("Lagrange", 1, (2,)))
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    k, s = constant(domain), constant(domain)
    a = (inner(sym(grad(u)), sym(grad(v))) + k * inner(div(u), div(v))) * dx
    L = inner(1 + s * x[0] ** 2, div(v)) * dx
    motions = [
        lambda x: (1 + 0 * x[0], 0 * x[0]),
        lambda x: (1e-6 + 0 * x[0], 1e-6 + 0 * x[0]),
        lambda x: (-x[1], x[0]),
    ]
    return Case(a, L, k, s, [function(V, motion) for motion in motions])


def windy():
    """Its left null vector is not the constant."""
    return neumann(wind=3)


CASES = [
    *((case, options) for case in (neumann, cavity, free_body, windy) for options in (None, LU)),
    (neumann, GAMG),
    (neumann, NULL_PIVOTS),
    (cavity, NULL_PIVOTS),
    (cavity, SCHUR),
    (free_body, GAMG),
    (windy, {"ksp_type": "gmres"}),
]


@pytest.mark.parametrize(("make", "options"), CASES)
def test_the_solution_is_orthogonal_to_the_null_space(make, options):
    case = make()
    problem = case.make(petsc_options=options)
    for point in ([0.6, 0.3], [2, 2]):
        exact = case.exact(point)
        for guess in (None, 1.1 * exact + 5 * case.null[-1].x.array):
            assert distance(problem, problem.solve(point, guess=guess), exact) < 1e-7


@pytest.mark.parametrize(("make", "options"), CASES)
def test_without_it_a_warning_names_the_remedy(make, options):
    case = make()
    problem = case.make(petsc_options=options, nullspace=None)
    with pytest.warns(rom.RomWarning, match="singular.*nullspace=") as caught:
        found = [problem.solve([0.6, s]) for s in (1, 0.3)]
    assert len(caught) == 1
    assert distance(problem, found[1], case.exact([0.6, 0.3])) < 1e-7


@pytest.mark.parametrize("options", [None, NULL_PIVOTS])
def test_a_free_pressure_does_not_concern_a_model_of_the_velocity(options):
    case = cavity()
    problem = case.make(nullspace=None, subspace=0, petsc_options=options)
    exact = case.exact([1, 1])[np.ravel(case.V.sub(0).collapse()[1])]
    assert distance(problem, problem.solve([1, 1]), exact) < 1e-7


@pytest.mark.parametrize("viscosity", [1e-9, 1e13])
def test_a_free_pressure_is_found_in_any_units(viscosity):
    case = cavity()
    problem = case.make(
        nullspace=None, subspace=1, parameters={"k": (viscosity, 2 * viscosity), "s": (0, 2)}
    )
    exact = case.exact([1, 1])[np.ravel(case.V.sub(1).collapse()[1])]
    with pytest.warns(rom.RomWarning, match=r"in field 1 of u.*nullspace="):
        assert distance(problem, problem.solve([viscosity, 1]), exact) < 1e-7


def test_a_model_of_a_closed_cavity():
    case = cavity()
    problem = case.make()
    model = rom.build(problem, tol=1e-3, max_solves=100)
    assert model.report.converged
    assert distance(problem, model([0.7, 1.5]), case.exact([0.7, 1.5])) < 5e-3


def test_it_goes_to_workers_and_into_the_fingerprint():
    case = cavity()
    problem = case.make()
    assert np.array_equal(pickle.loads(pickle.dumps(problem)).solve([1, 1]), problem.solve([1, 1]))
    given, plain = problem._fingerprint(), case.make(nullspace=[])._fingerprint()
    assert given == plain | {"null space": given["null space"]} != plain


def scalar(residual, start=0.0, ranges=(1, 2), **options):
    """residual(u, v, k, x) = 0 without Dirichlet conditions, and the x of each dof."""
    domain = unit_square(6)
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, k = fem.Function(V), constant(domain)
    u.x.array[:] = start
    F = residual(u, ufl.TestFunction(V), k, ufl.SpatialCoordinate(domain)[0])
    if options.pop("free", False):
        options["nullspace"] = [function(V, lambda x: 1 + 0 * x[0])]
    problem = VariationalProblem(F, u, parameters={"k": ranges}, constants={"k": k}, **options)
    return problem, V.tabulate_dof_coordinates()[:, 0]


def test_a_nonlinear_problem():
    def flux(u, v, k, x):
        return inner((1 + ufl.dot(grad(u), grad(u))) * grad(u) - (k + k**3) * grad(x), grad(v)) * dx

    problem, x = scalar(flux, start=3, free=True)
    assert problem.solve([1.5]) == pytest.approx(1.5 * (x - 0.5), abs=1e-7)


def test_a_null_space_that_moves_with_the_solution_ends_the_attempts():
    def unbalanced(u, v, k, x):
        return ((1 + u**2) * inner(grad(u), grad(v)) - inner(k * x, v)) * dx

    problem = scalar(unbalanced)[0]
    with pytest.raises(rom.SolveError, match=r"Jacobian is singular.*conditions are missing"):
        problem.solve([1.5])
    assert problem.snapshot_solver().newton.solver.robust.factorisations <= 50


MISTAKES = [
    (neumann, lambda c: [np.ones(81)], "list of dolfinx.fem.Function"),
    (neumann, lambda c: [fem.Function(c.V)], "is zero"),
    (neumann, lambda c: c.null * 2, "linearly dependent"),
    (neumann, lambda c: [function(c.V, lambda x: 1 + 1e-3 * x[0])], "no null vector"),
    (cavity, lambda c: [c.null[0].sub(1).collapse()], "not on the function space"),
    (cavity, lambda c: [c.null[0].sub(1)], "not on the function space"),
    (free_body, lambda c: c.null[:2], "incomplete.* 1 more"),
    (free_body, lambda c: c.null[2:], "incomplete.* 2 more"),
]


@pytest.mark.parametrize("options", [None, NULL_PIVOTS])
@pytest.mark.parametrize(("make", "null", "message"), MISTAKES)
def test_mistakes(make, null, message, options):
    case = make()
    with pytest.raises(rom.InputError, match=message):
        case.make(nullspace=null(case), petsc_options=options)


def test_a_null_space_that_a_condition_removes():
    case = heat()
    with pytest.raises(rom.InputError, match="Dirichlet condition"):
        case.make(nullspace=[function(case.V, lambda x: 1 + 0 * x[0])])


@pytest.mark.parametrize("options", [None, NULL_PIVOTS, GAMG])
@pytest.mark.parametrize("given", [{}, {"nullspace": None}])
def test_a_load_without_a_solution(given, options):
    with pytest.raises(rom.SolveError, match=r"incompatible.*no solution"):
        neumann(excess=0.1).make(petsc_options=options, **given).solve([1, 1])


@pytest.mark.parametrize("wind", [0, 3])
def test_a_slight_imbalance_is_removed_evenly(wind):
    problem = neumann(excess=1e-3, wind=wind).make()
    with pytest.warns(rom.RomWarning, match="removed evenly"):
        assert distance(problem, problem.solve([1, 1]), neumann(wind=wind).exact([1, 1])) < 1e-7


@pytest.mark.parametrize("options", [None, LU])
def test_a_jacobian_that_is_singular_only_at_the_start(options):
    def radiation(u, v, k, x):
        return inner(grad(u), grad(v)) * dx + 1e-3 * inner(u**3 - k**3, v) * ufl.ds

    assert scalar(radiation, 1e-3, petsc_options=options)[0].solve([2]) == pytest.approx(2)


def robin(u, v, k, x):
    return inner(grad(u), grad(v)) * dx + k * inner(u, v) * ufl.ds - inner(1, v) * dx


def test_a_matrix_that_is_singular_only_at_the_end_of_a_range():
    problem = scalar(robin, ranges=(0, 1))[0]
    with pytest.raises(rom.SolveError, match=r"matrix is singular.*coefficient is zero"):
        problem.solve([0])
    assert problem.snapshot_solver().newton.solver.robust.factorisations < 5
    assert problem.solve([1e-5]) == pytest.approx(1 / 4e-5, rel=1e-4)


@pytest.mark.parametrize("options", [None, LU])
def test_an_ill_conditioned_matrix_is_not_singular(options):
    problem = scalar(robin, ranges=(1e-8, 1e-7), petsc_options=options, rtol=1e-4)[0]
    assert problem.solve([2e-8]) == pytest.approx(1 / 8e-8, rel=1e-4)


@pytest.mark.parametrize("options", [None, LU, NULL_PIVOTS, GAMG])
@pytest.mark.parametrize("power", [0, 1])
def test_a_balanced_load_is_solved_at_the_singular_end_of_a_range(power, options):
    def reaction(u, v, k, x):
        flux = (1 + ufl.dot(grad(u), grad(u))) ** power * grad(u) - 2**power * grad(x)
        return (inner(flux, grad(v)) + k * inner(u, v)) * dx

    problem, x = scalar(reaction, ranges=(0, 1), petsc_options=options)
    problem.solve([1])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert np.ptp(problem.solve([0]) - x) < 1e-7
    assert all("nullspace=" in str(warning.message) for warning in caught)
    assert caught or options is None  # which may settle on a level by itself


def test_data_that_fix_the_solution_later():
    case = neumann()
    u, v, h = ufl.TrialFunction(case.V), ufl.TestFunction(case.V), constant(case.V.mesh, 0)
    case.a += h * inner(u, v) * dx
    case.L += h * inner(1, v) * dx
    given, found = case.make(), case.make(nullspace=None)
    with pytest.warns(rom.RomWarning, match="singular"):
        found.solve([1, 1])
    h.value = 1
    assert (gram_matrix(case.V, "L2") @ found.solve([1, 1])).sum() == pytest.approx(1)
    with pytest.raises(rom.SolveError, match="no null vector"):
        given.solve([1, 1])
