"""Transient models, against a solution in closed form."""

import itertools
import warnings

import numpy as np
import pytest
from transient_cases import BOX, TIMES, X, cooling, history, points, relative, rod

import rom

POINTS = points(100)
EXACT = np.array([history(mu) for mu in POINTS])


@pytest.fixture(scope="module")
def model():
    return rom.build(cooling(), tol=1e-3)


@pytest.fixture(scope="module")
def grid():
    """Gauss points (n, n, 2), their weights (n,), and the exact histories there."""
    nodes, weights = np.polynomial.legendre.leggauss(14)
    axes = [low + (high - low) * (nodes + 1) / 2 for low, high in BOX.values()]
    return weights / 2, np.array([[history((k, a)) for a in axes[1]] for k in axes[0]])


def test_the_reported_error_is_the_true_one(model):
    error = relative(model(POINTS), EXACT)
    assert model.report.converged
    assert error < 1e-3
    assert error / 3 < model.report.error < 3 * error or error < model.report.error_bound
    np.testing.assert_array_equal(model.times, TIMES)
    np.testing.assert_allclose(model(POINTS[0]), model(POINTS[:1])[0])
    np.testing.assert_allclose(model.decode(model.encode(POINTS[:2])), model(POINTS[:2]))
    np.testing.assert_array_equal(cooling().solve(POINTS[0]), EXACT[0])


def test_more_steps_add_only_rows_of_the_factor_of_time(model):
    fine = rom.build(cooling(np.linspace(0, 0.5, 251)), tol=1e-3)
    assert len(fine.basis) <= 8
    assert fine._time.core.size <= 2 * model._time.core.size


def test_a_time_of_the_list_and_one_between(model):
    np.testing.assert_allclose(model.at(0.3)(POINTS), model(POINTS)[:, 15], atol=1e-12)
    steady = model.at(0.31)
    assert steady.times is None
    assert relative(steady(POINTS), [rod(mu, 0.31) for mu in POINTS]) < 2e-3
    assert np.isnan(steady.report.error)
    assert steady.check(rom.Problem(lambda mu: rod(mu, 0.31), BOX), seed=0).error < 2e-3
    for wrong, text in [(0.51, "outside"), ([0.1], "one time"), (np.nan, "outside")]:
        with pytest.raises(rom.InputError, match=text):
            model.at(wrong)
    with pytest.raises(rom.InputError, match="steady"):
        steady.at(0.3)


def test_moments_and_sobol_indices_agree_with_quadrature(model, grid):
    weights, exact = grid
    mean = np.einsum("i,j,ijtn->tn", weights, weights, exact)
    variance = np.einsum("i,j,ijtn->tn", weights, weights, (exact - mean) ** 2)
    assert relative(model.mean(), mean) < 1e-3
    assert relative(model.variance(), variance) < 3e-3
    for part, values in ((model, slice(None)), (model.output(np.eye(len(X))[[3, 20]]), [3, 20])):
        centred = (exact - mean)[..., values]
        effects = [np.tensordot(weights, centred, (0, axis)) for axis in (1, 0)]
        first = [weights @ (e**2).sum(axis=(1, 2)) / variance[:, values].sum() for e in effects]
        np.testing.assert_allclose(part.sobol().first, first, atol=2e-3)
        assert part.sobol().variance == pytest.approx(variance[:, values].sum(1).mean(), rel=5e-3)


def test_the_jacobian_is_that_of_the_model(model):
    mu, steps = POINTS[0], 1e-6 * np.eye(2)
    slopes = (model(mu + steps) - model(mu - steps)) / 2e-6
    np.testing.assert_allclose(model.jacobian(mu), np.moveaxis(slopes, 0, -1), atol=1e-6)
    assert model.jacobian(POINTS[:3]).shape == (3, len(TIMES), len(X), 2)


def test_the_time_series_of_one_sensor_gives_the_parameters(model):
    sensor, series = model.output(np.eye(len(X))[9]), EXACT[0][:, 9]
    assert sensor(POINTS[0]).shape == (len(TIMES), 1)
    np.testing.assert_allclose(
        sensor.calibrate(series, noise=1e-3).parameters, POINTS[0], rtol=1e-2
    )
    np.testing.assert_allclose(model.calibrate(EXACT[0]).parameters, POINTS[0], rtol=1e-2)
    with pytest.raises(rom.InputError, match=r"shape \(26, 1\)"):
        sensor.calibrate(series[1:])


