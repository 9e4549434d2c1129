"""Outputs from probes and from forms."""

from types import SimpleNamespace

import numpy as np
import pytest
import ufl
from basix.ufl import element, mixed_element
from field_models import fem, interpolated, linear_model, mapped, mesh, ring, shuffled, unit_mesh
from transient_cases import relative
from ufl import ds, dx, grad, inner
from variational_cases import constant, side_dofs

import rom

pytestmark = pytest.mark.filterwarnings("error::rom.RomWarning")

TAYLOR_HOOD = mixed_element([element("P", "triangle", 2, shape=(2,)), element("P", "triangle", 1)])


@pytest.fixture(scope="module")
def flow():
    """The velocity (x², a y) and the pressure 1 + a x, on the unit square."""
    V = fem.functionspace(unit_mesh("triangle"), TAYLOR_HOOD)
    rest = interpolated(V, lambda x: [x[0] ** 2, 0 * x[0]], lambda x: 1 + 0 * x[0])
    slope = interpolated(V, lambda x: [0 * x[0], x[1]], lambda x: x[0])
    return linear_model(V, rest, slope, ["velocity", "pressure"])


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
    w = flow.function(0)
    W = w.function_space
    v, other = ufl.TestFunction(W), fem.Function(W)
    elsewhere = fem.Function(fem.functionspace(unit_mesh("triangle", 2), ("P", 1)), name="g")
    for given, options, message in [
        (inner(ufl.TrialFunction(W), v) * dx, {}, "2 arguments"),
        (v[2], {}, "measure"),
        (w[2] * other[2] * dx, {"u": 3}, "u must be"),
        (other[2] * fem.Function(W)[2] * dx, {}, "both lie in the space"),
        (elsewhere * dx, {}, r"None of the Functions in the forms \('g'\)"),
        (elsewhere * dx, {"u": elsewhere}, "another mesh"),
        (elsewhere * w[2] * dx(W.mesh), {}, "several meshes"),
        (v[2] * dx, {"constants": {"b": constant(W.mesh)}}, "names 'b'"),
        (v[2] * dx, {"update": lambda values: values["t"]}, "update raised KeyError"),
    ]:
        with pytest.raises(rom.InputError, match=message):
            flow.output(given, **options)
    with pytest.warns(rom.RomWarning, match="Output 0 is zero for every field"):
        flow.output(v[2] * ds(7))


def test_drag_of_a_black_box_needs_to_know_the_viscosity(flow):
    W = fem.functionspace(shuffled(flow.function(0).function_space.mesh), TAYLOR_HOOD)
    w, nu, n = fem.Function(W), constant(W.mesh, 3.0), ufl.FacetNormal(W.mesh)
    u, p = w.split()
    drag, a = (nu * ufl.dot(grad(u), n) - p * n)[0] * ds, np.linspace(0, 2, 5)[:, None]
    with pytest.warns(rom.RomWarning, match=r"Constant of value 3.*constants=\{\}"):
        flow.output(drag)
    np.testing.assert_allclose(flow.output(drag, constants={})(a), 6 - a)
    np.testing.assert_allclose(flow.output(drag, constants={"a": nu})(a), a, atol=1e-4)

    def update(values):
        nu.value = values["a"] ** 2

    np.testing.assert_allclose(flow.output(drag, update=update)(a), 2 * a**2 - a, atol=1e-3)
    assert nu.value == 3 and not w.x.array.any()
    with pytest.raises(rom.InputError, match="reads a part of the solution"):
        flow.field("pressure").output(drag, u=w, constants={})


@pytest.fixture(scope="module")
def slab():
    """-k T'' = q with T(0) = 0 and no flux at 1, so that T = q x (2 - x) / 2k. It has q = 2 k²."""
    V = fem.functionspace(unit_mesh("interval"), ("P", 2))
    T, q, v, c = fem.Function(V), fem.Function(V), ufl.TestFunction(V), constant(V.mesh, [5, 1])
    problem = rom.fenics.VariationalProblem(
        (c[1] * inner(grad(T), grad(v)) - inner(q, v)) * dx,
        T,
        bcs=[fem.dirichletbc(0.0, side_dofs(V, 0, 0), V)],
        parameters={"k": (1, 4)},
        constants={"k": c[1]},
        interpolate={q: 2 * c[1] ** 2},
    )
    return SimpleNamespace(model=rom.build(problem, tol=1e-4), T=T, q=q, v=v, c=c, V=V)


