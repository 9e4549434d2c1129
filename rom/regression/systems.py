"""The linear algebra of K = AᵀA + η I, for features A (M, n), in the smaller of its two forms.

Either form has a matrix W with WᵀW = K⁻¹. It whitens a vector of values at the snapshots.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from rom.hilbert.basis import squared_norms
from rom.regression import tuning

#: Cholesky is used only while its pivots show that forming the matrix lost no digit that counts.
_LEAST_PIVOT = {np.dtype(float): 1e-10, np.dtype(np.float32): 1e-3}


class Dual:
    """For more entries than snapshots: K = L Lᵀ, and W = L⁻¹.

    Attributes:
        log_determinant: That of K.
    """

    def __init__(self, features: np.ndarray, nugget: float) -> None:
        self._features, self._nugget = features, nugget
        self._lower, orthogonal = _factor(features.T, nugget)
        self._is_cholesky = orthogonal is None
        if orthogonal is not None:
            self._known = orthogonal
        self.log_determinant = 2 * np.log(abs(self._lower.diagonal())).sum()

    @cached_property
    def _inverse(self) -> np.ndarray:
        return lapack.dtrtri(self._lower, lower=True)[0]

    @cached_property
    def _known(self) -> np.ndarray:
        """Q = A L⁻ᵀ (M, n), the directions of z that the snapshots determine."""
        return _times(self._inverse, self._features.T).T

    def whitened(self, values: np.ndarray, core: np.ndarray | None = None) -> np.ndarray:
        """W (values + Aᵀ core)."""
        if core is not None and self._is_cholesky:
            values, core = values + self._features.T @ core, None
        result = linalg.solve_triangular(self._lower, values, lower=True, check_finite=False)
        return result if core is None else result + self._known.T @ core

    def dual(self, whitened: np.ndarray) -> np.ndarray:
        """K⁻¹ y, from W y."""
        return _times(self._inverse, whitened, transposed=True)

    def core(self, whitened: np.ndarray) -> np.ndarray:
        """A K⁻¹ y, from W y."""
        return self._known @ whitened

    def gain_less(self, dual: np.ndarray, core: Callable[[], np.ndarray]) -> np.ndarray:
        """A (K⁻¹ - dual dualᵀ) as a new array, where `core` gives A dual."""
        if not self._is_cholesky:  # forming K⁻¹ would lose the digits that QR has kept
            return _less(_times(self._inverse, self._known.T, transposed=True).T, core(), dual)
        middle = lapack.dlauum(self._inverse, lower=True)[0]
        middle = blas.dsyrk(-1.0, dual, 1.0, middle, lower=True, overwrite_c=True)
        return blas.dsymm(1.0, middle, self._features.T, lower=True).T

    @cached_property
    def precisions(self) -> np.ndarray:
        """The diagonal of K⁻¹."""
        return squared_norms(self._inverse.T)

    @cached_property
    def determined(self) -> np.ndarray:
        """The diagonal of A K⁻¹ Aᵀ."""
        return squared_norms(self._known)

    def uncertainty(self, features: np.ndarray, of: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is left open at points with these features (M, m), which are overwritten.

        Returns:
            A root R of their covariance RᵀR, which stays accurate however small that is next to
            the prior's. And for each point, the mean `of` the snapshots that it leans on.
        """
        dtype = features.dtype
        known = self._known.astype(dtype, copy=False)
        (settled, rows), seen = self._settled(features), known.T @ features
        features = _less(features, known, seen.T)
        features[settled] = rows
        weights = _times(self._inverse.astype(dtype, copy=False), seen, transposed=True)
        del known, seen  # makes room for the root
        sums = np.array([of, np.ones(len(of))]) / self.precisions
        weighted, plain = sums.astype(dtype) @ weights**2
        weights *= math.sqrt(self._nugget)
        return np.r_[features, weights], weighted / plain

    def _settled(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of (I - QQᵀ) features that single precision would lose, with their positions.

        They are those of the largest entries, so their rounding would swamp the overlap.
        """
        if features.dtype == float:
            return np.arange(0), features[:0]
        settled = np.flatnonzero(self.determined > 1 - tuning.SETTLED)
        projector = -self._known[settled] @ self._known.T
        projector[np.arange(len(settled)), settled] += 1
        return settled, projector.astype(features.dtype) @ features

    def covariance_with_core(self, root: np.ndarray) -> np.ndarray:
        """The covariance (M, m) of z with the values that have this root."""
        return root[: len(self._features)]


class Primal:
    """For fewer entries than snapshots, as ridge regression: A Aᵀ + η I = L Lᵀ.

    W y stacks the residual over √η, and the solution z. The methods are those of `Dual`.
    """

    def __init__(self, features: np.ndarray, nugget: float) -> None:
        (entries, n), self._features, self._nugget = features.shape, features, nugget
        lower, orthogonal = _factor(features, nugget)
        if orthogonal is not None:
            self._known = orthogonal.T
        volume, self._dtype = np.log(abs(lower.diagonal()), dtype=float).sum(), lower.dtype
        self.log_determinant = 2 * volume + (n - entries) * np.log(nugget)
        self._inverse = lapack.get_lapack_funcs("trtri", [lower])(lower, True, overwrite_c=True)[0]

    @cached_property
    def _known(self) -> np.ndarray:
        """L⁻¹ A."""
        return _times(self._inverse, self._features)

    def whitened(self, values: np.ndarray, core: np.ndarray | None = None) -> np.ndarray:
        features, nugget = self._features, self._nugget
        z = np.zeros((len(features), values.shape[1])) if core is None else core.copy()
        # The second pass wins back the digits that the normal equations lose.
        for _ in range(2 if core is None else 1):
            step = _times(self._inverse, features @ values.astype(features.dtype) - nugget * z)
            step = _times(self._inverse, step, transposed=True)
            z, values = z + step, values - features.T @ step
        return np.r_[values / np.sqrt(nugget), z]

    def dual(self, whitened: np.ndarray) -> np.ndarray:
        return whitened[: -len(self._features)] / np.sqrt(self._nugget)

    def core(self, whitened: np.ndarray) -> np.ndarray:
        return whitened[-len(self._features) :]

    def gain_less(self, dual: np.ndarray, core: Callable[[], np.ndarray]) -> np.ndarray:
        return _less(_times(self._inverse, self._known, transposed=True), core(), dual)

    @cached_property
    def precisions(self) -> np.ndarray:
        leverages = squared_norms(self._known.T).astype(float)
        return np.maximum(1 - leverages, _LEAST_PIVOT[self._dtype]) / self._nugget

    @cached_property
    def determined(self) -> np.ndarray:
        return np.maximum(1 - self._nugget * squared_norms(self._inverse.T).astype(float), 0)

    def uncertainty(self, features: np.ndarray, of: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        root = _times(self._inverse, features)
        # The weights of all snapshots at all points are too many, so random sums stand for them.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(of), tuning.RANDOM_SUMS))
        signs = signs / np.sqrt(self.precisions * self._nugget)[:, None]
        sums = root.T @ (
            self._known @ np.c_[signs, signs * np.sqrt(of)[:, None]].astype(self._dtype)
        )
        plain, weighted = map(squared_norms, np.hsplit(sums, 2))
        root *= math.sqrt(self._nugget)
        return root, weighted / plain

    def covariance_with_core(self, root: np.ndarray) -> np.ndarray:
        return math.sqrt(self._nugget) * _times(self._inverse, root, transposed=True)


def _factor(rows: np.ndarray, nugget: float) -> tuple[np.ndarray, np.ndarray | None]:
    """L with L Lᵀ = rows rowsᵀ + η I. Where that takes a QR factorisation, also rowsᵀ L⁻ᵀ."""
    matrix = rows @ rows.T
    diagonal = matrix.diagonal() + nugget
    np.fill_diagonal(matrix, diagonal)
    lower, failed = lapack.get_lapack_funcs("potrf", [matrix])(matrix.T, True, overwrite_a=True)
    if not failed and (lower.diagonal() ** 2 >= _LEAST_PIVOT[rows.dtype] * diagonal).all():
        return lower, None
    if rows.dtype != float:
        return _factor(rows.astype(float), nugget)
    stacked = np.r_[rows.T, np.sqrt(nugget) * np.eye(len(rows))]
    orthogonal, upper = linalg.qr(stacked, mode="economic", overwrite_a=True)
    return upper.T, orthogonal[: rows.shape[1]]


def _less(matrix: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """matrix -= left rightᵀ, without a second array of that size."""
    add_product = blas.get_blas_funcs("gemm", [matrix])
    return add_product(-1.0, right, left.T, 1.0, matrix.T, overwrite_c=True).T


def _times(lower: np.ndarray, matrix: np.ndarray, *, transposed: bool = False) -> np.ndarray:
    """The product with a triangular matrix, or its transpose, in the memory order of `matrix`."""
    product = blas.get_blas_funcs("trmm", [lower])
    if matrix.flags.f_contiguous:
        return product(1.0, lower, matrix, lower=True, trans_a=transposed)
    return product(1.0, lower, matrix.T, side=True, lower=True, trans_a=not transposed).T
