"""The posterior against dense computations."""

import numpy as np
import pytest
from gaussian_processes import both_forms, kernel_matrix, noisy_kernel_matrix, random_fit
from scipy import stats

from rom.regression.index_set import IndexSet
from rom.regression.kernel import Kernel
from rom.regression.learner import sketched
from rom.regression.posterior import Posterior, Uncertainty
from rom.regression.relevance import Pool, relevance_update


@both_forms
@pytest.mark.usefixtures("double_precision")
def test_the_expansion_is_the_posterior_mean_in_orthonormal_factors(entries):
    fit, unit = random_fit(0, entries=entries), np.random.default_rng(1).random((30, 2))
    dual = np.linalg.solve(noisy_kernel_matrix(fit, fit.unit), fit.data)
    expansion = fit.expansion()
    np.testing.assert_allclose(
        expansion(unit), kernel_matrix(fit, unit, fit.unit) @ dual, atol=1e-6
    )
    for factor in expansion.factors:
        nodes, weights = factor.quadrature()
        gram = factor(nodes).T * weights @ factor(nodes)
        np.testing.assert_allclose(gram, np.eye(factor.rank), atol=1e-9)


def test_the_mean_interpolates_where_the_kernel_matrix_is_singular_to_rounding():
    fit = random_fit(0, count=300, log_nugget=-60.0)
    assert np.linalg.cond(fit.features) ** 2 > 1e18
    np.testing.assert_allclose(fit.expansion()(fit.unit), fit.data, atol=1e-9)


@both_forms
@pytest.mark.usefixtures("double_precision")
def test_the_covariance_is_that_of_the_gaussian_process(entries):
    fit, unit = random_fit(1, entries=entries), np.random.default_rng(1).random((9, 2))
    cross = kernel_matrix(fit, fit.unit, unit)
    known = cross.T @ np.linalg.solve(noisy_kernel_matrix(fit, fit.unit), cross)
    expected = noisy_kernel_matrix(fit, unit) - known
    np.testing.assert_allclose(
        Uncertainty(fit, unit).covariance()[np.arange(9)], expected, atol=1e-8
    )


@both_forms
@pytest.mark.usefixtures("double_precision")
def test_the_likelihood_is_that_of_a_normal_distribution_at_its_best_scale(entries):
    fit = random_fit(2, entries=entries)
    (n, r), matrix = fit.data.shape, noisy_kernel_matrix(fit, fit.unit)

    def dense(scale):
        return -stats.multivariate_normal(cov=scale / r * matrix).logpdf(fit.data.T).mean()

    constant = n / 2 * (1 + np.log(2 * np.pi / r))
    assert fit.negative_log_likelihood + constant == pytest.approx(dense(fit.scale), abs=1e-5)
    assert dense(fit.scale) < min(dense(0.95 * fit.scale), dense(1.05 * fit.scale))


@both_forms
@pytest.mark.usefixtures("double_precision")
def test_the_leave_one_out_errors_are_those_of_refitting(entries):
    fit = random_fit(2, entries=entries)
    full = noisy_kernel_matrix(fit, fit.unit)
    for left_out in (0, 7, 24):
        rest = np.delete(np.arange(len(fit.unit)), left_out)
        weights = np.linalg.solve(full[np.ix_(rest, rest)], full[rest, left_out])
        error = np.sum((fit.data[left_out] - weights @ fit.data[rest]) ** 2)
        variance = full[left_out, left_out] - weights @ full[rest, left_out]
        assert fit.loo_errors[left_out] == pytest.approx(error / variance / fit.scale, rel=1e-5)


def test_the_relevance_update_favours_the_entry_that_made_the_data():
    fit = random_fit(3)
    entry = fit.index_set.indices.tolist().index([2, 1])
    data = (fit.features[entry] * fit.envelope)[:, None]
    relevance = relevance_update(Posterior(fit.kernel, fit.index_set, fit.unit, data))
    assert relevance.argmax() == entry and relevance[entry] > 3 * np.median(relevance)


@pytest.mark.parametrize("dimension", [1, 3, 12])
def test_the_index_set_is_downward_closed_for_any_hyperparameters(dimension):
    rng, first = np.random.default_rng(dimension), Kernel.initial(dimension)
    for _ in range(10):
        vector = first.vector + 3 * rng.normal(size=len(first.vector))
        indices = IndexSet.of(first.with_vector(vector, np.empty((0, dimension))), 90).indices
        members = set(map(tuple, indices))
        assert 290 <= len(members) == len(indices) <= 470
        for step in np.eye(dimension, dtype=int):
            assert set(map(tuple, np.maximum(indices - step, 0))) <= members


def test_single_precision_changes_a_rough_least_squares_fit_by_less_than_its_error(request):
    single = random_fit(0, count=200, entries=0.2)
    request.getfixturevalue("double_precision")
    double = single.with_kernel(single.kernel)
    assert (single.features.dtype, double.features.dtype) == (np.float32, np.float64)
    values = [fit.expansion()(fit.unit) for fit in (single, double)]
    assert np.linalg.norm(values[0] - values[1]) < 0.01 * np.linalg.norm(values[1] - double.data)


def test_single_precision_keeps_the_overlap_which_is_far_smaller_than_the_root(request):
    fit, unit = random_fit(0, count=200, log_nugget=-14.0), np.random.default_rng(1).random((30, 2))
    single = Uncertainty(fit, unit)
    request.getfixturevalue("double_precision")
    exact = fit.with_kernel(fit.kernel)
    double = Uncertainty(exact, unit)
    assert (fit.precision, exact.precision) == (np.float32, np.float64)
    np.testing.assert_allclose(single.variances, double.variances, rtol=1e-3)
    np.testing.assert_allclose(single.loo_errors, double.loo_errors, rtol=1e-3)
    sizes = np.sqrt(double.overlap().diagonal)
    rough, fine = (one.overlap()[np.arange(len(unit))] for one in (single, double))
    assert np.max(abs(rough - fine) / np.outer(sizes, sizes)) < 0.03


def test_screening_finds_an_entry_that_the_fit_left_out():
    full, pool = random_fit(3, count=200), Pool(2)
    entry = full.index_set.indices.tolist().index([6, 5])
    shapes = full.features[[0, entry]] / full.deviations[[0, entry], None] * full.envelope
    data = shapes.T * [1, 0.01]
    pool.renew(full.kernel, 300)
    before = pool.fit(full.kernel, full.unit, data, 50)
    assert [6, 5] not in before.index_set.indices.tolist()
    for _ in range(3):
        pool.screen(pool.fit(full.kernel, full.unit, data, 50))
    assert [6, 5] in pool.fit(full.kernel, full.unit, data, 50).index_set.indices.tolist()


def test_a_sketch_keeps_the_energy_in_the_weakest_directions_too():
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(200, 200)))[0] for _ in range(2))
    sizes = np.logspace(0, -10, 200)
    sketch = sketched(left * sizes @ right)
    assert sketch.shape[1] <= 100
    energies = np.sum((left.T @ sketch) ** 2, axis=1) / sizes**2
    assert energies.reshape(5, -1).mean(axis=1) == pytest.approx(1, abs=0.15)
