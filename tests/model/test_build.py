"""`rom.build` on analytic fields, whose true error is computed apart."""

import numpy as np
import pytest
from random_fields import KINDS, random_field, true_error
from scipy import sparse

import rom
from rom.problem.black_box import BlackBox

X = np.linspace(0, 1, 40)


def problem_of(field, dimension, calls=None):
    def solve(point):
        if calls is not None:
            calls.append(tuple(point))
        return field(point[None])[0]

    return rom.Problem(solve, {f"p{k}": (0, 1) for k in range(dimension)})


def wave(points):
    return np.sin(3 * points[:, :1] + 2 * X * points[:, -1:])


@pytest.mark.filterwarnings("ignore:Every solve gave zero")
@pytest.mark.parametrize("number", range(len(KINDS)))
def test_converged_means_within_the_tolerance(number):
    dimension, scale = 2 + number % 3, [1e-12, 1.0, 1e12][number % 3]
    unscaled = random_field(KINDS[number], dimension, np.random.default_rng(number))
    calls = []

    def field(points):
        return scale * unscaled(points)

    model = rom.build(problem_of(field, dimension, calls), tol=1e-2, max_solves=400)
    assert model.report.converged
    assert model.report.error <= model.report.error_bound <= 1e-2
    assert true_error(model, field) <= 1e-2
    assert model.report.solves == len(calls) == len(set(calls))
    np.testing.assert_array_equal(model.samples, calls)


@pytest.mark.parametrize("face", [0, 1])
def test_a_layer_without_a_trace_in_the_bulk_is_found(face):
    def field(points):
        return wave(points) + 5 * np.exp(-abs(points[:, 1:2] - face) / 2e-5)

    model = rom.build(problem_of(field, 3), tol=2e-3)
    assert model.report.converged
    assert true_error(model, field) <= 2e-3


HARD = {
    "root": (1, 1e-6, lambda p: np.sqrt(p) * X),
    "fast wave": (1, 1e-6, lambda p: np.sin(120 * p * X)),
    "resonances": (1, 1e-3, lambda p: 1 / (X[8::8] ** 2 - p**2 + 2e-3j)),
    "linear": (4, 1e-10, lambda p: p @ np.sin(np.outer([1, 2, 3, 4], X))),
}


@pytest.mark.parametrize("name", HARD)
def test_fields_that_mislead_the_kernel(name):
    dimension, tol, field = HARD[name]
    model = rom.build(problem_of(field, dimension), tol=tol, max_solves=900)
    assert model.report.converged and model.report.solves < 400
    assert true_error(model, field) <= tol


def test_a_thin_inner_layer_is_resolved_as_a_rule():
    def field(points):
        return np.tanh((points - 0.3008) / 1e-3) * X + np.cos(points * X)

    problem = problem_of(field, 1)
    models = [rom.build(problem, tol=1e-2, max_solves=900, seed=seed) for seed in range(5)]
    assert all(model.report.converged and model.report.solves < 400 for model in models)
    # Rarely, no held-out point falls into the layer (docs/limits.md). Rounding decides when.
    errors = sorted(true_error(model, field) for model in models)
    assert errors[-2] <= 1e-2 and errors[-1] <= 3e-2


@pytest.mark.parametrize("seed", range(4))
def test_equal_values_at_opposite_faces_do_not_hide_an_axis(seed):
    def ishigami(points):
        x, y, z = np.pi * (2 * points.T - 1)
        return (np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2)[:, None]

    model = rom.build(problem_of(ishigami, 3), tol=1e-4, max_solves=250, seed=seed)
    assert true_error(model, ishigami) <= 1e-4


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_squares_of_extreme_fields_stay_in_range(scale):
    model = rom.build(problem_of(lambda points: scale * wave(points), 1), tol=1e-5)
    np.testing.assert_allclose(model([0.3]) / scale, wave(np.array([[0.3]]))[0], atol=1e-4)


def test_a_jump_along_one_axis_is_located():
    def field(points):
        return wave(points) + (points > 0.37)

    with pytest.warns(rom.RomWarning, match=r"near p0=0\.3[67].*discontinuity"):
        model = rom.build(problem_of(field, 1), tol=1e-4, max_solves=150)
    assert not model.report.converged
    assert true_error(model, field) <= model.report.error_bound


def test_a_smooth_field_reaches_ten_digits():
    model = rom.build(problem_of(wave, 2), tol=1e-10)
    assert model.report.converged
    assert true_error(model, wave) <= 1e-10


def test_the_cost_is_far_from_exponential_in_the_number_of_parameters():
    field = random_field("smooth", 16, np.random.default_rng(0))
    model = rom.build(problem_of(field, 16), tol=1e-2, max_solves=200)
    assert model.report.converged
    assert true_error(model, field) <= 1e-2


