"""Snapshots as the regression needs them: real, of order one, and with all parts counting alike."""

from dataclasses import replace

import numpy as np

from rom.accuracy.scales import Gauge, ratio
from rom.accuracy.tuning import OWN_SHARE
from rom.adaptive import tuning
from rom.expansion.expansion import Expansion
from rom.hilbert.basis import squared_norms, widened


class Frame:
    """Takes large offsets out of the coordinates `solved`, and divides each part by its limit.

    Attributes:
        rough: The scales that the snapshots suggest.
        offset: What is taken out, shape (r,). It must be put back through a constant factor.
        units: What each part is divided by. It is infinite for one without a variation to fit.
    """

    def __init__(self, gauge: Gauge, solved: np.ndarray) -> None:
        rough, self._owners = gauge.update(), gauge.basis.owners
        self.rough = rough
        solved = gauge.basis.widened(solved)
        steady = ~gauge.varies | (rough.variations < tuning.LARGE_OFFSET * rough.sizes)
        self.offset = solved.mean(axis=0) * (gauge.exists & steady)[self._owners]
        # Unlike the references, the limits do not depend on tol, and so neither do the samples.
        attainable = rough.own <= OWN_SHARE * gauge.tol * rough.limits
        units = np.where(attainable, rough.limits, rough.references)
        units = np.where(gauge.varies, units, np.inf)
        self.units = units * np.where(gauge.counts, 1.0, tuning.IGNORED_UNIT)
        self.units *= abs(self.data(solved)).max(initial=0) or 1.0

    def data(self, solved: np.ndarray) -> np.ndarray:
        """Real columns for coordinates (n, r): two for each, if they are complex."""
        padded = widened(solved, len(self._owners))
        return ((padded - self.offset) * (1 / self.units)[self._owners]).view(float)

    def restored(self, fitted: Expansion) -> Expansion:
        """Turn a fit of `data` into one of the coordinates."""
        core = np.ascontiguousarray(fitted.core).view(self.offset.dtype)
        core = core * np.where(np.isfinite(self.units), self.units, 0)[self._owners]
        if self.offset.any():
            constant = np.prod([factor.at(0.5)[0] for factor in fitted.factors])
            core[~fitted.indices.any(axis=1)] += self.offset / constant
        return replace(fitted, core=core)

    def error_factors(self, residuals: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Each part's error over its entry of `sizes`, for an error of one in all of `data`.

        The parts share that error as they do these `residuals`.
        """
        energies = squared_norms(np.ascontiguousarray(residuals).view(self.offset.dtype).T)
        shares = np.bincount(self._owners, energies, len(self.units)) / (energies.sum() or 1.0)
        return ratio(np.sqrt(shares) * np.where(shares > 0, self.units, 0), sizes)
