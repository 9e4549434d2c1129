"""Variances of an expansion through orthonormal factors, as sums of squares.

Each mode's functions are orthonormalised in order. That transform is triangular, so it keeps a
box or a downward-closed index set as it is. The mean along a mode is then a projection, which is
subtracted before anything is squared: a variance that is tiny beside the mean keeps its digits.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rom.expansion.expansion import Expansion
from rom.expansion.factor import Factor

#: Relative sizes below this are rounding errors.
ROUNDING = 1e-13
#: Numbers that a core may always grow to, where its index set has holes that the transform fills.
_ROOM = 2**24


class Mode(NamedTuple):
    """Orthonormal functions q for a factor f.

    Attributes:
        triangle: The upper triangular matrix with f = q @ triangle.
        one: The coefficients in q of the constant function 1.
        rest: The norm of the part of 1 that q cannot represent.
    """

    triangle: np.ndarray
    one: np.ndarray
    rest: float

    @classmethod
    def of(cls, factor: Factor) -> "Mode":
        """Orthonormalise a factor in L2(0, 1)."""
        nodes, weights = factor.quadrature()
        columns = np.sqrt(weights)[:, None] * np.c_[factor(nodes), np.ones(len(nodes))]
        short = max(0, factor.rank + 1 - len(nodes))
        triangle = np.linalg.qr(np.pad(columns, [(0, short), (0, 0)]), mode="r")
        # Exact zeros keep the core sparse, and let a constant have no variance at all.
        triangle[abs(triangle) <= ROUNDING * np.linalg.norm(triangle, axis=0)] = 0
        one = triangle[:, -1] / np.linalg.norm(triangle[:, -1])
        return cls(triangle[:-1, :-1], one[:-1], float(abs(one[-1])))

    @property
    def means(self) -> np.ndarray:
        """The mean of each function of the factor."""
        return self.one.conj() @ self.triangle

    @property
    def centred(self) -> np.ndarray:
        """The factor's functions less their means, as columns of orthonormal coordinates."""
        return np.vstack([self.triangle - np.outer(self.one, self.means), self.rest * self.means])


class Core(NamedTuple):
    """Core entries (M, r) with their multi-indices (M, d), for orthonormal factors."""

    indices: np.ndarray
    entries: np.ndarray


def orthonormal_core(expansion: Expansion, modes: list[Mode]) -> Core | None:
    """The core for the orthonormalised factors, or None if it would fill in too much."""
    indices, entries = np.asarray(expansion.indices, dtype=np.int32), expansion.core
    most = max(2 * len(entries), _ROOM // (entries.shape[1] + len(modes)))
    scale = np.ones(len(entries))
    for k, mode in enumerate(modes):
        if not np.triu(mode.triangle, 1).any():
            scale = scale * mode.triangle.diagonal()[indices[:, k]]
            continue
        fibre, first = _fibres(indices, k)
        spread = sparse.coo_array(sparse.csc_array(mode.triangle)[:, indices[:, k]])
        keys, rows = np.unique(fibre[spread.col] * len(mode.one) + spread.row, return_inverse=True)
        if len(keys) > most:
            return None
        weights = spread.data * scale[spread.col]
        shape = (len(keys), len(entries))
        entries = sparse.csr_array((weights, (rows, spread.col)), shape) @ entries
        indices, scale = indices[first[keys // len(mode.one)]], np.ones(len(keys))
        indices[:, k] = keys % len(mode.one)
    return Core(indices, scale[:, None] * entries)


def deviations(core: Core, modes: list[Mode]) -> Iterator[np.ndarray]:
    """Blocks of rows (n, r) whose outer products add up to the covariance of the coordinates."""
    for k, mode in enumerate(modes):  # averaging one mode after another gives orthogonal parts
        rows, core = _split(core, k, mode)
        yield from rows


def total_variances(core: Core, modes: list[Mode]) -> np.ndarray:
    """For each mode, the mean square of what averaging over that mode alone removes."""
    parts = (_split(core, k, mode)[0] for k, mode in enumerate(modes))
    return np.array([sum(np.linalg.norm(rows) ** 2 for rows in part) for part in parts])


def _split(core: Core, k: int, mode: Mode) -> tuple[list[np.ndarray], Core]:
    """The rows that vary along mode k, and the core that is left after averaging over it."""
    one = mode.one[core.indices[:, k]]
    if mode.rest == 0 and np.count_nonzero(mode.one) == 1:  # one function is the constant
        kept = one != 0
        mean = Core(core.indices[kept], one[kept, None].conj() * core.entries[kept])
        mean.indices[:, k] = 0
        return [core.entries[~kept]], mean
    fibre, first = _fibres(core.indices, k)
    shape = (len(first), len(fibre))
    means = sparse.csr_array((one.conj(), (fibre, np.arange(len(fibre)))), shape) @ core.entries
    absent = np.ones((len(first), len(mode.one)), bool)
    absent[fibre, core.indices[:, k]] = False
    outside = np.sqrt(absent @ abs(mode.one) ** 2 + mode.rest**2)
    rows = [core.entries - one[:, None] * means[fibre], outside[:, None] * means]
    indices = core.indices[first]
    indices[:, k] = 0
    return rows, Core(indices, means)


def _fibres(indices: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """The number of each entry's fibre along mode k, and one entry of each fibre."""
    others = np.array(indices, order="C")
    others[:, k] = 0
    keys = others.view((np.void, others.itemsize * others.shape[1])).ravel()
    _, first, fibre = np.unique(keys, return_index=True, return_inverse=True)
    return fibre, first
