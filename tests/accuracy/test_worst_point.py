"""The worst point is known, and `pointwise=True` holds it to the tolerance."""

import itertools

import numpy as np
import pytest

import rom
from benchmarks.families import problem_of
from benchmarks.several_fields import SeveralFields
from benchmarks.worst_point import boundary_points

pytestmark = pytest.mark.filterwarnings("error::rom.RomWarning")
X = np.linspace(0, 1, 12)


def corner(p):
    """Its thin layer hardly counts in the mean."""
    return np.cos(X * p[:, 2:]) + X / (1 + 3e3 * p[:, :1] + 30 * (1 - p[:, 1:2]))


def decay(p):
    return np.exp(-6 * p[:, :1]) * np.sin(1 + 3 * X * p[:, 1:2])


def errors_at(model, field, points):
    exact = field(points)
    return np.linalg.norm(model(points) - exact, axis=1) / np.linalg.norm(exact, axis=1)


def test_the_worst_error_is_real_and_near_the_worst_of_the_boundary():
    model = rom.build(problem_of(corner, 3), 1e-2)
    report = model.report
    assert set(itertools.product([0, 1], repeat=3)) <= set(map(tuple, model.samples))
    assert errors_at(model, corner, np.array([report.worst_point])) == pytest.approx(
        report.worst_error
    )
    assert report.worst_error > errors_at(model, corner, boundary_points(3)).max() / 4
    assert report.worst_error > 3 * report.error
    for summary in str(report), str(model), repr(model), model._repr_html_():
        assert f"{report.worst_error:.2e}" in summary
    assert f"at (p0={report.worst_point[0]:.4g}, p1=" in str(model)


@pytest.mark.parametrize(("field", "dimension"), [(corner, 3), (decay, 2)])
def test_a_pointwise_tolerance_holds_at_fresh_points(field, dimension):
    model = rom.build(problem_of(field, dimension), 1e-2, pointwise=True)
    assert model.report.converged and model.report.worst_error <= 1e-2
    inside = np.random.default_rng(0).random((1000, dimension)) ** 3
    assert errors_at(model, field, np.r_[boundary_points(dimension), inside]).max() <= 2e-2


def test_where_the_solution_vanishes_the_floor_holds():
    def field(p):
        return np.sin(p[:, :1] * (1 + X)) / (0.2 + p[:, 1:])

    model, points = rom.build(problem_of(field, 2), 1e-2, pointwise=True), boundary_points(2)
    size = np.sqrt(np.mean(field(np.random.default_rng(0).random((4000, 2))) ** 2) * len(X))
    assert model.report.converged
    assert np.linalg.norm(model(points[points[:, 0] == 0]), axis=1).max() <= 2e-2 * 1e-3 * size


def test_a_refined_model_stays_pointwise():
    def finer(p):
        return np.repeat(decay(p), 2, axis=1)

    coarse = rom.build(problem_of(decay, 2), 3e-3, pointwise=True)
    model = coarse.refine(problem_of(finer, 2), 1e-2)
    assert model.report.converged and model.report.pointwise
    assert errors_at(model, finer, boundary_points(2)).max() <= 2e-2


def test_a_pointwise_tolerance_that_is_missed_names_the_point():
    def field(p):
        return np.cos(p * X) + 1e20 * (p == 1)

    with pytest.warns(rom.RomWarning, match=r"not confirmed.* at p0=1\b.*move the range's end"):
        model = rom.build(problem_of(field, 1), pointwise=True)
    assert not model.report.converged and model.report.error <= model.report.error_bound
    assert errors_at(model, field, np.linspace(0, 0.999, 99)[:, None]).max() < 2e-3


def test_a_large_field_does_not_hide_the_worst_point_of_a_small_one():
    problem = SeveralFields([lambda p: 1e9 * (1 + p[:, :1] * X), corner], 3)
    model = rom.build(problem, 1e-2)
    worst = errors_at(model.field(1), corner, boundary_points(3)).max()
    assert worst / 4 < model.report.worst_error < 4 * worst


def _raises():
    raise ZeroDivisionError


@pytest.mark.parametrize(
    "end", [_raises, lambda: X * np.nan, lambda: X[:3], lambda: 1e300 * X, lambda: 1j * X]
)
def test_a_solver_that_degenerates_at_the_very_end_builds_the_same_model(end):
    calls = []

    def solve(mu):
        calls.append(mu)
        return end() if mu[0] == 0 else decay(mu[None])[0]

    model, sound = (
        rom.build(problem) for problem in (rom.Problem(solve, BOX), problem_of(decay, 2))
    )
    assert model.report.converged and model.report.solves == len(calls) == sound.report.solves
    np.testing.assert_allclose(model([0.3, 0.6]), sound([0.3, 0.6]), rtol=1e-13)
    assert model.report.fields["u"] == pytest.approx(sound.report.fields["u"])
    assert "failed at" in model.report.reason or model.report.worst_error > 0.5


BOX = {"p0": (0, 1), "p1": (0, 1)}


def test_a_worker_that_dies_at_the_very_end_is_passed_over(tmp_path):
    def solve(mu):
        import os

        return os._exit(3) if mu[0] == 0 else np.cos(mu[0] * np.arange(4))

    for _ in range(2):
        model = rom.build(rom.Problem(solve, {"a": (0, 1)}), workers=2, store=tmp_path / "s.db")
        assert model.report.converged and "failed at 1 " in model.report.reason


def test_pointwise_must_be_a_bool():
    with pytest.raises(rom.InputError, match="pointwise must be True or False"):
        rom.build(problem_of(decay, 2), pointwise="no")
