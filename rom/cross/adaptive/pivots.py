"""Choosing points from what the snapshots leave unknown: to fit to, and to validate on."""

import numpy as np

from rom.cross.adaptive import axis as axes
from rom.cross.adaptive.posterior import Posterior
from rom.cross.validation import draw, squared_norms

_CANDIDATES = 800


class Candidates:
    """Random points that favour layers and corners, with the fit's uncertainty at each.

    Attributes:
        unit: The points, shape (m, d).
        weights: What makes them uniform.
        variance: The expected squared error at each, in units of `fit.scale`.
    """

    def __init__(self, fit: Posterior, wanted: int, rng: np.random.Generator) -> None:
        densities = [axes.density(axis) for axis in fit.prior.axes]
        self.unit, self.weights = draw(densities, _CANDIDATES + 4 * wanted, rng)
        self._fit, self._wanted = fit, wanted
        self._unknown, self._nugget = fit.unknown_at(self.unit)
        self.variance = squared_norms(self._unknown.T) + self._nugget

    def pivots(self) -> tuple[np.ndarray, np.ndarray]:
        """Pick points one by one, each to remove the most of the error over the whole box.

        This is cross approximation (pivoted Cholesky) of the posterior covariance. Solving at a
        point removes one function from the unknown; the pivot is the point whose function has
        the largest norm in L².

        Returns:
            The positions of the picks among the candidates, and the mean variance before the
            first and after each of them.
        """
        covariance = self._unknown.T @ self._unknown
        cores = self._fit.in_orthonormal_factors(self._unknown)
        overlap = cores.T @ cores  # L² products of the candidates' covariance functions
        variance, energy = self.variance.copy(), overlap.diagonal().copy()
        floor = 1e-12 * variance
        columns, images = np.zeros((2, self._wanted, len(variance)))
        picks: list[int] = []
        means = [np.mean(self.weights * variance)]
        for k in range(self._wanted):
            gain = energy / variance
            gain[picks] = -np.inf
            pick = int(gain.argmax())
            root = np.sqrt(variance[pick])
            columns[k] = (covariance[pick] - columns[:k, pick] @ columns[:k]) / root
            image = overlap[pick] - images[:k, pick] @ columns[:k] - columns[:k, pick] @ images[:k]
            images[k] = image / root - gain[pick] / 2 * columns[k]
            variance = np.maximum(variance - columns[k] ** 2, floor)
            energy -= 2 * columns[k] * images[k]
            picks.append(pick)
            means.append(np.mean(self.weights * variance))
        return np.array(picks), np.array(means)

    def resample(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Random points and weights for validation: half follow the expected error, half do not."""
        expected = self.weights * self.variance
        order = np.argsort(expected)
        chance = (0.5 * expected / expected.sum() + 0.5 / len(order))[order]
        strata = (np.arange(self._wanted) + rng.random(self._wanted)) / self._wanted
        chosen = np.searchsorted(np.cumsum(chance)[:-1], strata)
        picks = order[chosen]
        return self.unit[picks], self.weights[picks] / (len(order) * chance[chosen])
