"""The choice of points, against dense computations."""

import numpy as np
import pytest
from gaussian_processes import both_forms, kernel_matrix, noisy_kernel_matrix, random_fit

from rom.regression import tuning
from rom.regression.design import Candidates, initial_design
from rom.regression.posterior import Uncertainty


def gauss_grid(count=60):
    """Gauss points on the unit square, graded towards the ends."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    angles = np.pi * (nodes + 1) / 2
    t, weights = (1 - np.cos(angles)) / 2, weights * np.sin(angles) * np.pi / 4
    return np.dstack(np.meshgrid(t, t)).reshape(-1, 2), np.outer(weights, weights).ravel()


@both_forms
def test_each_pick_removes_the_most_integrated_variance(monkeypatch, entries):
    monkeypatch.setattr(tuning, "EXPLORATION", 0.0)
    fit, (grid, volumes) = random_fit(3, entries=entries), gauss_grid()
    candidates = Candidates(fit, 4, np.random.default_rng(0))
    pool, taken = candidates.unit, fit.unit
    correction = Uncertainty(fit, pool).loo_errors + tuning.LOO_FLOOR
    for pick in candidates.integrated_variance_design(candidates.count)[0]:
        cross = kernel_matrix(fit, taken, pool)
        weights = np.linalg.solve(noisy_kernel_matrix(fit, taken), cross)
        covariance = kernel_matrix(fit, grid, pool) - kernel_matrix(fit, grid, taken) @ weights
        variances = noisy_kernel_matrix(fit, pool).diagonal() - np.sum(cross * weights, axis=0)
        gains = volumes @ covariance**2 / variances * correction
        assert gains[pick] == pytest.approx(gains.max(), rel=1e-4)
        taken = np.r_[taken, pool[[pick]]]


def test_the_expected_error_falls_as_the_posterior_variance_does():
    fit = random_fit(4)
    candidates = Candidates(fit, 6, np.random.default_rng(0))
    picks, means = candidates.integrated_variance_design(candidates.count)
    covariance = Uncertainty(fit, candidates.unit).covariance()[np.arange(len(candidates.unit))]
    removed = covariance[picks] * np.linalg.solve(
        covariance[np.ix_(picks, picks)], covariance[picks]
    )
    left = 1 - removed.sum(axis=0) / covariance.diagonal()
    errors = candidates.weights * candidates.expected_errors
    assert means[[0, -1]] == pytest.approx([errors.mean(), np.mean(errors * left)], rel=1e-6)


def test_held_out_points_are_weighted_back_to_the_uniform_measure():
    fit, rng, means = random_fit(5), np.random.default_rng(0), []
    for _ in range(10):
        unit, weights = Candidates(fit, 200, rng).importance_sample(rng)
        means.append([weights.mean(), np.mean(weights * unit.prod(axis=1))])
    assert np.mean(means, axis=0) == pytest.approx([1, 1 / 4], rel=0.1)


@pytest.mark.parametrize("dimension", [1, 2, 3, 7, 20])
def test_the_initial_design_touches_every_face(dimension):
    unit = initial_design(dimension, 32, np.random.default_rng(0))
    assert len(np.unique(unit, axis=0)) == 32
    assert (unit.min(axis=0) < 1e-8).all() and (unit.max(axis=0) > 1 - 1e-8).all()
    corners = unit[(np.minimum(unit, 1 - unit) < 1e-2).all(axis=1)].round()
    assert len(np.unique(corners[:, :3], axis=0)) == 2 ** min(dimension, 3)