def test_check_and_a_saved_model(model, tmp_path):
    model.save(tmp_path / "m.rom")
    loaded = rom.load(tmp_path / "m.rom")
    np.testing.assert_array_equal(loaded(POINTS), model(POINTS))
    error = relative(model(POINTS), EXACT)
    assert error / 2 < loaded.check(cooling(), seed=0).error < 2 * error
    with pytest.raises(rom.InputError, match="times"):
        model.check(cooling(2 * TIMES))


def test_refine_carries_a_model_to_more_points_and_more_steps():
    times, x = np.linspace(0, 0.5, 51), np.linspace(0, 1, 81)[1:-1]
    fine = rom.build(cooling(), tol=3e-4).refine(cooling(times, x), tol=1e-3)
    assert fine.report.converged
    assert relative(fine(POINTS), [history(mu, times, x) for mu in POINTS]) < 1e-3


def test_the_published_method_and_its_refinement():
    model = rom.tucker_abc(cooling(), grid=12, iterations=6, validation=30)
    assert relative(model(POINTS), EXACT) < 2 * model.report.error < 2e-2
    assert relative(model(model._nodes), [history(mu) for mu in model._nodes]) < 1e-6
    fine = model.refine(cooling(x=X[::2]))
    assert relative(fine(POINTS), EXACT[..., ::2]) < 2 * model.report.error


def test_workers_and_a_resumed_run_give_the_same_model(model, tmp_path):
    store = tmp_path / "s.db"
    first = rom.build(cooling(), tol=1e-3, store=store, workers=2)
    again = rom.build(cooling(), tol=1e-3, store=store)
    assert again.report.new_solves == 4
    for other in (first, again):
        np.testing.assert_allclose(other(POINTS), model(POINTS), atol=1e-12)
    with pytest.raises(rom.InputError, match="differs in: times"):
        rom.build(cooling(TIMES[1:]), store=store)


def test_a_store_notices_a_change_in_a_few_steps(tmp_path):
    rom.build(cooling(), tol=1e-2, store=tmp_path / "s.db")
    changed = rom.Problem(lambda mu: history(mu) * (1 + (TIMES == 0.1))[:, None], BOX, times=TIMES)
    with pytest.raises(rom.InputError, match="another solver"):
        rom.build(changed, tol=1e-2, store=tmp_path / "s.db")


def wave(mu, times):
    """It has a high rank, so that its compression depends on the tolerance."""
    return np.exp(-(((np.linspace(0, 1, 150) - times[:, None] - 0.01 * mu[0]) / 0.05) ** 2))


def test_a_much_tighter_run_solves_coarse_trajectories_again(tmp_path):
    times = np.linspace(0, 1, 200)
    problem = rom.Problem(lambda mu: wave(mu, times), {"a": (0, 1)}, times=times)
    reports = [
        rom.build(problem, tol=tol, store=tmp_path / "s.db").report for tol in (0.1, 1e-6, 1e-6)
    ]
    assert all(report.converged for report in reports)
    assert reports[1].new_solves >= reports[1].solves
    assert reports[2].new_solves <= 12


@pytest.mark.parametrize("pointwise", [False, True])
def test_each_field_meets_tol_whatever_its_units_and_offset(pointwise):
    def solve(mu):
        for t in TIMES:
            yield {"T": 300 + 0.1 * rod(mu, t), "q": 1e-9j * rod(mu, 2 * t).reshape(3, 13), "n": 2}

    model = rom.build(rom.Problem(solve, BOX, times=TIMES), tol=1e-3, pointwise=pointwise)
    assert model.report.converged
    assert model(POINTS[0]).shape == (len(TIMES), 2 * len(X) + 1)
    warm = model.field("T")(POINTS) - 300 - 0.1 * EXACT.mean(axis=0)
    assert relative(warm, 0.1 * (EXACT - EXACT.mean(axis=0))) < 1e-2
    flux = 1e-9j * np.array([history(mu, 2 * TIMES) for mu in POINTS]).reshape(100, -1, 3, 13)
    assert relative(model.field("q")(POINTS), flux) < 1e-3
    assert relative(model.at(0.1).field("q")(POINTS), flux[:, 5]) < 2e-3
    np.testing.assert_allclose(model.field("n")(POINTS[0]), 2)


def test_a_seminorm_keeps_the_level():
    difference = np.diff(np.eye(len(X)), axis=0)
    problem = rom.Problem(
        lambda mu: history(mu) + (mu[0] * TIMES)[:, None],
        BOX,
        difference.T @ difference,
        times=TIMES,
    )
    model = rom.build(problem, tol=1e-3)
    assert relative(model(POINTS), [problem.solve(mu) for mu in POINTS]) < 1e-3
    assert model.check(problem, seed=0, solves=24).error < 1e-3


