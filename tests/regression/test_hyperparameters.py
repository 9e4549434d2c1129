"""The search for hyperparameters: derivatives, the optimiser and model selection."""

import numpy as np
import pytest
from gaussian_processes import both_forms, fit_of, noisy_kernel_matrix, random_fit
from scipy import linalg, optimize

from rom.problem.parameters import Box
from rom.regression import factors, likelihood, selection
from rom.regression.kernel import Kernel
from rom.regression.learner import Learner
from rom.regression.optimiser import minimise, objective, objective_gradient
from rom.regression.posterior import Posterior
from rom.regression.relevance import evidence_weight

X = np.linspace(0, 1, 12)


def moved(fit, vector):
    return fit.with_kernel(fit.kernel.with_vector(vector, fit.unit))


def differences(function, fit, step=1e-5):
    vector = fit.kernel.vector
    return np.array(
        [
            (function(moved(fit, vector + h)) - function(moved(fit, vector - h))) / (2 * step)
            for h in step * np.eye(len(vector))
        ]
    )


@both_forms
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.usefixtures("double_precision")
def test_the_gradient_is_that_of_the_objective(seed, entries):
    fit = random_fit(seed, entries=entries)
    expected = differences(lambda other: objective(other, 2.5), fit)
    np.testing.assert_allclose(objective_gradient(fit, 2.5), expected, rtol=1e-4, atol=1e-4)


@both_forms
@pytest.mark.usefixtures("double_precision")
def test_the_average_information_is_that_of_the_dense_formula(entries):
    full = random_fit(0, count=12, entries=entries)
    fit = Posterior(full.kernel, full.index_set, full.unit, full.data[:, :1])
    lower = np.linalg.cholesky(noisy_kernel_matrix(fit, fit.unit))
    whiten, changes = linalg.inv(lower), differences(lambda f: noisy_kernel_matrix(f, f.unit), fit)
    whitened = whiten @ fit.data[:, 0] / np.sqrt(fit.scale)
    directions = whiten @ changes @ whiten.T @ whitened
    directions -= np.outer(directions @ whitened, whitened) / len(whitened)
    expected = directions @ directions.T / 2
    atol = 2e-3 * abs(expected).max()
    np.testing.assert_allclose(likelihood.average_information(fit), expected, atol=atol)


def test_the_optimiser_gets_as_far_as_a_long_run_of_scipys():
    fit = random_fit(1)
    prior = fit.kernel.hyperprior(fit.unit)

    def value_and_slope(vector):
        other = moved(fit, vector)
        return objective(other, 2.0), objective_gradient(other, 2.0)

    bounds, options = optimize.Bounds(prior.low, prior.high), {"maxfun": 300}
    best = optimize.minimize(
        value_and_slope, fit.kernel.vector, jac=True, bounds=bounds, options=options
    )
    start, end = objective(fit, 2.0), objective(minimise(fit, 2.0, 40), 2.0)
    assert start - end > 0.9 * (start - best.fun) > 10


@pytest.mark.parametrize("rank", [1, 4])
def test_independent_functions_count_as_so_much_evidence(rank):
    fit = random_fit(0)
    independent = np.linalg.qr(np.random.default_rng(0).normal(size=(25, rank)))[0]
    data = np.tile(np.linalg.cholesky(noisy_kernel_matrix(fit, fit.unit)) @ independent, 3)
    other = Posterior(fit.kernel, fit.index_set, fit.unit, data)
    assert evidence_weight(other) == pytest.approx(rank, rel=1e-4)


def learned(field, dimension, count):
    box = Box({f"p{k}": (0, 1) for k in range(dimension)})
    learner, unit = Learner(box), np.random.default_rng(0).random((count, dimension))
    for n in (count // 2, count):
        fit = learner.fit(unit[:n], field(unit[:n]), 1e-2)
    return fit.kernel


def test_a_kink_gets_a_layer_on_its_own_axis():
    kernel = learned(lambda p: abs(p[:, 1:] - 0.62) * X + np.cos(p[:, :1] * X), 2, 128)
    assert not kernel.axes[0].inner
    assert min(kernel.axes[1].inner, key=lambda layer: layer.log_width).place == pytest.approx(
        0.62, abs=0.02
    )


def test_a_polynomial_gets_plain_factors_and_a_product_gets_envelopes():
    polynomial = learned(lambda p: (p @ [[1], [2], [-1]] + X) ** 2, 3, 64)
    product = learned(lambda p: np.exp(-p @ [[6], [7], [5]]) * np.cos(X * p[:, :1]), 3, 128)
    assert set(polynomial.freedoms) == {factors.PLAIN}
    assert set(product.freedoms) == {factors.ENVELOPED}


def test_a_layer_without_cause_does_not_earn_its_penalty():
    unit = np.random.default_rng(0).random((40, 1))
    fit = minimise(fit_of(Kernel.initial(1), unit, np.cos(9 * unit * X)), 1.0, 40)
    layered = fit.kernel.axes[0]._replace(inner=random_fit(0).kernel.axes[0].inner)
    kernel = Kernel(fit.kernel.shared, (layered,), fit.kernel.freedoms)
    penalties = [selection.information_penalty(k, unit, 1.0) for k in (fit.kernel, kernel)]
    assert np.diff(penalties) == pytest.approx(3 / 2 * np.log(40))
    assert selection.challenge(fit, kernel, 1.0, 40, 120)[1] < 0


def test_a_layer_is_no_narrower_than_its_gap():
    kernel = random_fit(0).kernel
    layer = kernel.axes[0].inner[0]._replace(log_width=-8.0, place=0.5)
    narrow = Kernel(kernel.shared, (kernel.axes[0]._replace(inner=(layer,)),), (factors.MAPPED,))
    widened = narrow.with_vector(narrow.vector, np.array([[0.1], [0.4], [0.7]]))
    assert np.exp(widened.axes[0].inner[0].log_width) == pytest.approx(0.15)
