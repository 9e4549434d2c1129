"""Learning from the snapshots which core entries matter."""

from dataclasses import replace

import numpy as np
from scipy.linalg import blas

from rom.hilbert.basis import squared_norms
from rom.regression import tuning
from rom.regression.index_set import IndexSet
from rom.regression.kernel import Kernel, log_variances
from rom.regression.posterior import Posterior, product_blocks


def evidence_weight(fit: Posterior) -> float:
    """How many independent scalar functions the snapshots are worth: their effective rank."""
    moment = fit.whitened.T @ fit.whitened
    return min(tuning.MOST_EVIDENCE, np.trace(moment) ** 2 / np.vdot(moment, moment))


def relevance_update(fit: Posterior) -> np.ndarray:
    """MacKay's update for automatic relevance determination (ARD), drawn towards the kernel."""
    shown = squared_norms(fit.mean) / fit.scale
    return _updated(fit, fit.relevance, shown, fit.system.determined)


def _updated(
    fit: Posterior, relevance: np.ndarray | float, shown: np.ndarray, determined: np.ndarray
) -> np.ndarray:
    trust = tuning.RELEVANCE_TRUST / evidence_weight(fit)
    return (shown * relevance + trust) / (determined + trust)


class Pool:
    """More entries than a fit can afford, with their relevance, which is kept from fit to fit.

    A fit takes those of largest variance, and its nugget stands for the others.
    """

    def __init__(self, dimension: int) -> None:
        self.start(IndexSet(np.zeros((1, dimension), np.intp)), np.ones(1))
        self._nugget = self._left_out = 0.0  # as the last fit showed them

    def start(self, entries: IndexSet, relevance: np.ndarray) -> None:
        """Take over what a fit of all entries has learnt."""
        self._entries, self._relevance = entries, relevance.copy()

    def renew(self, kernel: Kernel, count: int) -> None:
        """Hold the `count` entries that this kernel favours."""
        entries = IndexSet.of(kernel, count)
        rows = self._entries.rows_of(entries)
        self.start(entries, np.where(rows < 0, 1.0, self._relevance[rows]))

    def fit(
        self, kernel: Kernel, unit: np.ndarray, data: np.ndarray, count: int, relevant: bool = True
    ) -> Posterior:
        """The posterior on about `count` entries. Their relevance counts if `relevant`."""
        variances, bounds = self._variances(kernel), tuning.SHARED.log_nugget
        chosen = IndexSet(self._entries.indices[np.argsort(-variances, kind="stable")[:count]])
        rows = self._entries.rows_of(chosen)
        nugget = _rest(variances, rows)
        if self._nugget:
            nugget = self._nugget * max(nugget / self._left_out, tuning.NUGGET_FALL)
        log_nugget = np.clip(np.log(nugget), bounds.low, bounds.high)
        kernel = replace(kernel, shared=kernel.shared._replace(log_nugget=log_nugget))
        return Posterior(kernel, chosen, unit, data, self._relevance[rows] if relevant else 1.0)

    def learn(self, fit: Posterior) -> None:
        """Update the relevance of the entries in `fit`, and likewise the nugget."""
        rows = self._entries.rows_of(fit.index_set)
        self._relevance[rows] = relevance_update(fit)
        shown = squared_norms(fit.dual).sum() / fit.scale / fit.system.precisions.sum()
        self._nugget, self._left_out = fit.nugget * shown, _rest(self._variances(fit.kernel), rows)

    def screen(self, fit: Posterior) -> None:
        """Also update every other entry's relevance, as if that one alone had joined `fit`."""
        rng, count = np.random.default_rng(0), tuning.RANDOM_SUMS
        noise = np.sqrt(fit.nugget) * rng.normal(size=(len(fit.unit), count))
        draws = fit.system.whitened(noise, rng.normal(size=(len(fit.features), count)))
        # Over draws y from the prior, the mean of (a·K⁻¹y)² is a·K⁻¹a.
        columns = np.c_[fit.system.dual(draws) / np.sqrt(count), fit.dual / np.sqrt(fit.scale)]
        size = abs(columns).max()
        # An entry's product with residuals needs few digits.
        columns = (columns / size).astype(np.float32)
        along = np.zeros((columns.shape[1], len(self._relevance)), np.float32, order="F")
        for block, products in product_blocks(self._entries, fit.mapped, np.float32):
            along = blas.sgemm(1, columns[block].T, products.T, 1, along, overwrite_c=True)
        variances = self._variances(fit.kernel) * size**2
        signal, shown = (variances * squared_norms(part.T) for part in np.split(along, [count]))
        shown, determined = shown / (1 + signal) ** 2, signal / (1 + signal)
        self._relevance = _updated(fit, self._relevance, shown, determined)
        self.learn(fit)

    def _variances(self, kernel: Kernel) -> np.ndarray:
        sums = kernel.sums(self._entries.indices)
        return np.exp(log_variances(kernel.shared, sums)) * self._relevance


def _rest(variances: np.ndarray, rows: np.ndarray) -> float:
    """The sum of all but these, and never zero."""
    return np.delete(variances, rows).sum() + np.exp(tuning.SHARED.log_nugget.low)
