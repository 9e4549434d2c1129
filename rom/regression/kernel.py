"""The kernel: products of factors, with independent Gaussian core entries of falling variance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rom.regression import factors, tuning
from rom.regression.domain import Domain
from rom.regression.hyperparameters import Axis, Decay, Hyperprior, Shared, flatten, unflatten

_TINY = 1e-12  # keeps the slope of a root finite at the first entry, which costs nothing
_LEAST = tuning.SHARED.log_nugget.low
_EXACT = tuning.SHARED._replace(log_nugget=Hyperprior(_LEAST, 1.0, _LEAST, _LEAST, 1.0))


def degree_cost(decay: Decay, degrees: np.ndarray) -> np.ndarray:
    """By how much each degree, from 1 on, lowers the log of a core entry's variance."""
    growth = decay.growth + 1e-9  # the formula has a removable singularity at 0
    rise = (degrees**growth - 1) / growth
    return np.exp(decay.log_first) * (1 + np.exp(decay.log_further) * rise)


def axis_terms(shared: Shared, decay: Decay, degrees: np.ndarray) -> np.ndarray:
    """What each degree adds to the three sums over the axes that `log_variances` takes."""
    powered = degree_cost(decay, np.maximum(degrees, 1)) ** shared.norm_order
    ones = np.ones(powered.shape)
    return np.array([powered, ones, decay.interaction_cost * ones]) * (degrees > 0)


def log_variances(shared: Shared, sums: np.ndarray) -> np.ndarray:
    """The log of each core entry's variance. Beyond the first entry, it falls with every degree."""
    powered_costs, order, interaction_costs = sums
    damping, cost = np.exp(shared.log_damping), (powered_costs + _TINY) ** (1 / shared.norm_order)
    return (
        shared.log_constant * (order == 0)
        - np.log(1 + damping * cost) / damping
        - (order - 1) * (shared.pair_cost * order / 2 + interaction_costs)
    )


def log_variance_slopes(shared: Shared, sums: np.ndarray) -> tuple[Shared, np.ndarray]:
    """The derivatives of `log_variances` by each field of `shared`, and by each of the `sums`."""
    powered, order, power = sums[0] + _TINY, sums[1], shared.norm_order
    damping, cost = np.exp(shared.log_damping), powered ** (1 / power)
    damped, zero = cost / (1 + damping * cost), np.zeros_like(cost)
    by_shared = Shared(
        log_damping=np.log1p(damping * cost) / damping - damped,
        pair_cost=(1 - order) * order / 2,
        norm_order=damped * np.log(powered) / power**2,
        log_nugget=zero,
        log_constant=order == 0,
    )
    return by_shared, np.array([-damped / (power * powered), zero, 1 - order])  # orders are fixed


@dataclass(frozen=True, eq=False)
class Kernel:
    """The hyperparameters, and how free each axis's factor is.

    An `exact` one has next to no nugget, and so interpolates.
    """

    shared: Shared
    axes: tuple[Axis, ...]
    freedoms: tuple[int, ...]
    exact: bool = False

    @classmethod
    def initial(cls, dimension: int) -> "Kernel":
        """The kernel before any solve."""
        shared = Shared(*(hyperprior.mean for hyperprior in tuning.SHARED))
        return cls(shared, (factors.initial_axis(),) * dimension, (factors.MAPPED,) * dimension)

    def on(self, domains: Sequence[Domain]) -> "Kernel":
        """This kernel on axes of these kinds."""
        axes = (axis._replace(domain=own) for axis, own in zip(self.axes, domains, strict=True))
        return replace(self, axes=tuple(axes))

    @cached_property
    def vector(self) -> np.ndarray:
        """All hyperparameters in one vector."""
        return np.array(flatten((self.shared, self.axes)))

    def hyperprior(self, unit: np.ndarray) -> Hyperprior:
        """That of `vector`, in arrays, given samples at the points `unit`."""
        axes = map(factors.hyperpriors, self.axes, self.freedoms, unit.T)
        return Hyperprior(*np.vstack([_EXACT if self.exact else tuning.SHARED, *axes]).T)

    def with_vector(self, vector: np.ndarray, unit: np.ndarray) -> "Kernel":
        """This kernel with other hyperparameters, which are moved inside their bounds."""
        bounds = self._holding(vector).hyperprior(unit)
        return self._holding(np.clip(vector, bounds.low, bounds.high))

    def _holding(self, vector: np.ndarray) -> "Kernel":
        shared, axes = unflatten((self.shared, self.axes), iter(vector.tolist()))
        return replace(self, shared=shared, axes=axes)

    def sums(self, indices: np.ndarray) -> np.ndarray:
        """The three sums of `axis_terms` (3, ..., M) for the entries at `indices` (M, d)."""
        terms = (
            axis_terms(self.shared, axis.decay, np.arange(degrees.max() + 1)).take(degrees, -1)
            for axis, degrees in zip(self.axes, indices.T, strict=True)
        )
        return np.asarray(sum(terms))
