"""Whatever a solver returns becomes a model of that form."""

from collections import namedtuple

import numpy as np
import pytest
from transient_cases import points, relative

import rom
import rom.fenics  # loads DOLFINx

# isort: split
import basix.ufl
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

BOX = {"a": (1, 2)}
POINTS = points(20, BOX)
U = np.linspace(1, 2, 6)
Pair = namedtuple("Pair", "flow level")


@pytest.mark.parametrize(
    ("solve", "shape", "fields"),
    [
        (lambda mu: mu[0] ** 2, (1,), {"u": (1,)}),
        (lambda mu: [mu[0], np.array(2.0)], (2,), {"u": (2,)}),
        (lambda mu: [[mu[0], 1], [2, 3]], (2, 2), {"u": (2, 2)}),
        (lambda mu: (U ** mu[0]).reshape(2, 3).T, (3, 2), {"u": (3, 2)}),
        (lambda mu: {"T": (U ** mu[0]).reshape(2, 3)}, (2, 3), {"T": (2, 3)}),
        (lambda mu: (U ** mu[0], U[:2] / mu[0]), (8,), {"u_0": (6,), "u_1": (2,)}),
        (lambda mu: Pair((mu * U).reshape(3, 2), mu[0]), (7,), {"flow": (3, 2), "level": (1,)}),
    ],
)
def test_a_model_has_the_solvers_shape(solve, shape, fields, tmp_path):
    problem = rom.Problem(solve, BOX)
    rom.build(problem, tol=1e-4).save(tmp_path / "m.rom")
    model = rom.load(tmp_path / "m.rom")
    assert model(a=1.5).shape == model.mean().shape == model.variance().shape == shape
    assert model.jacobian(a=1.5).shape == (*shape, 1)
    assert relative(model(POINTS), [problem.solve(mu) for mu in POINTS]) < 2e-4
    assert {name: model.field(name)(a=1.5).shape for name in model.report.fields} == fields
    assert model.calibrate(problem.solve([1.3]), noise=1e-3).parameters == pytest.approx(1.3, 1e-3)


@pytest.mark.parametrize("gram", [None, np.diag(np.arange(1.0, 13))])
def test_a_small_field_meets_tol_too(gram):
    def solve(mu):
        return {"large": 1e6 * mu * U, "small": 1e-6 * np.sin(9 * mu * U)}

    model = rom.build(rom.Problem(solve, BOX, gram), tol=1e-4)
    assert relative(model.field("small")(POINTS), 1e-6 * np.sin(9 * POINTS * U)) < 2e-4


@pytest.mark.parametrize(
    ("solve", "options", "text"),
    [
        (lambda mu: {"u" if mu[0] > 1.5 else "v": U}, {}, "same fields"),
        (lambda mu: [U, U[: 1 + (mu[0] > 1.5)]], {}, "same shape"),
        (lambda mu: U, {"norm": "H1"}, "no DOLFINx Function"),
        (lambda mu: [U, mu * U], {"gram": np.eye(6)}, "times="),
    ],
)
def test_a_result_that_fits_no_model_is_explained(solve, options, text):
    with pytest.raises(rom.SolveError, match=text):
        rom.build(rom.Problem(solve, BOX, **options))


@pytest.mark.parametrize("options", [{"norm": "H2"}, {"norm": np.eye(2)}, {"norm": {"u": 1}}])
def test_a_wrong_norm_is_refused_before_any_solve(options):
    with pytest.raises(rom.InputError, match="norm must"):
        rom.Problem(np.sin, BOX, **options)
    with pytest.raises(rom.InputError, match="either gram or norm"):
        rom.Problem(np.sin, BOX, np.eye(1), norm="L2")


def coupled(norm="H1", stretch=False, times=None):
    """A mixed Function, one on a submesh, and a number."""
    square = mesh.create_unit_square(MPI.COMM_SELF, 4, 4)
    left = mesh.create_submesh(square, 2, mesh.locate_entities(square, 2, lambda x: x[0] < 0.6))[0]
    parts = [basix.ufl.element("P", "triangle", k, shape=s) for k, s in ((2, (2,)), (1, ()))]
    w = fem.Function(fem.functionspace(square, basix.ufl.mixed_element(parts)), name="w")
    c, start = fem.Function(fem.functionspace(left, ("P", 1)), name="c"), square.geometry.x.copy()

    def state(mu, t=1.0):
        if stretch:
            square.geometry.x[:, 0] = start[:, 0] * (1 + t * mu[0] ** 2)
        w.sub(0).interpolate(lambda x: np.sin(t * mu[0] * x[:2]))
        w.sub(1).interpolate(lambda x: 1e5 * x[0] / mu[0])
        c.interpolate(lambda x: 1e-5 * np.exp(t * mu[0] * x[1]))
        return [w, c, mu[0]]

    def solve(mu):
        return state(mu) if times is None else (state(mu, t) for t in times)

    return rom.Problem(solve, BOX, norm=norm, times=times), state


@pytest.mark.parametrize("times", [None, [0.0, 0.5, 1.0]])
def test_functions_bring_their_names_and_their_norms(times):
    norm = {"w": "H1", "c": lambda u, v: ufl.inner(u, v) * ufl.dx}
    problem, state = coupled(norm, times=times)
    model = rom.build(problem, tol=1e-4)
    assert list(model.report.fields) == ["w_0", "w_1", "c", "u_2"]
    last = model if times is None else model.at(1)
    w, c, _ = state([1.3])
    for name, own, kind in [("w_0", w.sub(0).collapse(), "H1"), ("c", c, "L2")]:
        field, gram = last.field(name), rom.fenics.gram_matrix(own.function_space, kind)
        assert relative(field(a=1.3), own.x.array) < 3e-4
        np.testing.assert_allclose(
            field.basis @ gram @ field.basis.T, np.eye(len(field.basis)), 0, 1e-9
        )


def test_a_lone_function_still_answers_to_u():
    square = mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
    T = fem.Function(fem.functionspace(square, ("P", 1)), name="T")
    model = rom.build(rom.Problem(lambda mu: T.interpolate(lambda x: mu[0] + x[0]) or T, BOX))
    assert list(model.report.fields) == ["T"]
    assert model.report.fields["u"] == model.report.fields["T"]
    np.testing.assert_array_equal(model.field("u")(a=1), model(a=1))


def learnt_points(model, mu):
    """The coordinates of all meshes of a steady model."""
    return model._mesh_points() + model._expansion(model.parameters.to_unit(mu)) @ model._motion


@pytest.mark.parametrize("times", [None, [0.0, 0.5, 1.0]])
def test_the_motion_of_a_mesh_is_learnt_and_stored(times, tmp_path):
    def make():
        return coupled(stretch=True, times=times)[0]

    model = rom.build(make(), tol=1e-4, store=tmp_path / "s.db")
    assert model.report.fields["mesh coordinates"].error < 1e-4
    again = rom.build(make(), tol=1e-4, store=tmp_path / "s.db")
    assert again.report.new_solves <= 5
    np.testing.assert_allclose(again(POINTS), model(POINTS), rtol=1e-9, atol=1e-9)
    again.save(tmp_path / "m.rom")
    loaded = rom.load(tmp_path / "m.rom")
    assert loaded.check(make(), solves=12, seed=1).fields["mesh coordinates"].error < 3e-4
    last = (loaded if times is None else loaded.at(1)).field("w_1")
    want = coupled(stretch=True)[1]([1.3])[0].function_space.mesh.geometry.x[:, :2].ravel()
    np.testing.assert_allclose(learnt_points(last, np.array([1.3]))[: len(want)], want, atol=1e-3)
