"""Moments and Sobol indices against dense quadrature and closed forms."""

import numpy as np
import pytest
from separable_models import cardinal_factor, interpolant, legendre_factor, model_of, random_model

import rom
from rom.analysis import orthonormal
from rom.expansion.expansion import full_box
from rom.expansion.factor import Factor


def by_quadrature(model):
    nodes, weights = zip(*(f.quadrature() for f in model._expansion.factors), strict=True)
    grid = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)
    values = model(grid.reshape(-1, len(nodes))).reshape(*grid.shape[:-1], -1)
    modes = range(len(nodes))

    def average(array, over):
        for k in over:
            array = np.expand_dims(np.tensordot(weights[k], array, (0, k)), k)
        return array

    def square(array):
        return average(abs(np.broadcast_to(array, values.shape)) ** 2, modes).ravel()

    mean = average(values, modes)
    variance = square(values - mean)
    first = [square(average(values, set(modes) - {k}) - mean).sum() for k in modes]
    total = [square(values - average(values, [k])).sum() for k in modes]
    return mean.ravel(), variance, first / variance.sum(), total / variance.sum()


def check(model):
    indices = model.sobol()
    found = model.mean(), model.variance(), indices.first, indices.total
    for ours, expected in zip(found, by_quadrature(model), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-10, atol=1e-13)
    assert indices.variance == pytest.approx(model.variance().sum())


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("share", [1, 0.3])
@pytest.mark.parametrize("ranks", [(3,), (9, 2), (4, 1, 3), (2, 3, 4, 2)])
def test_any_factors_and_any_core(ranks, share, kind):
    check(random_model(np.random.default_rng(0), ranks, share, kind))


@pytest.mark.parametrize("kind", [float, complex])
def test_a_core_that_must_not_fill_in(kind, monkeypatch):
    monkeypatch.setattr(orthonormal, "_ROOM", 0)
    model = random_model(np.random.default_rng(1), (5, 4, 5, 3), 0.05, kind)
    modes = [orthonormal.Mode.of(factor) for factor in model._expansion.factors]
    assert orthonormal.orthonormal_core(model._expansion, modes) is None
    check(model)


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [2, 0, 3, 1], [1, 2, 3, 3]])
def test_orthonormal_factors_beside_others(order):
    rng = np.random.default_rng(2)
    special = legendre_factor(4).combined(1j * np.eye(4)[:, order])
    indices = rng.permutation(full_box((4, 3, 4)))[:20]
    check(model_of([special, cardinal_factor(3), special], indices, rng.normal(size=(20, 2))))


def test_a_product_of_forty_factors():
    # Each is 1 + c (t - 1/2), with mean 1. In any orthonormal basis with a constant, 2^40 terms.
    c = np.linspace(1e-7, 1, 40)
    factors = [Factor(np.array([0.0, 1]), np.array([[[1], [slope / 2]]])) for slope in c]
    model = model_of(factors, np.zeros((1, 40), int), [[1.0]])
    parts = c**2 / 12
    variance = np.prod(1 + parts) - 1
    np.testing.assert_allclose(model.variance(), variance)
    np.testing.assert_allclose(model.sobol().first, parts / variance)
    np.testing.assert_allclose(model.sobol().total, parts / (1 + parts) * (1 + variance) / variance)


def test_a_sparse_core_in_fifty_dimensions():
    rng = np.random.default_rng(3)
    indices = np.unique(rng.integers(1, 4, (3000, 50)) * (rng.random((3000, 50)) < 0.05), axis=0)
    core = rng.standard_normal((len(indices), 5))
    model = model_of([legendre_factor(4)] * 50, indices, core)
    active = indices > 0
    energy = (core**2).sum(axis=1) * active.any(axis=1)
    np.testing.assert_allclose(model.mean(), core[0])
    np.testing.assert_allclose(model.variance(), (core[1:] ** 2).sum(axis=0))
    indices, alone = model.sobol(), active.sum(axis=1) == 1
    np.testing.assert_allclose(indices.total, energy @ active / energy.sum())
    np.testing.assert_allclose(indices.first, (energy * alone) @ active / energy.sum(), atol=1e-15)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_tiny_variance_beside_a_large_mean(scale):
    model = interpolant(
        lambda p: scale * np.array([1 + 1e-10 * (p[0] + 2 * p[1])]), {"a": (0, 1), "b": (0, 1)}, 4
    )
    np.testing.assert_allclose(model.variance(), scale**2 * 1e-20 * 5 / 12, rtol=1e-4)
    np.testing.assert_allclose(model.sobol().first, [0.2, 0.8], rtol=1e-4)
    np.testing.assert_allclose(model.sobol().total, [0.2, 0.8], rtol=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        interpolant(lambda p: np.array([3.0, 3.0]), {"a": (0, 1), "b": (0, 1)}),
        interpolant(lambda p: np.zeros(2), {"a": (0, 1), "b": (0, 1)}),
        model_of([legendre_factor(1)] * 2, [[0, 0]], np.zeros((1, 0)), np.zeros((0, 2))),
    ],
)
def test_no_variance(model):
    np.testing.assert_allclose(model.mean(), model([0.3, 0.3]))
    np.testing.assert_allclose(model.variance(), [0, 0], atol=1e-26)
    indices = model.sobol()
    assert indices.first.tolist() == indices.total.tolist() == [0, 0]


def test_a_log_axis_is_uniform_in_the_logarithm():
    model = interpolant(lambda p: p, {"k": rom.Parameter(1, 10, scale="log")}, 14)
    mean = 9 / np.log(10)
    np.testing.assert_allclose(model.mean(), mean)
    np.testing.assert_allclose(model.variance(), 99 / (2 * np.log(10)) - mean**2)
    assert str(model.sobol()).splitlines()[1].split() == ["k", "1.0000", "1.0000"]


def test_sobol_indices_are_in_the_norm_of_the_problem():
    gram = np.diag([1.0, 9.0])
    problem = rom.Problem(lambda p: p, {"a": (0, 1), "b": (0, 1)}, gram=gram)
    model = rom.tucker_abc(problem, grid=5, iterations=3, auxiliary=2, progress=False)
    np.testing.assert_allclose(model.sobol().first, [0.1, 0.9])
    np.testing.assert_allclose(model.output(np.eye(2)).sobol().first, [0.5, 0.5])


def test_ishigami():
    a, b = 7, 0.1

    def ishigami(x):
        return np.array([np.sin(x[0]) + a * np.sin(x[1]) ** 2 + b * x[2] ** 4 * np.sin(x[0])])

    problem = rom.Problem(ishigami, dict.fromkeys("xyz", (-np.pi, np.pi)))
    model = rom.build(problem, tol=1e-3, progress=False)
    assert model.report.converged
    x, y, xz = (1 + b * np.pi**4 / 5) ** 2 / 2, a**2 / 8, 8 * b**2 * np.pi**8 / 225
    variance = x + y + xz
    np.testing.assert_allclose(model.mean(), a / 2, rtol=1e-3)
    np.testing.assert_allclose(model.variance(), variance, rtol=1e-3)
    np.testing.assert_allclose(model.sobol().first, np.array([x, y, 0]) / variance, atol=1e-3)
    np.testing.assert_allclose(model.sobol().total, np.array([x + xz, y, xz]) / variance, atol=1e-3)