def test_the_error_is_in_the_problems_norm_for_complex_fields_on_a_log_axis():
    weights = np.r_[np.full(20, 1e8), np.ones(20)]

    def field(w):
        return np.where(X < 0.5, 1e-4 / (1 + 1j * w * X), 1.0)

    parameters = {"w": rom.Parameter(1e-2, 1e3, scale="log")}
    problem = rom.Problem(lambda mu: field(mu[0]), parameters, gram=sparse.diags(weights))
    model = rom.build(problem, tol=1e-4)
    w = np.logspace(-2, 3, 999)[:, None]
    error = np.sum(weights * abs(model(w) - field(w)) ** 2) / np.sum(weights * abs(field(w)) ** 2)
    assert model.report.converged
    assert np.sqrt(error) <= 1e-4
    gram = model.basis * weights @ model.basis.conj().T
    np.testing.assert_allclose(gram, np.eye(len(gram)), atol=1e-10)


@pytest.mark.parametrize("budget", [2, 9, 40, 110])
def test_a_spent_budget_gives_a_model_and_a_warning(budget):
    field, calls = random_field("moving bump", 3, np.random.default_rng(1)), []
    with pytest.warns(rom.RomWarning, match="budget"):
        model = rom.build(problem_of(field, 3, calls), tol=1e-9, max_solves=budget)
    assert not model.report.converged
    assert model.report.solves == len(calls) <= budget
    assert true_error(model, field) <= model.report.error_bound


@pytest.mark.parametrize("budget", [3, 30, 70])
@pytest.mark.parametrize("seed", range(3))
def test_a_field_that_is_zero_almost_everywhere_claims_nothing(budget, seed):
    def field(points):
        return 1e12 * (points.sum(axis=1, keepdims=True) < 0.02)

    with pytest.warns(rom.RomWarning) as caught:
        model = rom.build(problem_of(field, 2), tol=0.05, max_solves=budget, seed=seed)
    assert len(caught) == 1
    assert model.report.error_bound > 0.05


def test_a_discontinuity_is_named():
    def field(points):
        return wave(points) + (points.sum(axis=1, keepdims=True) > 0.8)

    with pytest.warns(rom.RomWarning, match="discontinuity"):
        model = rom.build(problem_of(field, 2), tol=1e-4, max_solves=400)
    assert not model.report.converged
    assert true_error(model, field) < 0.25


def test_a_noisy_solver_is_named_and_smoothed():
    rng = np.random.default_rng(0)
    noisy = problem_of(lambda points: wave(points) + 1e-2 * rng.normal(size=len(X)), 2)
    with pytest.warns(rom.RomWarning, match="noisy"):
        model = rom.build(noisy, tol=1e-4, max_solves=600)
    assert not model.report.converged
    assert model.report.solves < 400
    assert true_error(model, wave) < 1e-2


def test_no_accuracy_beyond_the_solvers_own_is_claimed(monkeypatch):
    problem = problem_of(wave, 1)
    monkeypatch.setattr(BlackBox, "accuracy", 1e-5)
    with pytest.warns(rom.RomWarning, match="trusted only to 1e-05"):
        model = rom.build(problem, tol=1e-8)
    assert not model.report.converged
    assert true_error(model, wave) <= model.report.error_bound


def test_a_tighter_tolerance_reuses_the_looser_ones_solves(tmp_path):
    field, calls = random_field("moving bump", 2, np.random.default_rng(2)), []
    loose = rom.build(problem_of(field, 2, calls), tol=1e-3, store=tmp_path / "s.db")
    tight = rom.build(problem_of(field, 2, calls), tol=1e-5, store=tmp_path / "s.db")
    assert len(calls) - len(set(calls)) == 4  # the check of the store
    assert len(calls) <= tight.report.solves + 48 < tight.report.solves + loose.report.solves
    alone = rom.build(problem_of(field, 2), tol=1e-5)
    np.testing.assert_array_equal(tight([0.3, 0.4]), alone([0.3, 0.4]))


@pytest.mark.parametrize(
    "options",
    [{"tol": 0}, {"tol": 1.5}, {"tol": np.nan}, {"max_solves": 1}, {"seed": -1}, {"batch": 0}],
)
def test_bad_options_are_refused_before_any_solve(options):
    calls = []
    with pytest.raises(rom.InputError, match=next(iter(options))):
        rom.build(problem_of(wave, 2, calls), **options)
    assert not calls


def test_every_way_to_evaluate_agrees():
    model = rom.build(problem_of(wave, 2), tol=1e-5)
    points = np.random.default_rng(0).random((5000, 2))
    np.testing.assert_allclose(model(points), wave(points), atol=1e-3)
    np.testing.assert_allclose(model.decode(model.encode(points)), model(points), atol=1e-13)
    a, b = points[-1]
    for value in (model(p1=b, p0=a), model({"p1": b, "p0": a}), model.decode(model.encode([a, b]))):
        np.testing.assert_allclose(value, model(points)[-1], atol=1e-13)
    assert model(points[:0]).shape == (0, len(X))
    with pytest.raises(rom.InputError, match="outside"):
        model([1.01, 0.5])
    beyond = np.array([[1.01, 0.5]])
    np.testing.assert_allclose(model(beyond, extrapolate=True), wave(beyond), atol=2e-3)