K = np.linspace(1, 4, 7)[:, None]


def test_forms_follow_the_parameters_of_their_problem(slab, tmp_path):
    T, q, v, c = slab.T, slab.q, slab.v, slab.c
    before = [T.x.array.copy(), q.x.array.copy(), c.value.copy()]
    flux = -c[1] * v.dx(0) * ufl.FacetNormal(slab.V.mesh)[0] * ds
    forms = {"flux": flux, "work": q * v * dx, "energy": c[1] * T.dx(0) ** 2 * dx}
    outputs = slab.model.output(forms)
    np.testing.assert_allclose(outputs(K), [2, 4 / 3, 4 / 3] * K ** [2, 3, 3], rtol=1e-3)
    assert outputs.report.converged and list(outputs.report.fields) == list(forms)
    for now, then in zip([T.x.array, q.x.array, c.value], before, strict=True):
        np.testing.assert_array_equal(now, then)
    slab.model.save(tmp_path / "m.rom")
    loaded = rom.load(tmp_path / "m.rom").output(forms["energy"])
    np.testing.assert_allclose(loaded(K), 4 / 3 * K**3, rtol=1e-3)


def test_what_is_linear_in_the_solution_alone_is_exact(slab):
    output = slab.model.output(slab.c[0] * slab.T * dx)
    middle = slab.model.output(points=[[0], [0.5], [1]])(K)  # Simpson's rule is exact for T
    np.testing.assert_allclose(output(K)[:, 0], 5 * middle @ [1, 4, 1] / 6, rtol=1e-7)
    assert "fit" not in output.report.reason
    hot = slab.model.output(ufl.conditional(ufl.gt(slab.T, -1), 1, 0) * dx)
    np.testing.assert_allclose(hot(K), 1)


def test_the_largest_von_mises_stress():
    V = fem.functionspace(unit_mesh("triangle"), ("P", 1, (2,)))
    u, E = fem.Function(V), constant(V.mesh)
    strain = ufl.sym(grad(u))
    mises = fem.Expression(
        E * ufl.sqrt(1.5 * inner(ufl.dev(strain), ufl.dev(strain))), np.array([[0.3, 0.3]])
    )
    cells = np.arange(18, dtype=np.int32)

    def solve(mu):
        E.value = mu[0]
        u.interpolate(lambda x: [x[0] ** 2 / mu[0], (mu[0] - 1) * x[1] ** 2 * x[0]])
        return u

    def largest(dofs, mu):
        return mises.eval(V.mesh, cells).max()

    model = rom.build(rom.Problem(solve, {"E": (1, 4)}, norm="H1"), tol=1e-3)
    peak = model.output(largest, u=u, constants={"E": E})
    assert relative(peak(K), [[largest(solve(mu), mu)] for mu in K]) < 2e-3


def test_a_subspace_stands_for_its_part_of_the_unknown():
    P1 = element("P", "interval", 1)
    W = fem.functionspace(unit_mesh("interval"), mixed_element([P1, P1]))
    w, k = fem.Function(W), constant(W.mesh)
    F = inner(w - ufl.as_vector([k, k**2]), ufl.TestFunction(W)) * dx
    options = {"parameters": {"k": (1, 4)}, "constants": {"k": k}, "norm": "L2"}
    whole = rom.build(rom.fenics.VariationalProblem(F, w, names=["c", "d"], **options), tol=1e-5)
    square = w[1] ** 2 * dx
    np.testing.assert_allclose(whole.output(w.sub(1) * dx)(K), K**2, rtol=1e-3)
    np.testing.assert_allclose(whole.field(1).output(square)(K), K**4, rtol=1e-3)
    with pytest.raises(rom.InputError, match="reads a part of the solution"):
        whole.field(0).output(square)
    part = rom.build(rom.fenics.VariationalProblem(F, w, subspace=1, **options), tol=1e-5)
    for model in (part, whole):
        np.testing.assert_allclose(model.output(square)(K), K**4, rtol=1e-3)
    rom.fenics.VariationalProblem(F, w, subspace=0, **options)
    with pytest.raises(rom.InputError, match="Several parts"):
        part.output(square)