@pytest.mark.parametrize("value", [0.0, 1.0])
def test_a_trajectory_that_ignores_the_parameters_is_said_to(value):
    problem = rom.Problem(lambda mu: value * history((0.2, 0.5)), BOX, times=TIMES)
    with pytest.warns(rom.RomWarning, match="Every solve gave"):
        model = rom.build(problem)
    np.testing.assert_allclose(model(POINTS[0]), value * history((0.2, 0.5)), atol=1e-4)
    np.testing.assert_allclose(model.at(0.11).variance(), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("solve", "shape"),
    [
        (lambda mu: [mu[0] * t for t in TIMES], (26, 1)),
        (lambda mu: mu[0] * TIMES, (26, 1)),
        (lambda mu: history(mu).reshape(26, 3, 13), (26, 3, 13)),
        (lambda mu: {"u": history(mu), "v": iter(mu[0] * TIMES)}, (26, 40)),
        (lambda mu: np.ma.masked_where(np.tile(X > 0.5, (26, 1)), history(mu)), (26, 39)),
    ],
)
def test_the_forms_of_a_history(solve, shape):
    problem = rom.Problem(solve, BOX, times=TIMES)
    got, want = rom.build(problem, tol=1e-2)(POINTS[0]), problem.solve(POINTS[0])
    assert got.shape == shape
    np.testing.assert_array_equal(np.ma.getmask(got), np.ma.getmask(want))
    assert relative(np.ma.filled(got, 0), np.ma.filled(want, 0)) < 2e-2


@pytest.mark.parametrize(
    ("solve", "text"),
    [
        (lambda mu: history(mu)[1:], "25 results, but there are 26 times"),
        (lambda mu: itertools.repeat(X), "more than 26 results"),
        (lambda mu: 1.0, "one result, but"),
        (lambda mu: [], "0 results"),
        (lambda mu: [X] * 26, "same Function or array"),
        (lambda mu: (X[: k + 1] for k in range(26)), "differ in length"),
        (lambda mu: (X * (np.nan if t > 0.3 else 1) for t in TIMES), "NaN"),
    ],
)
def test_a_wrong_history_is_explained(solve, text):
    with pytest.raises(rom.SolveError, match=text):
        rom.build(rom.Problem(solve, BOX, times=TIMES))


@pytest.mark.parametrize("times", [5, [], [0, 0], [1, 0], [0, np.inf], [[0, 1]], "ab"])
def test_wrong_times_are_refused(times):
    with pytest.raises(rom.InputError, match="times must"):
        rom.Problem(history, BOX, times=times)


def test_noise_that_does_not_compress_is_reported_early():
    rng, calls = np.random.default_rng(0), []

    def solve(mu):
        calls.append(mu)
        return 1 + mu[0] + 1e-3 * rng.normal(size=(30, 40_000))

    with warnings.catch_warnings(action="error"), pytest.raises(rom.RomWarning, match="compress"):
        rom.build(rom.Problem(solve, BOX, times=np.arange(30)))
    assert len(calls) == 4


def test_a_spline_through_very_uneven_times_gives_way_to_a_line():
    times = np.array([0, 0.001, 0.01, 0.1, 1, 10])
    model = rom.build(rom.Problem(lambda mu: mu[0] * -np.expm1(-5 * times), BOX, times=times))
    with pytest.warns(rom.RomWarning, match="too far apart"):
        assert model.at(8)(k=0.3, a=0) == pytest.approx(0.3, rel=5e-3)


def test_an_overwritten_initial_state_is_suspected():
    def solve(mu):
        states = [state := history(mu)[0]]
        for row in history(mu)[1:]:
            state[:] = row
            states.append(state.copy())
        return states

    with pytest.warns(rom.RomWarning, match="first result equals its last"):
        rom.Problem(solve, BOX, times=TIMES).solve(POINTS[0])


def test_a_gap_in_a_time_series_is_left_out(model):
    sensor, gap = model.output(np.eye(len(X))[9]), np.isin(np.arange(len(TIMES)), [3, 4])
    series = np.ma.masked_array(np.where(gap, 99, EXACT[0][:, 9]), gap)
    np.testing.assert_allclose(sensor.calibrate(series, noise=1e-3).parameters, POINTS[0], 1e-2)


def test_a_variation_of_seven_digits_below_the_offset_is_resolved():
    model = rom.build(rom.Problem(lambda mu: 1e5 + history(mu), BOX, times=TIMES))
    assert model.report.converged
    assert relative(model(POINTS) - 1e5 - EXACT.mean(axis=0), EXACT - EXACT.mean(axis=0)) < 1e-2
