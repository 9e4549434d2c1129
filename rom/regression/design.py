"""Choosing points: the first ones, those that the fit needs most, and those that validate it."""

from collections.abc import Sequence

import numpy as np

from rom.expansion.density import draw
from rom.expansion.region import Region, draw_in
from rom.regression import factors, tuning
from rom.regression.gramian import Gramian
from rom.regression.posterior import Posterior, Uncertainty


def initial_design(dimension: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Points that cover the cube and touch up to eight corners and every face.

    A thin layer may leave no trace in the bulk, so only a point inside it can reveal it.
    """
    corners, face = min(2 ** min(dimension, 3), count // 4), tuning.FACE_DEPTH
    unit = draw([factors.density(factors.initial_axis())] * dimension, count - corners, rng)[0]
    if dimension > 1 and len(unit) >= 3 * 4:  # three groups, each with two points for either end
        for mode in range(dimension):
            # Neighbouring axes move different points, so that none ends up in a corner.
            column = unit[mode % 3 :: 3, mode]
            order = np.argsort(column)
            column[order[:2]], column[order[-2:]] = face, 1 - face
    # The rows of a Hadamard matrix: axes in different columns meet in all four corners.
    bits = np.arange(corners)[:, None] & np.resize([1, 2, 4, 7, 3, 5, 6], dimension)
    high = (bits ^ bits >> 1 ^ bits >> 2) & 1 ^ rng.integers(2, size=dimension)
    depth = 10 ** rng.uniform(*tuning.CORNER_LOG_DEPTHS, high.shape) if dimension > 1 else face
    return np.r_[unit, np.where(high, 1 - depth, depth)]


def space_filling_design(
    dimension: int, count: int, outside: int, rng: np.random.Generator
) -> np.ndarray:
    """Points that cover the cube evenly, together with `outside` others near its boundary."""
    from scipy.stats import qmc  # slow to import

    unit = qmc.Halton(dimension, seed=rng).random(count + outside)
    return unit[np.sort(np.argsort(abs(unit - 0.5).max(axis=1))[:count])]


class Candidates:
    """Random points that favour layers and corners, from which to choose `count`.

    Any `extra` points come last, and stand for no volume. Outside a `region` the points are few,
    and no error counts.

    Attributes:
        unit: The points, shape (m, d).
        weights: What makes them uniform.
        expected_errors: The squared error at each: the posterior variance, corrected by the
            leave-one-out errors nearby.
        mean_error: Its mean over the cube, or over the region.
        inside: Whether each point counts.
    """

    def __init__(
        self,
        fit: Posterior,
        count: int,
        rng: np.random.Generator,
        extra: np.ndarray | None = None,
        region: Region | None = None,
    ) -> None:
        pool = tuning.CANDIDATES + tuning.CANDIDATES_PER_PICK * count
        unit, weights = draw_in(region, list(map(factors.density, fit.kernel.axes)), pool, rng)
        extra = unit[:0] if extra is None else extra
        self.unit = np.r_[unit, extra]
        self.weights = np.r_[weights * (len(self.unit) / len(unit)), np.zeros(len(extra))]
        self.fit, self.count = fit, count
        self._open = Uncertainty(fit, self.unit)
        self._correction = fit.scale * (self._open.loo_errors + tuning.LOO_FLOOR)
        self.inside = np.ones(len(self.unit), bool) if region is None else region.holds(self.unit)
        if self.inside.sum() <= 2 * count:  # too little is known of it to choose within it
            self.inside[:] = True
        self._correction *= self.inside
        self._share = np.average(self.inside, weights=self.weights)
        self.expected_errors = self._open.variances * self._correction
        self.mean_error = np.mean(self.weights * self.expected_errors) / self._share

    def integrated_variance_design(
        self, count: int, first: Sequence[int] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pick points one by one, each to remove the most variance from the whole cube.

        Each pick is one step of a pivoted Cholesky factorisation of the posterior covariance. The
        `first` of the `count` picks are given.

        Returns:
            The positions of the picks, and the mean expected error before the first and after each.
        """
        whole = self.inside.all()
        covariance = self._open.covariance(count if whole else None)
        volumes, variances = self.weights / len(self.weights), self._open.variances
        if whole:
            overlap = self._open.overlap(count)
        else:  # the candidates are the quadrature rule of the region
            inside = np.flatnonzero(self.inside)
            rows = covariance[inside] * np.sqrt(volumes[inside, None])
            overlap = Gramian(rows, np.ones(len(volumes)), count)
        energy, least = overlap.diagonal.copy(), 1e-12 * variances  # below it lies rounding
        exploration = tuning.EXPLORATION * min(1, tuning.EXPLORATION_AXES / self.unit.shape[1]) ** 2
        columns, images = np.zeros((2, count, len(variances)))
        picks: list[int] = []
        means = [self.mean_error]
        for k in range(count):
            gain = energy / variances
            score = (gain + exploration * volumes * variances) * self._correction
            score[picks] = -np.inf
            pick = first[k] if k < len(first) else int(score.argmax())
            root = np.sqrt(variances[pick])
            columns[k] = (covariance[pick] - columns[:k, pick] @ columns[:k]) / root
            image = overlap[pick] - images[:k, pick] @ columns[:k] - columns[:k, pick] @ images[:k]
            images[k] = image / root - gain[pick] / 2 * columns[k]
            variances = np.maximum(variances - columns[k] ** 2, least)
            energy -= 2 * columns[k] * images[k]
            picks.append(pick)
            means.append(volumes @ (variances * self._correction) / self._share)
        return np.array(picks), np.array(means)

    def minimax_design(
        self, emphasis: np.ndarray, count: int, first: Sequence[int] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pick points one by one, each where the expected error times `emphasis` is largest.

        Returns:
            The positions of the picks, and that largest value before the first and after each.
        """
        covariance, variances = self._open.covariance(count), self._open.variances
        least, weights = 1e-12 * variances, self._correction * emphasis
        columns = np.zeros((count, len(variances)))
        picks, largest = np.empty(count, int), [np.max(variances * weights)]
        for k in range(count):
            pick = picks[k] = first[k] if k < len(first) else int(np.argmax(variances * weights))
            columns[k] = covariance[pick] - columns[:k, pick] @ columns[:k]
            columns[k] /= np.sqrt(variances[pick])
            variances, weights[pick] = np.maximum(variances - columns[k] ** 2, least), 0
            largest.append(np.max(variances * weights))
        return picks, np.array(largest)

    def importance_sample(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Stratified random points and weights for validation. Most follow the expected error."""
        expected, blind = self.weights * self.expected_errors, tuning.BLIND_SHARE
        order = np.argsort(expected)
        chance = ((1 - blind) * expected / expected.sum() + blind / len(order))[order]
        strata = (np.arange(self.count) + rng.random(self.count)) / self.count
        chosen = np.searchsorted(np.cumsum(chance)[:-1], strata)
        picks = order[chosen]
        return self.unit[picks], self.weights[picks] / (len(order) * chance[chosen])