def test_a_blocked_problem_on_a_submesh_with_filled_data():
    bar = unit_mesh("interval", 4)
    half, cells = mesh.create_submesh(bar, 1, np.arange(2, dtype=np.int32))[:2]
    spaces = [fem.functionspace(own, ("P", 1)) for own in (bar, half)]
    (c, d), g = map(fem.Function, spaces), fem.Function(spaces[0])
    v, w = map(ufl.TestFunction, spaces)

    def fill(values):
        g.x.array[:] = values["k"]

    problem = rom.fenics.VariationalProblem(
        [inner(c - g, v) * dx(bar), inner(d - 2 * c, w) * dx(half)],
        [c, d],
        parameters={"k": (1, 4)},
        update=fill,
        entity_maps=[cells],
    )
    outputs = rom.build(problem, tol=1e-5).output([g * (c + d) * dx(half), c * d * dx(half)])
    np.testing.assert_allclose(outputs(K), K**2 * [1.5, 1], rtol=1e-3)


TIMES = np.linspace(0, 1, 5)


@pytest.fixture(scope="module")
def growing():
    """A number, c = t x on a bar of length 1 + a t, and d = a on its left half."""
    bar = unit_mesh("interval", 4)
    half = mesh.create_submesh(bar, 1, mesh.locate_entities(bar, 1, lambda x: x[0] < 0.6))[0]
    c, d = (fem.Function(fem.functionspace(own, ("P", 1))) for own in (bar, half))
    rest = [own.geometry.x.copy() for own in (bar, half)]

    def solve(mu):
        for t in TIMES:
            bar.geometry.x[:], half.geometry.x[:] = (x * (1 + mu[0] * t) for x in rest)
            c.interpolate(lambda x, t=t: t * x[0])
            d.x.array[:] = mu[0]
            yield {"level": t, "c": c, "d": d}

    model = rom.build(rom.Problem(solve, {"a": (1, 4)}, times=TIMES), tol=1e-4)
    return SimpleNamespace(model=model, c=c, d=d, bar=bar)


def test_forms_on_meshes_that_move_in_time(growing):
    c, d, t, length = growing.c, growing.d, constant(growing.bar), 1 + K * TIMES
    before = growing.bar.geometry.x.copy()
    outputs = growing.model.output([c * dx, d**2 * dx, t * dx], constants={"t": t})
    true = [TIMES * length**2 / 2, K**2 * length / 2, TIMES * length]
    for found, own in zip(np.moveaxis(outputs(K), 2, 0), true, strict=True):
        assert relative(found, own) < 5e-4
    np.testing.assert_array_equal(growing.bar.geometry.x, before)
    assert 0 < outputs.report.error < 5e-4
    last = growing.model.at(1).field("d").output(d**2 * dx)
    assert relative(last(K), true[1][:, -1:]) < 5e-4


def test_probes_stay_where_they_are_while_the_mesh_moves(growing):
    found = growing.model.output(points=[[0.1], [0.5]])(K)
    true = np.broadcast_arrays(0.1 * TIMES, K, 0.5 * TIMES, K)
    np.testing.assert_allclose(found, np.stack(true, axis=2), atol=2e-3)
    with pytest.raises(rom.InputError, match=r"outside the mesh of 'd' at a=1.0, t=0.*field="):
        growing.model.output(points=[[0.9]])
    with pytest.raises(rom.InputError, match="'level' has no mesh"):
        growing.model.output(points=[[0.9]], field="level")


def test_a_linear_form_with_a_parameter_is_assembled_once_for_all_times():
    V = fem.functionspace(unit_mesh("interval", 4), ("P", 1))
    c, d, k, times = fem.Function(V, name="c"), fem.Function(V, name="d"), constant(V.mesh), TIMES

    def solve(mu):
        for t in times:
            c.x.array[:], d.x.array[:] = t * mu[0], t / mu[0]
            yield [c, d]

    model, seen = rom.build(rom.Problem(solve, {"k": (1, 4)}, times=times), tol=1e-4), []

    def update(values):
        seen.append(values["k"])
        k.value = values["k"]

    output = model.output(k * (c - 2 * d) * dx, update=update)
    assert relative(output(K)[..., 0], (K**2 - 2) * times) < 5e-4
    assert np.median(np.unique(seen, return_counts=True)[1]) < len(times)
    with pytest.raises(rom.InputError, match="'c', 'd' all fit"):
        model.output(ufl.TestFunction(V) * dx)
