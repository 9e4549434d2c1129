"""Outputs from probes and from linear forms."""

import numpy as np
import pytest
import ufl
from basix.ufl import element, mixed_element
from field_models import fem, interpolated, linear_model, mapped, ring, shuffled, unit_mesh

import rom

TAYLOR_HOOD = mixed_element([element("P", "triangle", 2, shape=(2,)), element("P", "triangle", 1)])


@pytest.fixture(scope="module")
def flow():
    """The velocity (x², a y) and the pressure 1 + a x, on the unit square."""
    V = fem.functionspace(unit_mesh("triangle"), TAYLOR_HOOD)
    constant = interpolated(V, lambda x: [x[0] ** 2, 0 * x[0]], lambda x: 1 + 0 * x[0])
    slope = interpolated(V, lambda x: [0 * x[0], x[1]], lambda x: x[0])
    return linear_model(V, constant, slope, ["velocity", "pressure"])


def test_probes_run_point_by_point(flow):
    points = np.array([[0.3, 0.4], [0, 0], [1, 1], [1, 0.5], [1 / 3, 2 / 3]])
    x, y = points.T
    expected = np.c_[x**2, 2 * y, 1 + 2 * x]
    for field, columns in [(None, [0, 1, 2]), ("velocity", [0, 1]), ("pressure", [2])]:
        values = flow.output(points=points, field=field)(2)
        np.testing.assert_allclose(values, expected[:, columns].ravel(), atol=1e-13)
    np.testing.assert_allclose(flow.output(points=[0.3, 0.4, 0])(2), expected[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": [[0.5, 0.5], [1.001, 0.5]]}, r"Probe 1 at \(1.001, 0.5\) is outside"),
        ({"points": [[50, 50]]}, "outside the mesh"),
        ({"points": [[0.5, 0.5, 0.1]]}, "outside the mesh"),
        ({"points": [[0.5, np.nan]]}, "finite"),
        ({"points": np.zeros((2, 5))}, r"shape \(k, 2\)"),
        ({"points": np.zeros((0, 2))}, r"shape \(k, 2\)"),
        ({"points": "here"}, "coordinates"),
        ({"points": [0.5, 0.5], "field": "p"}, "'velocity', 'pressure'"),
        ({"field": "pressure"}, "points="),
    ],
)
def test_bad_probes(flow, options, message):
    with pytest.raises(rom.InputError, match=message):
        flow.output(**options)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("size", [1e-9, 1, 1e6])
def test_probes_follow_a_curved_boundary(cell, size):
    domain = ring(cell, 2)
    domain.geometry.x[:] *= size
    V = fem.functionspace(domain, ("P", 2))
    model = linear_model(V, *V.tabulate_dof_coordinates().T[:2] / size)
    direction = size * np.array([np.cos(0.2), np.sin(0.2)])  # between nodes, off every chord
    for radius in (1.005, 1.99):
        value = model.output(points=radius * direction)(1)
        np.testing.assert_allclose(value, radius * direction.sum() / size)
    for radius in (0.99, 2.01):
        with pytest.raises(rom.InputError, match="outside"):
            model.output(points=radius * direction)


def test_a_probe_off_a_surface_is_outside():
    V = fem.functionspace(mapped(unit_mesh("triangle"), lambda x, y, _: (x, y, x), 1), ("P", 1))
    model = linear_model(V, *V.tabulate_dof_coordinates().T[:2])
    np.testing.assert_allclose(model.output(points=[0.4, 0.1, 0.4])(1), 0.5)
    with pytest.raises(rom.InputError, match="outside"):
        model.output(points=[0.4, 0.1, 0.41])


def test_forms_on_a_renumbered_mesh_and_on_the_models_own(flow):
    own = flow.function(0).function_space
    forms = []
    for V in (fem.functionspace(shuffled(own.mesh, turn=True), TAYLOR_HOOD), own):
        v, q = ufl.TestFunctions(V)
        forms += [ufl.dot(v, ufl.FacetNormal(V.mesh)) * ufl.ds, q * ufl.dx]
    np.testing.assert_allclose(flow.output(forms)(0.5), [1.5, 1.25, 1.5, 1.25])
    np.testing.assert_allclose(flow.output(forms[0])(2), [3])


def test_bad_forms(flow):
    u = flow.function(0)
    v = ufl.TestFunction(u.function_space)
    for given, message in [
        (u[2] * ufl.dx, "0 arguments"),
        (ufl.inner(ufl.TrialFunction(u.function_space), v) * ufl.dx, "2 arguments"),
        ([v[2] * ufl.dx, np.ones(3)], "mixture"),
        (v[2], "measure"),
    ]:
        with pytest.raises(rom.InputError, match=message):
            flow.output(given)


@pytest.mark.filterwarnings("error::rom.errors.RomWarning")
def test_forms_that_hold_a_parameter_or_vanish_warn():
    V = fem.functionspace(unit_mesh("triangle"), ("Lagrange", 1))
    u, g, v = fem.Function(V), fem.Function(V, name="g"), ufl.TestFunction(V)
    c = fem.Constant(V.mesh, np.ones(2, u.x.array.dtype))
    problem = rom.fenics.VariationalProblem(
        ufl.inner(u - g, v) * ufl.dx,
        u,
        parameters={"k": (1, 2)},
        constants={"k": c[1]},
        interpolate={g: 2 * c[1]},
    )
    model = rom.build(problem, tol=1e-4)
    assert model.output(ufl.inner(c[0], v) * ufl.dx)([1.5]) == pytest.approx(3, rel=1e-3)
    for form, message in [
        (ufl.inner(c[1], v) * ufl.dx, "holds parameter 'k'"),
        (ufl.inner(c, ufl.grad(v)) * ufl.dx, "holds parameter 'k'"),
        (ufl.inner(g, v) * ufl.dx, "holds the interpolated Function 'g'"),
        (ufl.conj(v) * ufl.ds(7), "is zero for every field"),
    ]:
        with pytest.warns(rom.RomWarning, match=f"Output 1 {message}"):
            model.output([ufl.conj(v) * ufl.dx, form])
