import numpy as np
import pytest

from rom.expansion.expansion import Expansion, full_box
from rom.expansion.factor import Factor


def steep(t):
    return np.c_[np.log(t + 1e-6), np.sin(9 * t)]


def test_a_factor_resolves_a_layer_with_its_slope_and_integral():
    factor = Factor.approximating(steep, 1e-12)
    t = np.r_[0, np.logspace(-9, 0, 50)]
    np.testing.assert_allclose(factor(t), steep(t), atol=1e-11)
    np.testing.assert_allclose([factor.at(x) for x in t], steep(t), atol=1e-11)
    np.testing.assert_allclose(factor.slope(t)[:, 0], 1 / (t + 1e-6), rtol=1e-8)
    nodes, weights = factor.quadrature()
    assert weights @ factor(nodes)[:, 1] ** 2 == pytest.approx(0.5 - np.sin(18) / 36)


def test_a_factor_continues_along_its_tangents():
    square = Factor.interpolating(lambda t: t[:, None] ** 2, np.array([0, 0.3, 1]), 2)
    np.testing.assert_allclose(square(np.array([-1, 1.5]))[:, 0], [0, 2], atol=1e-13)
    assert square.at(1.5) == pytest.approx(2)


def test_bisection_ends_on_noise():
    rng = np.random.default_rng(0)
    factor = Factor.approximating(lambda t: 1 + 1e-9 * rng.random((len(t), 1)), 1e-14)
    assert factor.at(0.3) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("dimension", [1, 2, 3, 7])
def test_a_sparse_core_gives_the_plain_sum(dimension):
    rng = np.random.default_rng(dimension)
    powers = Factor.interpolating(lambda t: t[:, None] ** np.arange(4), np.array([0, 1]), 3)
    indices = rng.permutation(full_box([4] * dimension))[:40]
    core = rng.normal(size=(len(indices), 3)) + 1j * rng.normal(size=(len(indices), 3))
    expansion = Expansion((powers,) * dimension, indices, core)
    unit = rng.random((7000, dimension))
    expected = np.prod(unit[:, None] ** indices, axis=2) @ core
    np.testing.assert_allclose(expansion(unit), expected, atol=1e-12)
    np.testing.assert_allclose(expansion(unit[5]), expected[5], atol=1e-12)
