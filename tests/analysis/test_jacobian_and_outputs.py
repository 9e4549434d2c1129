"""Derivatives against differences, and outputs against products with the whole field."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from separable_models import draw, random_model
from synthetic_models import quadratic
from transient_cases import TIMES, X, cooling, history, points, relative

import rom
from rom.problem.parameters import Box

pytestmark = pytest.mark.filterwarnings("error::rom.RomWarning")

BOX = Box({"a": (-3, 5), "k": rom.Parameter(1e-4, 1e2, scale="log"), "c": (1e6, 2e6)})


@pytest.mark.parametrize("kind", [float, complex])
def test_the_jacobian_agrees_with_differences(kind):
    rng = np.random.default_rng(0)
    model = dataclasses.replace(random_model(rng, (3, 4, 2), 0.6, kind), parameters=BOX)
    points = np.vstack([BOX.from_unit(rng.random((5, 3))), [7, 1e3, 0.5e6]])
    jacobians = model.jacobian(points, extrapolate=True)
    assert jacobians.shape == (6, 7, 3)
    for point, jacobian in zip(points, jacobians, strict=True):
        steps = np.diag(1e-6 * point)
        change = model(point + steps, extrapolate=True) - model(point - steps, extrapolate=True)
        np.testing.assert_allclose(jacobian, change.T / (2e-6 * point), rtol=1e-6)


@pytest.mark.parametrize(("a", "kappa"), [(0, 1), (0.6, 7), (2, 100)])
def test_the_jacobian_in_closed_form(a, kappa):
    expected = [[0, 0], [2 * a, 0], [np.log10(kappa), a / (kappa * np.log(10))], [0, 0]]
    np.testing.assert_allclose(quadratic().jacobian(a=a, κ=kappa), expected, atol=1e-13)
    with pytest.raises(rom.InputError, match="outside"):
        quadratic().jacobian([3, kappa])


@pytest.mark.parametrize("form", [np.array, list, sparse.coo_matrix, aslinearoperator])
@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("count", [1, 3, 12])
def test_outputs(form, kind, count, tmp_path):
    rng = np.random.default_rng(1)
    model, matrix = random_model(rng, (3, 2), kind=kind), draw(rng, (count, 7), kind)
    model.output(form(matrix)).save(tmp_path / "outputs.rom")
    outputs = rom.load(tmp_path / "outputs.rom")
    points = rng.random((5, 2))
    np.testing.assert_allclose(outputs(points), model(points) @ matrix.T)
    np.testing.assert_allclose(outputs.mean(), matrix @ model.mean())
    assert outputs.basis.shape == (min(count, 4), count)  # nothing of the size of the field
    identity = np.eye(len(outputs.basis))
    np.testing.assert_allclose(outputs.basis @ outputs.basis.conj().T, identity, atol=1e-14)


def test_small_outputs_keep_their_digits_beside_large_ones():
    rng = np.random.default_rng(2)
    model = random_model(rng, (3, 2))
    matrix = np.array([0, 1e-20, 1, 1e20, 1e-20, 1, 1e20])[:, None] * rng.normal(size=(7, 7))
    np.testing.assert_allclose(model.output(matrix)([0.2, 0.4]), matrix @ model([0.2, 0.4]))


def test_outputs_claim_no_accuracy():
    outputs = quadratic().output([0, 1, 0, 0]).output([[2.0]])
    assert outputs([1.5, 3]) == pytest.approx([4.5])
    report = outputs.report
    assert math.isnan(report.error) and math.isnan(report.error_bound)
    assert not report.converged and not report.history
    assert "another model, whose error is 2.00e-04" in str(outputs)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((4, 2)), r"\(k, 4\).*\(4, 2\)"),
        (np.ones((0, 4)), r"\(0, 4\)"),
        ([[1, 2, 3, 4], [1]], "differ in length"),
        ("flux", "'flux'"),
        ([[1, np.nan, 0, 0]], "NaN"),
        (None, "either"),
    ],
)
def test_bad_matrices(matrix, message):
    with pytest.raises(rom.InputError, match=message):
        quadratic().output(matrix)


def test_probes_need_a_mesh():
    with pytest.raises(rom.InputError, match="needs a mesh"):
        quadratic().output(points=[[0, 0]])


def decay(mu):
    """A temperature in kelvin on a 2 × 3 grid."""
    return 300 + np.exp(-mu[0] * np.linspace(0.5, 3, 6)).reshape(2, 3) / (1 + mu[1])


DECAY = {"a": (0.2, 2), "b": (0, 3)}
POINTS = points(200, DECAY)
SOLVED = np.array([decay(mu) for mu in POINTS])


@pytest.fixture(scope="module")
def plate():
    return rom.build(rom.Problem(decay, DECAY), tol=1e-4)


@pytest.fixture(scope="module")
def rod():
    return rom.build(cooling(), tol=1e-3)


def test_each_output_is_fitted_on_its_own_scale(plate, tmp_path):
    def wanted(dofs, mu):
        return {"peak": dofs.max(), "tiny": 1e-12 * np.sin(mu[0]) * (dofs[:, 1:] - 300) ** 2}

    outputs = plate.output(wanted)
    assert outputs.report.solves == plate.report.solves
    outputs.save(tmp_path / "outputs.rom")
    loaded, true = rom.load(tmp_path / "outputs.rom"), list(map(wanted, SOLVED, POINTS))
    assert (
        relative(loaded.field("peak")(POINTS)[:, 0] - 300, [t["peak"] - 300 for t in true]) < 1e-3
    )
    error = relative(loaded.field("tiny")(POINTS), [t["tiny"] for t in true])
    assert error < 2e-3 and error / 4 < loaded.report.fields["tiny"].error < 4 * error


def test_fitted_outputs_calibrate(plate):
    def wanted(dofs, mu):
        return np.log(dofs[:, 0] - 300) * [1, mu[0]]

    found = plate.output(wanted).calibrate(wanted(decay([0.5, 1]), [0.5]), noise=1e-3)
    np.testing.assert_allclose(found.parameters, [0.5, 1], rtol=2e-2)


def test_linear_outputs_have_their_own_errors(plate):
    weights = np.zeros((3, 2, 3))
    weights[0], weights[1, 1, 1:] = 1, [1, -1]
    outputs, true = plate.output(weights), np.tensordot(SOLVED, weights, [(1, 2), (1, 2)])
    total, drop, nothing = outputs.report.fields.values()
    assert total.error < 1e-5 and nothing == (0, 0, 0)
    error = relative(outputs(POINTS)[:, 1], true[:, 1])
    assert error / 4 < drop.error < 4 * error
    assert len(outputs.plot().axes) == 1
    assert outputs.output([0, 2, 0]).report.error == pytest.approx(drop.error)
    assert plate.output(weights[1], tol=10 * drop.error_bound).report.converged
    strict = plate.output(weights[1], tol=drop.error / 2).report
    assert not strict.converged and "do not confirm the tolerance for output_0" in strict.reason


def test_constants_zeros_and_rounding_come_out_right(plate):
    def wanted(dofs, mu):
        flat = dofs.ravel()
        return [7, 0, flat.sum() - flat[::-1].sum(), np.sin(mu[0]) ** 2 + np.cos(mu[0]) ** 2 - 1]

    outputs = plate.output(wanted)
    np.testing.assert_allclose(outputs(POINTS), [[7, 0, 0, 0]] * len(POINTS), rtol=1e-12)
    assert outputs.report.converged and not outputs.sobol().total.any()
    assert not plate.output(lambda dofs, mu: 0.0)(POINTS).any()


def test_a_jump_costs_a_bounded_effort_and_is_not_called_converged():
    model = rom.build(rom.Problem(lambda mu: np.exp(mu), {"a": (0, 1)}), tol=1e-6)
    calls = []
    with pytest.warns(rom.RomWarning, match="fit of output_0 misses") as caught:
        steps = model.output(lambda dofs, mu: calls.append(1) or np.floor(20 * dofs))
    assert "solve" not in str(caught[0].message) and len(caught) == 1
    assert len(calls) < 500 and not steps.report.converged


def test_a_loaded_model_gives_no_measured_error():
    outputs = quadratic().output(lambda dofs, mu: dofs[1] * mu[0], tol=1e-5)
    assert outputs([1.5, 3]) == pytest.approx([1.5**3], rel=1e-4)
    assert math.isnan(outputs.report.error) and not outputs.report.converged
    assert "2.00e-04. The fit to" in outputs.report.reason


def test_a_mixed_list_over_time_keeps_its_linear_outputs_exact(rod):
    sensors, mus = np.eye(len(X))[[5, 20]], points(30)
    outputs = rod.output([sensors[0], lambda dofs, mu: mu[0] * dofs @ dofs, sensors[1]])
    assert outputs(mus[0]).shape == (len(TIMES), 3)
    np.testing.assert_allclose(outputs(mus)[..., [0, 2]], rod(mus) @ sensors.T, atol=1e-12)
    true = [mu[0] * (history(mu) ** 2).sum(axis=1) for mu in mus]
    error = relative(outputs(mus)[..., 1], true)
    assert error < 2e-3 and error / 4 < outputs.report.fields["output_1"].error < 4 * error
    np.testing.assert_allclose(outputs.mean()[:, [0, 2]], rod.mean() @ sensors.T, atol=1e-12)
    first = outputs.output([1, 0, 0]).sobol().first
    np.testing.assert_allclose(first, rod.output(sensors[0]).sobol().first)
    assert outputs.at(TIMES[3]).output([0, 1, 0]).report.error < 3e-3


def test_a_function_of_the_whole_history_gives_a_steady_model(rod):
    def dose(values, mu):
        return np.trapezoid(values[:, 10] ** 2, TIMES)

    output, mus = rod.output(dose, over_time=True), points(30)
    assert output.times is None
    assert relative(output(mus), [[dose(history(mu), mu)] for mu in mus]) < 2e-3
    own = rom.Problem(lambda mu: dose(history(mu), mu), rod.parameters)
    assert output.check(own, solves=16, seed=0).error < 2e-3
    assert output.refine(own, tol=3e-3).report.converged
    with pytest.raises(rom.InputError, match="call output again"):
        output.refine(cooling())


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (lambda dofs: 1, {}, r"TypeError at a=.*f\(dofs, mu\)"),
        (lambda dofs, mu: None, {}, "returned None"),
        (lambda dofs, mu: dofs[: 1 + (mu[0] > 1)], {}, "same every time"),
        (lambda dofs, mu: np.nan if mu[0] > 1.9 else 1, {}, "output_0 is NaN"),
        (lambda dofs, mu: 1, {"over_time": True}, "steady"),
        (lambda dofs, mu: 1, {"tol": 3}, "between 0 and 1"),
        (np.ones(4), {"constants": {}}, "forms and functions"),
    ],
)
def test_bad_functions(given, options, message):
    with pytest.raises(rom.InputError, match=message):
        quadratic().output(given, **options)
