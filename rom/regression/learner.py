"""Keeping the kernel up to date as snapshots arrive."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy import linalg

from rom.expansion.measure import Measure
from rom.regression import selection, tuning
from rom.regression.domain import Domain, tail_depth
from rom.regression.factors import ENVELOPED, MAPPED
from rom.regression.index_set import IndexSet
from rom.regression.kernel import Kernel
from rom.regression.optimiser import minimise
from rom.regression.posterior import Posterior
from rom.regression.relevance import Pool, evidence_weight, relevance_update

#: An exact fit that misses a snapshot by this much has taken mere labels for a smooth range.
_MISSED = 1e-8


class Parameters(Protocol):
    """What the regression sees of a box."""

    @property
    def measures(self) -> Sequence[Measure]:
        """That of each parameter."""


class Learner:
    """Fits the hyperparameters, and so finds layers, kinks and anisotropy.

    Where snapshots are `cheap`, it saves its own time and not their number.
    """

    def __init__(self, box: Parameters, *, cheap: bool = False) -> None:
        dimension = len(box.measures)
        self._kernel = Kernel.initial(dimension).on(list(map(Domain, box.measures)))
        self._effort = tuning.CHEAP_EFFORT if cheap else tuning.EFFORT
        self._searched = 0  # the snapshots at the last search
        self._due = dict.fromkeys(selection.PROPOSALS, 0.0)  # those at which each is next tried
        self._pool, self._last_error = Pool(dimension), math.inf
        if cheap:  # there are enough snapshots for the freest factors, and layers can wait
            self._kernel = replace(self._kernel, freedoms=(ENVELOPED,) * dimension)
            self._due = {}

    def fit(
        self, unit: np.ndarray, data: np.ndarray, error: float, envelopes: bool = True
    ) -> Posterior:
        """Fit real coordinates (n, r) of order one. `error` is the last fit's, in their units.

        Without `envelopes`, the first function of each factor is a constant.
        """
        n, self._freest = len(unit), ENVELOPED if envelopes else MAPPED
        domains = [replace(axis.domain, depth=tail_depth(error)) for axis in self._kernel.axes]
        many = n > self._effort.few
        # When choices alone run out of new points, a nugget can no longer average out.
        exact = not many and 2 * n > math.prod(float(domain.size) for domain in domains)
        self._kernel = replace(self._kernel.on(domains), exact=exact)
        if any(domain.size < math.inf for domain in domains):  # these fix some hyperparameters
            self._kernel = self._kernel.with_vector(self._kernel.vector, unit)
        if max(self._kernel.freedoms) > self._freest:
            freedoms = tuple(min(freedom, self._freest) for freedom in self._kernel.freedoms)
            kernel, self._searched = replace(self._kernel, freedoms=freedoms), 0
            self._kernel = kernel.with_vector(kernel.vector, unit)
        if not data.any():
            return Posterior(self._kernel, IndexSet.of(self._kernel, 0 if many else n), unit, data)
        sketch = sketched(data)
        if n >= (tuning.LATE_GROWTH if many else tuning.GROWTH) * self._searched:
            noise = np.random.default_rng(0).normal(size=(n, tuning.DITHER_COLUMNS))
            dithered = np.c_[sketch, noise * tuning.DITHER * error]
            if many:
                self._search_many(unit, dithered, error * n > self._last_error * self._searched)
            else:
                self._search_few(unit, dithered)
            self._searched, self._last_error = n, error
        fit = (self._fit_many if many else self._fit_few)(unit, data, sketch)
        ordered = any(axis.domain.ordered for axis in self._kernel.axes)
        if exact and ordered and abs(fit.nugget * fit.dual).max() > _MISSED:
            self._kernel = Kernel.initial(len(domains)).on([d.without_order() for d in domains])
            self._searched = 0
            return self.fit(unit, data, error, envelopes)
        return fit

    def _fit_few(self, unit: np.ndarray, data: np.ndarray, sketch: np.ndarray) -> Posterior:
        """With all entries that may matter."""
        index_set = IndexSet.of(self._kernel, tuning.FINAL_ENTRIES * len(unit))
        relevance = np.ones(len(index_set.indices))
        for _ in range(tuning.RELEVANCE_UPDATES):
            fit = Posterior(self._kernel, index_set, unit, sketch, relevance)
            relevance = relevance_update(fit)
        self._pool.start(index_set, relevance)
        return Posterior(self._kernel, index_set, unit, data, relevance)

    def _fit_many(self, unit: np.ndarray, data: np.ndarray, sketch: np.ndarray) -> Posterior:
        """With the entries that a fit of half the size shows to matter most."""
        n, kernel, pool = len(unit), self._kernel, self._pool
        entries = int(min(tuning.ENTRIES_BY_ROOT * math.sqrt(n), self._effort.entries * n))
        pool.renew(kernel, tuning.POOL_FACTOR * entries)
        pool.screen(pool.fit(kernel, unit, sketch, entries // 2))
        fit = pool.fit(kernel, unit, data, entries)
        pool.learn(fit)
        return fit

    def _search_few(self, unit: np.ndarray, data: np.ndarray) -> None:
        n, entries = len(unit), tuning.SEARCH_ENTRIES * len(unit)
        steps = int(tuning.WORK_PER_SNAPSHOT * (n - self._searched) / n**3)
        steps = min(steps, self._effort.steps)
        fit = Posterior(self._kernel, IndexSet.of(self._kernel, entries), unit, data)
        evidence = evidence_weight(fit)
        fit = minimise(fit, evidence, max(steps, tuning.MAIN_STEPS))
        if steps >= tuning.FEWEST_STEPS:
            due = [propose for propose, count in self._due.items() if count <= n]
            fit = self._selected(fit, due, evidence, steps, entries)
        self._kernel = fit.kernel

    def _search_many(self, unit: np.ndarray, data: np.ndarray, slow: bool) -> None:
        """On a subset of the snapshots. If the error falls `slow`ly, a layer may be missing."""
        n, kernel = len(unit), self._kernel
        entries = min(self._effort.search_entries, n // 2)
        if not self._searched:
            self._pool.renew(kernel, tuning.POOL_FACTOR * entries)
        rows = np.random.default_rng(n).permutation(n)[: tuning.SEARCH_SNAPSHOTS * entries]
        fit = self._pool.fit(kernel, unit[rows], data[rows], entries, relevant=False)
        evidence = evidence_weight(fit)
        fit = minimise(fit, evidence, self._effort.late_steps)
        if slow:
            fit = self._selected(fit, [selection.new_layer], evidence, tuning.MAIN_STEPS, entries)
        self._kernel = fit.kernel

    def _selected(
        self, fit: Posterior, proposals: list, evidence: float, steps: int, entries: int
    ) -> Posterior:
        """The winner among `fit` and the proposals."""
        for propose in proposals:
            for _ in range(tuning.LAYER_TRIES if propose is selection.new_layer else 1):
                kernel = propose(fit, evidence)
                if kernel is None or max(kernel.freedoms) > self._freest:
                    break
                other, lead = selection.challenge(fit, kernel, evidence, steps, entries)
                fit = other if lead > 0 else fit
                if not lead > tuning.TIE:
                    waits = 2 if lead < -tuning.CLEAR_LOSS else 1
                    self._due[propose] = tuning.RETRY_GROWTH**waits * len(fit.unit)
                    break
        return fit


def sketched(data: np.ndarray) -> np.ndarray:
    """Few columns with the same expected second moment: the leading components, and mixtures.

    Without the mixtures of the rest, the snapshots would seem to be smoother than they are.
    """
    rank, count = data.shape[1], tuning.SKETCH_COLUMNS
    if rank <= 2 * count:
        return data
    leading = linalg.eigh(data.T @ data, subset_by_index=(rank - count, rank - 1))[1]
    mixtures = np.random.default_rng(0).normal(size=(rank, count)) / math.sqrt(count)
    return data @ np.c_[leading, mixtures - leading @ (leading.T @ mixtures)]
