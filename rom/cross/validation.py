"""Measuring a model's error on solves that it was not fitted to.

Uniform points miss thin layers and corners, where the error tends to sit. So the points come
from a density that favours them, and are weighted back to the uniform measure.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from rom.expansion.factor import Factor
from rom.hilbert.basis import widened
from rom.sampling.sampler import Sampler

#: Maps points (m, d) of the unit cube to coordinates in the first vectors of the sampler's basis.
Function = Callable[[np.ndarray], np.ndarray]

_CONFIDENCE = 0.975
#: Fewer solves than this give no upper confidence value.
FEWEST_HELD_OUT = 8
_PSEUDO_POINTS = 16
#: The relative variance of a squared normal variable.
_UNEVENNESS = 2.0
#: The share of points that stay uniform, which bounds every weight by its inverse.
_UNIFORM_SHARE = 0.3
#: Cells that shrink geometrically towards both ends of [0, 1].
_HALF = np.r_[0, 2.0 ** np.arange(-26, -5.5, 0.5), np.arange(2, 32) / 64]
GRADED = np.r_[_HALF, 0.5, 1 - _HALF[::-1]]


def squared_norms(rows: np.ndarray) -> np.ndarray:
    """The squared norm of each row of coordinates."""
    return np.einsum("ij,ij->i", rows, rows.conj()).real


@dataclass(frozen=True)
class Estimate:
    """A measured relative error.

    Attributes:
        error: The estimate of sqrt(E‖u - û‖² / E‖u‖²).
        bound: Its upper confidence value.
    """

    error: float
    bound: float

    @classmethod
    def of(
        cls,
        errors: np.ndarray,
        norms: np.ndarray,
        weights: np.ndarray,
        unevenness: float = _UNEVENNESS,
    ) -> "Estimate":
        """Estimate from ‖u - û‖² and ‖u‖² at random points, and their importance weights.

        A small sample of a skewed variable understates its spread. So it is joined by
        pseudo-points whose relative variance is `unevenness`.
        """
        errors, norms = weights * errors, weights * norms
        count = len(errors)
        if not errors.any():
            return cls(0.0, 0.0 if count >= FEWEST_HELD_OUT else math.inf)
        if not norms.any():
            return cls(math.inf, math.inf)
        ratio = errors.mean() / norms.mean()
        if count < FEWEST_HELD_OUT:
            return cls(math.sqrt(ratio), math.inf)
        spread = np.sum((errors / errors.mean() - norms / norms.mean()) ** 2)
        variance = (spread + _PSEUDO_POINTS * unevenness) / (count + _PSEUDO_POINTS - 1) / count
        # The mean is taken as gamma-distributed, which is skewed as such means are.
        shape = 1 / variance
        margin = shape / special.gammaincinv(shape, 1 - _CONFIDENCE)
        return cls(math.sqrt(ratio), math.sqrt(ratio * margin))


@dataclass(frozen=True)
class Density:
    """A piecewise constant probability density on [0, 1], given by its distribution function."""

    edges: np.ndarray
    cumulative: np.ndarray

    @classmethod
    def favouring(cls, edges: np.ndarray, masses: np.ndarray, at_ends: float = 0.4) -> "Density":
        """Mix the given cell masses with a density that is high at both ends, on all scales."""
        ends = np.diff(special.betainc(0.25, 0.25, edges))
        mixed = (1 - at_ends) * masses / masses.sum() + at_ends * ends
        return cls(edges, np.r_[0, np.cumsum(mixed)])

    @classmethod
    def of_points(cls, t: np.ndarray) -> "Density":
        """Follow the pivots of an adaptive build, which crowd where the error was largest."""
        levels = np.linspace(0, 1, 13)
        quantiles = np.r_[0, np.quantile(t, levels[1:-1]), 1]
        edges = np.union1d(GRADED, quantiles.clip(0, 1).round(12))
        return cls.favouring(edges, np.diff(np.interp(edges, quantiles, levels)), at_ends=0.15)

    @classmethod
    def of_factor(cls, factor: Factor) -> "Density":
        """Favour the places where some combination of the factor's functions is concentrated."""
        edges = np.union1d(GRADED, factor.breaks)
        values = factor((edges[:-1] + edges[1:]) / 2) * np.sqrt(np.diff(edges))[:, None]
        vectors, sizes, _ = np.linalg.svd(values, full_matrices=False)
        return cls.favouring(edges, squared_norms(vectors[:, sizes >= 1e-12 * sizes[0]]))


def draw(
    densities: Sequence[Density], count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Random points (count, d) of the unit cube, and the weights that make them uniform."""
    # With many axes, only a few at a time may leave the bulk, or the weights would degenerate.
    share = min(0.8, 2.5 / len(densities))
    unit = _latin(count, len(densities), rng)
    tilted = _latin(count, 1, rng)[:, 0] >= _UNIFORM_SHARE
    tilt = np.ones(count)
    for column, density in zip(unit.T, densities, strict=True):
        edges = density.edges
        cumulative = share * density.cumulative + (1 - share) * edges
        column[tilted] = np.interp(column[tilted], cumulative, edges)
        cell = np.searchsorted(edges[1:-1], column, side="right")
        tilt *= (np.diff(cumulative) / np.diff(edges))[cell]
    return unit, 1 / (_UNIFORM_SHARE + (1 - _UNIFORM_SHARE) * tilt)


def _latin(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """A Latin hypercube: each point is uniform, and each axis is covered evenly."""
    strata = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    return (strata + rng.random((count, dimension))) / count


def solved_at(sampler: Sampler, unit: np.ndarray, guess: Function | None = None) -> np.ndarray:
    """The coordinates of the solutions at points of the unit cube, started from `guess`."""
    box = sampler.parameters
    predict = None if guess is None else lambda points: guess(box.to_unit(points))
    return sampler.sample(box.from_unit(unit), predict=predict)


def compare(
    function: Function,
    unit: np.ndarray,
    solved: np.ndarray,
    weights: np.ndarray,
    unevenness: float = _UNEVENNESS,
) -> Estimate:
    """The error of `function` from the coordinates `solved` at weighted points `unit`."""
    predicted = function(unit)
    rank = max(solved.shape[1], predicted.shape[1])
    solved, predicted = widened(solved, rank), widened(predicted, rank)
    size = abs(solved).max(initial=0) or 1.0  # keeps the squares of extreme fields in range
    errors, norms = squared_norms((solved - predicted) / size), squared_norms(solved / size)
    plain = Estimate.of(errors, norms, weights, unevenness)
    if not 0 < plain.error < 0.1:
        return plain
    # A function this close gives E‖u‖² far better, from many points, than the few solves do.
    many, many_weights = draw(
        [Density.favouring(GRADED, np.diff(GRADED))] * unit.shape[1], 2048, np.random.default_rng(0)
    )
    energy = np.mean(many_weights * squared_norms(function(many) / size))
    if not 0.2 < energy / np.mean(weights * norms) < 5:  # it may be wild away from the solves
        return plain
    return Estimate.of(errors, energy / weights, weights, unevenness)
