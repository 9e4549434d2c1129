"""The kinds of script that people have, each against DOLFINx's own solver or an exact solution."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from variational_cases import (
    SCHUR,
    boundary_dofs,
    by_dolfinx,
    constant,
    distance,
    heat,
    side,
    side_dofs,
    unit_cube,
    unit_square,
)

import rom
from rom.fenics import VariationalProblem

# isort: split
import basix.ufl
import ufl
from dolfinx import default_scalar_type, fem, mesh
from ufl import curl, div, dS, dx, grad, inner, sym

COMPLEX = np.dtype(default_scalar_type).kind == "c"


def agrees(problem, mu, equation, u, bcs):
    """Whether the problem, and its pickled copy, give what the user's script gives."""
    dofs = problem.solve(mu)
    assert np.array_equal(pickle.loads(pickle.dumps(problem)).solve(mu), dofs)
    return distance(problem, dofs, by_dolfinx(equation, u, bcs)) < 1e-8


@pytest.mark.parametrize(
    "domain",
    [unit_square, lambda: unit_square(cell="quadrilateral"), unit_cube, lambda: unit_square(2)],
)
def test_nonlinear_with_parameters_in_coefficient_load_and_boundary_value(domain):
    case = heat(domain())
    assert agrees(case.make(), {"k": 3, "f": 20, "g": 0.5}, case.F, case.u, case.bcs)


