"""A vector-valued function on the unit cube: sum_j core[j] prod_k factor_k[j_k](t_k)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rom.expansion.factor import Factor
from rom.expansion.products import Products

#: Numbers in a scratch array of a batch: small enough to stay in the processor's cache.
_SCRATCH = 2**18


def full_box(ranks: Sequence[int]) -> np.ndarray:
    """Every multi-index of a dense core, shape (prod(ranks), d), in the order of `reshape`."""
    flat = np.arange(np.prod(ranks))[:, None]
    strides = np.cumprod([1, *ranks[:0:-1]])[::-1]
    return flat // strides % np.asarray(ranks)


@dataclass(frozen=True, eq=False)
class Expansion:
    """A Tucker decomposition with continuous factors and a sparse, vector-valued core.

    Attributes:
        factors: One for each of the d modes.
        indices: The distinct multi-indices of the core entries, shape (M, d).
        core: The entries as coordinates in an orthonormal basis of H, shape (M, r).
    """

    factors: tuple[Factor, ...]
    indices: np.ndarray
    core: np.ndarray

    @property
    def ranks(self) -> tuple[int, ...]:
        """The number of functions of each mode."""
        return tuple(factor.rank for factor in self.factors)

    @property
    def dtype(self) -> np.dtype:
        """The type of the values."""
        return np.result_type(self.core, *(factor.coefficients for factor in self.factors))

    def encode(self, unit: np.ndarray) -> list[np.ndarray]:
        """The factors' values at a point (d,) or points (m, d): each (r_k,) or (m, r_k)."""
        if unit.ndim == 1:
            return [factor.at(t) for factor, t in zip(self.factors, unit.tolist(), strict=True)]
        return [factor(t) for factor, t in zip(self.factors, unit.T, strict=True)]

    def contract(self, latent: Sequence[np.ndarray]) -> np.ndarray:
        """Contract the core with one vector, or m vectors, for each mode: (r,) or (m, r)."""
        if latent[0].ndim == 1:
            return self._products(latent) @ self.core
        result = np.empty((len(latent[0]), self.core.shape[1]), np.result_type(self.core, *latent))
        step = max(64, _SCRATCH // len(self.core))
        for start in range(0, len(result), step):
            rows = slice(start, start + step)
            products = self._products([np.ascontiguousarray(part[rows].T) for part in latent])
            np.matmul(products.T, self.core, out=result[rows])
        return result

    def __call__(self, unit: np.ndarray) -> np.ndarray:
        """The coordinates at a point (d,) or at points (m, d): (r,) or (m, r)."""
        return self.contract(self.encode(unit))

    @cached_property
    def _products(self) -> Products:
        return Products(self.indices)
