"""Ordinary PDEs in ordinary units, against their closed forms."""

import dataclasses

import numpy as np
import pytest
from variational_cases import by_dolfinx, constant, side, side_dofs, unit_square

import rom
from rom.fenics import VariationalProblem, gram_matrix

# isort: split
import basix.ufl
import ufl
from dolfinx import fem
from ufl import div, ds, dx, grad, inner

pytestmark = pytest.mark.filterwarnings("error::rom.RomWarning")


def relative(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def channel(n=3, **options):
    """Poiseuille flow at atmospheric pressure: u = drop y (1 - y) / 2ν, p = 1e5 + drop (1 - x)."""
    domain = unit_square(n)
    parts = [basix.ufl.element("P", "triangle", k, shape=s) for k, s in ((2, (2,)), (1, None))]
    W = fem.functionspace(domain, basix.ufl.mixed_element(parts))
    w, nu, drop = fem.Function(W), constant(domain), constant(domain)
    (u, p), (v, q), x = ufl.split(w), ufl.TestFunctions(W), ufl.SpatialCoordinate(domain)
    F = (nu * inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    F += (1e5 + drop * (1 - x[0])) * inner(ufl.FacetNormal(domain), v) * ds
    U = W.sub(0).collapse()[0]
    walls = fem.locate_dofs_topological(
        (W.sub(0), U), 1, np.r_[side(domain, 1, 0), side(domain, 1, 1)]
    )
    arguments = {
        "bcs": [fem.dirichletbc(fem.Function(U), walls, W.sub(0))],
        "parameters": {"nu": (1, 10), "drop": (0.1, 1)},
        "constants": {"nu": nu, "drop": drop},
        "names": ["velocity", "pressure"],
    }
    return VariationalProblem(F, w, **arguments | options), W


@pytest.fixture(scope="module")
def flow():
    problem, W = channel()
    return rom.build(problem, 5e-4), W


FLOWS = np.random.default_rng(0).uniform([1, 0.1], [10, 1], (200, 2))


def assert_poiseuille(model, tol):
    speed = model.field("velocity").output(points=[[0.3, 0.5]])(FLOWS)[:, 0]
    assert relative(speed, FLOWS[:, 1] / FLOWS[:, 0] / 8) < tol
    pressure = model.field("pressure").output(points=[[0.2, 0.4]])(FLOWS)[:, 0]
    assert relative(pressure - 1e5, 0.8 * FLOWS[:, 1]) < 10 * tol


def test_a_slow_flow_at_atmospheric_pressure(flow):
    assert flow[0].report.converged and list(flow[0].report.fields) == ["velocity", "pressure"]
    assert_poiseuille(flow[0], 5e-4)


def test_it_carries_over_to_a_finer_mesh(flow):
    model = flow[0].refine(channel(5)[0], 2e-3)
    assert model.report.converged
    assert_poiseuille(model, 2e-3)


def test_a_field_has_the_dofs_of_its_collapsed_space(flow):
    model, W = flow
    for number in range(2):
        V, dofs = W.sub(number).collapse()
        expected = model([2, 0.5])[np.ravel(dofs)]
        np.testing.assert_allclose(model.field(number)([2, 0.5]), expected, rtol=1e-12, atol=1e-15)
        found = model.field(number).function([2, 0.5], space=V).x.array
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-15)


def test_a_users_own_form_joins_the_fields():
    model = rom.build(channel(norm=lambda u, v: inner(u, v) * dx)[0])
    assert list(model.report.fields) == ["velocity+pressure"]
    assert np.isnan(model.field("velocity").report.error)


def test_a_fluid_at_rest_has_no_velocity_to_chase():
    problem, _ = channel()
    domain, W = problem._u.function_space.mesh, problem._u.function_space
    w, nu, weight = fem.Function(W), constant(domain), constant(domain)
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    F = (nu * inner(grad(u), grad(v)) - p * div(v) - q * div(u) + weight * v[1]) * dx
    U = W.sub(0).collapse()[0]
    facets = np.r_[side(domain, 0, 0), side(domain, 0, 1), side(domain, 1, 0)]
    bc = fem.dirichletbc(
        fem.Function(U), fem.locate_dofs_topological((W.sub(0), U), 1, facets), W.sub(0)
    )
    parameters = {"nu": rom.Parameter(1e-3, 1, scale="log"), "weight": (1e3, 1e4)}
    model = rom.build(
        VariationalProblem(
            F, w, bcs=[bc], parameters=parameters, constants={"nu": nu, "weight": weight}
        )
    )
    assert model.report.converged and model.report.solves < 100
    found = model.output(points=[[0.5, 0.25]])([0.01, 4e3])
    np.testing.assert_allclose(found, [0, 0, 3e3], atol=3)


def plate(length, rim, **options):
    """A heated plate with one side held: T = rim + (power / k) (s - s²/2), where s = x / length."""
    domain = unit_square(3)
    V = fem.functionspace(domain, ("Lagrange", 2))
    dofs = side_dofs(V, 0, 0)
    domain.geometry.x[:] *= length
    T, v = fem.Function(V), ufl.TestFunction(V)
    k, power, held, size = (constant(domain, value) for value in (1, 1, np.mean(rim), length))
    F = (k * inner(grad(T), grad(v)) - power / size**2 * v) * dx
    parameters = {"k": (1, 5), "power": (1, 3)} | ({"rim": rim} if np.ndim(rim) else {})
    constants = dict(zip(parameters, (k, power, held), strict=False))
    problem = VariationalProblem(
        F,
        T,
        bcs=[fem.dirichletbc(held, dofs, V)],
        parameters=parameters,
        constants=constants,
        **options,
    )
    s = V.tabulate_dof_coordinates()[:, 0] / length
    points = problem.parameters.from_unit(np.random.default_rng(0).random((200, len(parameters))))
    level = points[:, 2:] if np.ndim(rim) else rim
    return problem, points, level + points[:, 1:2] / points[:, :1] * (s - s**2 / 2)


@pytest.mark.parametrize(
    ("length", "rim", "norm"),
    [
        (10.0, 273.15, "H1"),
        (10.0, 273.15, "L2"),
        (1e-5, 1.0, "H1"),
        (0.03, (0.0, 1.0), "H1"),
        (1.0, 1.0, "H1-seminorm"),
        (1.0, 273.15, "H1-seminorm"),
        (1.0, (273.0, 274.0), "H1-seminorm"),
    ],
)
def test_a_temperature_is_right_relative_to_its_variation(length, rim, norm):
    problem, points, exact = plate(length, rim, norm=norm)
    model = rom.build(problem, 1e-3)
    assert model.report.converged
    assert np.linalg.norm(model(points) - exact) < 1e-2 * np.linalg.norm(exact - exact.mean(axis=0))


def test_a_strain_energy_keeps_a_prescribed_translation():
    domain = unit_square(3)
    V = fem.functionspace(domain, ("Lagrange", 1, (2,)))
    u, v = fem.Function(V), ufl.TestFunction(V)
    k, shift = constant(domain), constant(domain, [0.0, 5.0])

    def energy(u, v):
        return inner(ufl.sym(grad(u)), ufl.sym(grad(v))) * dx

    problem = VariationalProblem(
        k * energy(u, v) - v[1] * dx,
        u,
        bcs=[fem.dirichletbc(shift, side_dofs(V, 0, 0), V)],
        parameters={"k": (1, 5), "shift": (-1, 1)},
        constants={"k": k, "shift": shift[0]},
        norm=energy,
    )
    held = rom.build(problem, 1e-4).output(points=[[0, 0.5]])
    np.testing.assert_allclose(held([[1.5, -0.7], [4, 0.2]]), [[-0.7, 5], [0.2, 5]], atol=2e-3)


def test_a_loose_solver_beside_a_large_offset_is_named():
    with pytest.warns(rom.RomWarning, match="solver's accuracy is in the way.*varies by just"):
        assert not rom.build(plate(10.0, 1e6, norm="L2", rtol=1e-5)[0], 1e-3).report.converged


def test_a_form_is_integrated_on_each_points_own_mesh(tmp_path):
    domain = unit_square(3)
    V, reference = fem.functionspace(domain, ("Lagrange", 1)), domain.geometry.x.copy()
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    bcs, result = [fem.dirichletbc(0.0, side_dofs(V, 0, 0), V)], fem.Function(V)

    def solve(mu):
        domain.geometry.x[:, 0] = mu[0] * reference[:, 0]
        result.x.array[:] = by_dolfinx(inner(grad(u), grad(v)) * dx == v * dx, fem.Function(V), bcs)
        return result

    rom.build(rom.Problem(solve, {"length": (1, 3)}, gram_matrix(V))).save(tmp_path / "m.rom")
    model = rom.load(tmp_path / "m.rom")
    total = model.output(v * dx)
    for length in ([1.0], [1.7], [3.0]):
        dofs = solve(length).x.array
        assert total(length) == pytest.approx((gram_matrix(V, "L2") @ dofs).sum(), rel=1e-2)
    assert model.output(points=[(1, 0.5)], tol=0.1)([2.0]) == pytest.approx(1.5, rel=0.05)
    with pytest.raises(rom.InputError, match=r"outside the mesh at length=1\.0"):
        model.output(points=[(1.1, 0.5)])
    with pytest.raises(rom.InputError, match="mesh moves with the parameters"):
        dataclasses.replace(model, _mesh_moves=True).output(v * dx)