def elasticity():
    domain = unit_cube()
    V = fem.functionspace(domain, ("Lagrange", 1, (3,)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    lame, load, shift = constant(domain), constant(domain, [0, 2, 0]), constant(domain, [0, 0, 0])
    a = 2 * inner(sym(grad(u)), sym(grad(v))) * dx + lame * inner(div(u), div(v)) * dx
    equation = a == inner(load, v) * ufl.ds
    left = side_dofs(V, 0, 0)
    arguments = {
        "bcs": [fem.dirichletbc(shift, left, V)],
        "parameters": {"lame": (1, 9), "fz": (-1, 1), "uy": (0, 1)},
        "constants": {"lame": lame, "fz": load[2], "uy": (shift, 1)},
    }
    return equation, fem.Function(V), arguments


@pytest.mark.parametrize(
    "options",
    [
        None,
        {"ksp_type": "cg", "pc_type": "gamg"},
        {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_rtol": 1e-3, "ksp_atol": 1e-6},
        {"ksp_type": "preonly", "pc_type": "cholesky", "ksp_error_if_not_converged": True},
    ],
)
@pytest.mark.filterwarnings("error")
def test_linear_3d_with_components_of_vector_constants(options):
    equation, u, arguments = elasticity()
    problem = VariationalProblem(equation, u, petsc_options=options, **arguments)
    assert agrees(problem, [4, -0.5, 0.3], equation, u, arguments["bcs"])


def test_an_iterative_solver_is_really_used():
    equation, u, arguments = elasticity()
    options = {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 2}
    problem = VariationalProblem(equation, u, petsc_options=options, **arguments)
    with pytest.raises(rom.SolveError, match=r"lame=4\.0.*iteration limit of 2 .*ksp_max_it") as e:
        problem.solve([4, -0.5, 0.3])
    assert "singular" not in str(e.value)


def test_options_of_a_snes_script_are_accepted_and_a_misspelt_one_is_reported():
    case = heat()
    options = {"snes_type": "newtonls", "snes_rtol": 1e-9, "ksp_type": "gmres", "pc_tpye": "lu"}
    problem = case.make(petsc_options=options)
    with pytest.warns(rom.RomWarning, match="pc_tpye"):
        assert agrees(problem, [3, 20, 0.5], case.F, case.u, case.bcs)


def test_functions_interpolated_from_parameters():
    """The solution a x + b y is in the space, whatever the conductivity along its level lines."""
    domain = unit_square()
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, v, g = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    k = fem.Function(fem.functionspace(domain, ("DG", 1)))
    a, b = constant(domain), constant(domain)
    x, y = ufl.SpatialCoordinate(domain)
    problem = VariationalProblem(
        k * inner(grad(u), grad(v)) * dx == 0,
        fem.Function(V),
        bcs=fem.dirichletbc(g, boundary_dofs(V)),
        parameters={"a": (0, 2), "b": (0, 2)},
        constants={"a": a, "b": b},
        interpolate={g: a * x + b * y, k: 3 + b * x - a * y},
    )
    exact = V.tabulate_dof_coordinates() @ [0.5, 2, 0]
    assert distance(problem, problem.solve([0.5, 2]), exact) < 1e-8
    assert distance(problem, pickle.loads(pickle.dumps(problem)).solve([0.5, 2]), exact) < 1e-8


def test_discontinuous_galerkin_with_tags_and_a_source_that_is_no_polynomial():
    domain = unit_square()
    V = fem.functionspace(domain, ("DG", 1))
    u, v, k = ufl.TrialFunction(V), ufl.TestFunction(V), constant(domain)
    x, n = ufl.SpatialCoordinate(domain), ufl.FacetNormal(domain)
    ds = ufl.ds(subdomain_data=mesh.meshtags(domain, 1, side(domain, 0, 0), 7))
    a = (1 + k * ufl.exp(3 * x[0])) * inner(grad(u), grad(v)) * dx + inner(u, v) * ds(7)
    a += 900 * inner(ufl.jump(u), ufl.jump(v)) * dS - inner(ufl.avg(grad(u)), ufl.jump(v, n)) * dS
    L = inner(ufl.sin(9 * x[0]) ** 2, v) * dx
    for equation in (a == L, a - L):
        arguments = {"parameters": {"k": (0, 1)}, "constants": {"k": k}}
        problem = VariationalProblem(equation, fem.Function(V), **arguments)
        assert agrees(problem, [0.7], a == L, None, [])


@pytest.mark.skipif(COMPLEX, reason="the energy is real")
def test_the_derivative_of_an_energy_over_overlapping_regions():
    domain = unit_square(6)
    V = fem.functionspace(domain, ("Lagrange", 2))
    offset, k = constant(domain, 7), constant(domain)  # the first drops out of the derivative
    dropped, source, u = fem.Function(V), fem.Function(V), fem.Function(V)
    source.interpolate(lambda x: 9 * x[0])
    cells = np.arange(72, dtype=np.int32)
    dx = ufl.dx(domain=domain, subdomain_data=mesh.meshtags(domain, 2, cells, cells % 3))
    slope, value = grad(u), ufl.variable(u)
    energy = (offset + dropped + ufl.dot(slope, slope) - source * u) * dx
    energy += k * ufl.diff(value**5, value) * dx((0, 2), degree=3) + u**2 * dx(2)
    F = ufl.derivative(energy, u)
    problem = VariationalProblem(F, u, parameters={"k": (1, 5)}, constants={"k": k})
    assert agrees(problem, [3], ufl.algorithms.expand_derivatives(F), u, [])


def test_edge_elements_whose_basis_depends_on_orientation():
    domain = unit_cube(2)
    V = fem.functionspace(domain, ("N1curl", 1))
    u, v, k = ufl.TrialFunction(V), ufl.TestFunction(V), constant(domain)
    a = inner(curl(u), curl(v)) * dx - k * inner(u, v) * dx
    equation = a == inner(ufl.SpatialCoordinate(domain), v) * dx
    bcs = [fem.dirichletbc(fem.Function(V), boundary_dofs(V))]
    arguments = {"parameters": {"k": (1, 5)}, "constants": {"k": k}, "norm": "L2"}
    problem = VariationalProblem(equation, fem.Function(V), bcs=bcs, **arguments)
    assert agrees(problem, [3], equation, None, bcs)


def channel(closed=False):
    """Navier–Stokes flow whose inflow is a parameter, as is the viscosity."""
    domain = unit_square(6)
    parts = [basix.ufl.element("P", "triangle", *how) for how in ((2,), (1,))]
    parts[0] = basix.ufl.blocked_element(parts[0], (2,))
    W = fem.functionspace(domain, basix.ufl.mixed_element(parts))
    w, nu, speed = fem.Function(W), constant(domain), constant(domain)
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    F = (nu * inner(grad(u), grad(v)) + inner(grad(u) * u, v)) * dx
    F -= (inner(p, div(v)) + inner(div(u), q)) * dx
    V = W.sub(0).collapse()[0]
    g, (_, y) = fem.Function(V), ufl.SpatialCoordinate(domain)
    sides = [(0, 0), (1, 0), (1, 1), *([(0, 1)] if closed else [])]
    walls = np.sort(np.concatenate([side(domain, *where) for where in sides]))
    arguments = {
        "bcs": [fem.dirichletbc(g, fem.locate_dofs_topological((W.sub(0), V), 1, walls), W.sub(0))],
        "parameters": {"nu": (0.01, 1), "speed": (0, 1)},
        "constants": {"nu": nu, "speed": speed},
        "interpolate": {g: speed * ufl.as_vector([y * (1 - y) ** 2, 0])},
    }
    return F, w, arguments


@pytest.mark.filterwarnings("error")
def test_a_fluid_at_rest_under_gravity():
    """The velocity is zero up to rounding, so no relative accuracy can be asked of it."""
    F, w, arguments = channel()
    v, _ = ufl.TestFunctions(w.function_space)
    problem = VariationalProblem(F + inner(9.81, v[0]) * dx, w, subspace=0, **arguments)
    assert abs(problem.solve([0.1, 0])).max() < 1e-12


@pytest.mark.parametrize("options", [None, SCHUR])
@pytest.mark.filterwarnings("error")
def test_mixed_space(options):
    F, w, arguments = channel()
    problem = VariationalProblem(F, w, petsc_options=options, **arguments)
    assert agrees(problem, [0.02, 1], F, w, arguments["bcs"])


@pytest.mark.parametrize("subspace", [0, 1, (0, 1)])
def test_one_sub_space_with_and_without_a_guess(subspace):
    F, w, arguments = channel()
    problem = VariationalProblem(F, w, subspace=subspace, **arguments)
    dofs = problem.solve([0.02, 1])
    by_dolfinx(F, w, arguments["bcs"])
    part = w
    for index in np.atleast_1d(subspace):
        part = part.sub(int(index))
    expected = part.collapse().x.array
    assert distance(problem, problem.function(dofs).x.array, expected) < 1e-8
    assert distance(problem, problem.solve([0.02, 1], guess=1.1 * dofs), expected) < 1e-8


def test_a_closed_channel_whose_flows_do_not_balance_is_reported():
    F, w, arguments = channel(closed=True)
    (g,), x = arguments["interpolate"], ufl.SpatialCoordinate(w.function_space.mesh)
    arguments["interpolate"][g] *= 1 - x[0]
    with pytest.raises(rom.SolveError, match=r"singular.*no solution.*nullspace="):
        VariationalProblem(F, w, **arguments).solve([0.5, 1])


def test_a_large_prescribed_stretch_does_not_invert_the_cells_at_the_boundary():
    domain = unit_square(12)
    V = fem.functionspace(domain, ("Lagrange", 1, (2,)))
    u, v, pull = fem.Function(V), ufl.TestFunction(V), constant(domain, [0, 0])
    G = ufl.Identity(2) + grad(u)
    F = inner(G + (5 * ufl.ln(ufl.det(G)) - 1) * ufl.inv(G).T, grad(v)) * dx
    left, right = side_dofs(V, 0, 0), side_dofs(V, 0, 1)
    bcs = [fem.dirichletbc(constant(domain, [0, 0]), left, V), fem.dirichletbc(pull, right, V)]
    arguments = {"parameters": {"pull": (-0.2, 1)}, "constants": {"pull": pull[0]}}
    problem = VariationalProblem(F == 0, u, bcs=bcs, **arguments)
    assert agrees(problem, [-0.2], F, u, bcs)
    assert agrees(problem, [1.0], F, u, bcs)
    rest = V.tabulate_dof_coordinates()[:, :2]
    moved = rest + problem.solve([1.0]).reshape(-1, 2)
    before, after = (np.linalg.det(np.diff(x[V.dofmap.list], axis=1)) for x in (rest, moved))
    assert np.ptp(moved[:, 0]) == pytest.approx(2) and (after / before).min() > 0


def test_the_field_has_the_name_of_the_function():
    case = heat()
    case.u.name = "temperature"
    assert case.make().snapshot_solver().structure.blocks[0].space.description["names"] == [
        "temperature"
    ]


def test_later_changes_to_other_constants_take_effect():
    equation, u, arguments = elasticity()
    problem = VariationalProblem(equation, u, **arguments)
    problem.solve([4, -0.5, 0.3])
    arguments["constants"]["fz"].ufl_operands[0].value[0] = 5
    assert agrees(problem, [4, -0.5, 0.3], equation, u, arguments["bcs"])


@pytest.mark.skipif(not COMPLEX, reason="needs a complex PETSc")
def test_helmholtz_with_complex_scalars():
    domain = unit_square()
    V = fem.functionspace(domain, ("Lagrange", 2))
    u, v, k = ufl.TrialFunction(V), ufl.TestFunction(V), constant(domain)
    a = (inner(grad(u), grad(v)) - k**2 * inner(u, v)) * dx - 1j * k * inner(u, v) * ufl.ds
    equation = a == inner(1 + 2j, v) * dx
    arguments = {"parameters": {"k": (1, 5)}, "constants": {"k": k}}
    problem = VariationalProblem(equation, fem.Function(V), **arguments)
    assert agrees(problem, [4], equation, None, [])


@pytest.mark.skipif(COMPLEX, reason="the example is written for real scalars")
def test_the_example_in_the_manual():
    """By Kirchhoff's transformation, u + k u³ / 3 is a parabola that ends 10 above its start."""
    page = (Path(__file__).parents[2] / "docs" / "problems.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python")[1].split("```")[0], names)
    top = names["field"].x.array.max()
    assert top + 2 * top**3 / 3 == pytest.approx(0.5 + 2 * 0.5**3 / 3 + 10, rel=1e-3)
