"""Small Gaussian processes, and their kernel matrices computed densely from the formulas."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial import chebyshev

from rom.regression import factors
from rom.regression.hyperparameters import InnerLayer
from rom.regression.index_set import IndexSet
from rom.regression.kernel import Kernel
from rom.regression.posterior import Posterior

#: The entries for each snapshot that give a posterior either form.
both_forms = pytest.mark.parametrize("entries", [3, 0.6], ids=["dual", "primal"])


def fit_of(kernel, unit, data, entries=3):
    index_set = IndexSet.of(kernel, 3 * len(unit))
    if entries < 1:
        largest = np.argsort([-variance(kernel, index) for index in index_set.indices])
        index_set = IndexSet(index_set.indices[largest[: int(entries * len(unit))]])
    return Posterior(kernel, index_set, unit, data)


def random_fit(seed, count=25, log_nugget=-9.0, entries=3):
    """Two axes with every kind of hyperparameter, none of them at a bound."""
    rng = np.random.default_rng(seed)
    unit, first = rng.random((count, 2)), Kernel.initial(2)
    layered = first.axes[0]._replace(inner=(InnerLayer(-1.0, -1.8, 0.4),))
    kernel = Kernel(first.shared, (layered, first.axes[1]), (factors.ENVELOPED,) * 2)
    kernel = kernel.with_vector(kernel.vector + rng.uniform(0.05, 0.3, len(kernel.vector)), unit)
    kernel = replace(kernel, shared=kernel.shared._replace(log_nugget=log_nugget))
    return fit_of(kernel, unit, np.sin(unit @ rng.normal(size=(2, 3))), entries)


def variance(kernel, index):
    """The variance of one core entry, as docs/method.md gives it."""
    shared = kernel.shared
    active = [(axis.decay, j) for axis, j in zip(kernel.axes, index, strict=True) if j]
    if not active:
        return np.exp(shared.log_constant)
    costs = [
        np.exp(d.log_first) * (1 + np.exp(d.log_further) * (j**d.growth - 1) / d.growth)
        for d, j in active
    ]
    damping, cost = np.exp(shared.log_damping), np.linalg.norm(costs, shared.norm_order)
    interactions = shared.pair_cost * len(active) / 2 + sum(d.interaction_cost for d, _ in active)
    return (1 + damping * cost) ** (-1 / damping) * np.exp(-(len(active) - 1) * interactions)


def _products(fit, unit):
    products, envelope = 1.0, 1.0
    for axis, t, degrees in zip(fit.kernel.axes, unit.T, fit.index_set.indices.T, strict=True):
        x, log_envelope = factors.coordinate_map(axis, t)
        values = chebyshev.chebvander(x, degrees.max())[:, degrees]
        products = products * values * np.where(degrees, np.sqrt(2), 1)
        envelope = envelope * np.exp(log_envelope)
    return products * envelope[:, None], envelope


def kernel_matrix(fit, first, second):
    variances = [variance(fit.kernel, index) for index in fit.index_set.indices]
    return _products(fit, first)[0] * variances @ _products(fit, second)[0].T


def noisy_kernel_matrix(fit, unit):
    noise = np.exp(fit.kernel.shared.log_nugget) * _products(fit, unit)[1] ** 2
    return kernel_matrix(fit, unit, unit) + np.diag(noise)
