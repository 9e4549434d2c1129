"""The Gaussian process given the snapshots: its mean, its covariance and its likelihood."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy import linalg, sparse

from rom.expansion.expansion import Expansion
from rom.expansion.factor import Factor
from rom.hilbert.basis import squared_norms
from rom.regression import factors, tuning
from rom.regression.gramian import Gramian
from rom.regression.index_set import IndexSet
from rom.regression.kernel import Kernel, log_variances
from rom.regression.systems import Dual, Primal

#: The features that are formed together stay in the processor's cache.
_BLOCK_NUMBERS, _FEWEST_POINTS = 2**16, 32


class Posterior:
    """The snapshots y (n, r) at the points `unit` (n, d), as envelope · (Aᵀ z + noise).

    Column i of A holds the products of the polynomials at point i, times the entries' standard
    deviations. `relevance` (M,) multiplies their variances.

    Attributes:
        features: A, shape (M, n).
        precision: The type that suffices for features, but not for forming K from them.
        system: Solves with K = AᵀA + nugget.
        whitened: W y, with the envelope divided out of y, where WᵀW = K⁻¹.
        scale: The most likely common factor of all variances.
        negative_log_likelihood: That of one independent component of y, at this scale.
    """

    def __init__(
        self,
        kernel: Kernel,
        index_set: IndexSet,
        unit: np.ndarray,
        data: np.ndarray,
        relevance: np.ndarray | float = 1.0,
    ) -> None:
        self.kernel, self.index_set, self.unit, self.data = kernel, index_set, unit, data
        self.relevance, self.sums = relevance, kernel.sums(index_set.indices)
        self.deviations = np.exp(log_variances(kernel.shared, self.sums) / 2) * np.sqrt(relevance)
        self.nugget = np.exp(kernel.shared.log_nugget)
        primal = len(self.deviations) < len(unit)
        rough = self.nugget > tuning.SINGLE_NUGGET * np.sum(self.deviations**2)
        self.precision = np.float32 if rough else np.float64
        self.features, self.envelope = self.features_at(unit, self.precision if primal else float)
        self.flattened = data / self.envelope[:, None]
        self.system = (Primal if primal else Dual)(self.features, self.nugget)
        self.whitened = self.system.whitened(self.flattened)
        self.scale = max(np.sum(squared_norms(self.whitened)) / len(unit), 1e-300)
        volume = self.system.log_determinant / 2 + np.log(self.envelope).sum()
        self.negative_log_likelihood = len(unit) / 2 * np.log(self.scale) + volume

    def with_kernel(self, kernel: Kernel) -> "Posterior":
        """The fit of the same snapshots and entries under other hyperparameters."""
        return Posterior(kernel, self.index_set, self.unit, self.data, self.relevance)

    @property
    def mapped(self) -> list[np.ndarray]:
        """The snapshots' mapped coordinate along each axis."""
        return [x for x, _ in map(factors.coordinate_map, self.kernel.axes, self.unit.T)]

    @cached_property
    def mean(self) -> np.ndarray:
        """The posterior mean of z, A K⁻¹ y, shape (M, r)."""
        return self.system.core(self.whitened)

    @cached_property
    def dual(self) -> np.ndarray:
        """K⁻¹ y, shape (n, r)."""
        return self.system.dual(self.whitened)

    @cached_property
    def loo_residuals(self) -> np.ndarray:
        """The standardised leave-one-out errors (n, r), by Dubrule's formula."""
        return self.dual / np.sqrt(self.system.precisions * self.scale)[:, None]

    @cached_property
    def loo_errors(self) -> np.ndarray:
        """Their squared norm for each snapshot."""
        return squared_norms(self.loo_residuals)

    def features_at(
        self, unit: np.ndarray, dtype: DTypeLike = float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The columns of A (M, m) and the envelope (m,) at any points."""
        x, log_envelopes = zip(*map(factors.coordinate_map, self.kernel.axes, unit.T), strict=True)
        features = np.empty((len(self.deviations), len(unit)), dtype)
        deviations = self.deviations[:, None].astype(dtype)
        for block, products in product_blocks(self.index_set, x, dtype):
            np.multiply(products, deviations, out=features[:, block])
        return features, np.exp(sum(log_envelopes))

    def in_orthonormal_factors(self, z: np.ndarray) -> np.ndarray:
        """Turn columns z (M, k) into cores whose Euclidean norm is that of L² on the cube."""
        core = z * self.deviations[:, None].astype(z.dtype)
        for _, change in self._orthonormal:
            core = change.astype(z.dtype) @ core
        return core

    def expansion(self) -> Expansion:
        """The posterior mean as a function, with factors that are orthonormal on [0, 1]."""
        core = self.in_orthonormal_factors(self.mean)
        return Expansion(tuple(f for f, _ in self._orthonormal), self.index_set.indices, core)

    @cached_property
    def _orthonormal(self) -> list[tuple[Factor, sparse.csr_array]]:
        """Each mode's orthonormal factor, and a triangular change of basis that keeps the set."""
        indices, modes = self.index_set.indices, []
        for mode, rank in enumerate(self.index_set.ranks):
            factor = factors.factor(self.kernel.axes[mode], rank)
            nodes, weights = factor.quadrature()
            upper = np.linalg.qr(factor(nodes) * np.sqrt(weights)[:, None], mode="r")
            low, high = self.index_set.fibres_below(mode)
            change = sparse.csr_array((upper[indices[low, mode], indices[high, mode]], (low, high)))
            modes.append((factor.combined(linalg.solve_triangular(upper, np.eye(rank))), change))
        return modes


class Uncertainty:
    """What the snapshots of `fit` leave open at the points `unit` (m, d), in units of its `scale`.

    Attributes:
        variances: Those of the values there.
        loo_errors: The mean `loo_errors` of the snapshots that each point's prediction leans on.
    """

    def __init__(self, fit: Posterior, unit: np.ndarray) -> None:
        features, self._envelope = fit.features_at(unit, fit.precision)
        self._fit = fit
        root, self.loo_errors = fit.system.uncertainty(features, fit.loo_errors)
        variances = np.einsum("ij,ij->j", root, root, dtype=float) + fit.nugget
        self.variances = variances * self._envelope**2
        # Further snapshots leave at least the nugget, which bounds the digits that a design loses.
        rough = fit.nugget > tuning.SINGLE_DESIGN * variances.max()
        self._root = root.astype(np.float32 if rough else np.float64, copy=False)

    def covariance(self, rows: int | None = None) -> Gramian:
        """That of the values, of which so many `rows` will be read. By default all are."""
        return Gramian(self._root, self._envelope, rows, self.variances)

    def overlap(self, rows: int | None = None) -> Gramian:
        """The same for the L² products of the points' covariance functions."""
        with_core = self._fit.system.covariance_with_core(self._root)
        return Gramian(self._fit.in_orthonormal_factors(with_core), self._envelope, rows)


def product_blocks(
    index_set: IndexSet, x: Sequence[np.ndarray], dtype: DTypeLike
) -> Iterator[tuple[slice, np.ndarray]]:
    """The entries' products of polynomials (M, m) at mapped coordinates, a few points at a time."""
    values = [part.astype(dtype) for part in map(factors.polynomials, x, index_set.ranks)]
    step = max(_FEWEST_POINTS, _BLOCK_NUMBERS // len(index_set.indices))
    for start in range(0, len(x[0]), step):
        block = slice(start, start + step)
        yield block, index_set.products([part[:, block] for part in values])
