"""Variances of an expansion as sums over pairs of core entries.

This serves scattered index sets, which an orthonormalisation would fill in. It takes time in
proportion to M² d, and little memory. Only centred products are formed, so that the square of
the mean is never subtracted.
"""

from collections.abc import Iterator

import numpy as np

from rom.analysis.orthonormal import Mode
from rom.expansion.expansion import Expansion

#: Numbers in the scratch arrays of one block of pairs.
_SCRATCH = 2**21


def deviations(expansion: Expansion, modes: list[Mode]) -> Iterator[np.ndarray]:
    """Rows (r, r) whose outer products add up to the covariance of the coordinates."""
    core = expansion.core
    covariance = np.zeros((core.shape[1], core.shape[1]), expansion.dtype)
    for block, grams, centred in _blocks(expansion, modes):
        kernel, means = np.zeros(()), np.ones(len(core))
        for k, mode in enumerate(modes):
            kernel = kernel * grams[k] + np.outer(means[block].conj(), means) * centred[k]
            means = means * mode.means[expansion.indices[:, k]]
        covariance += core[block].conj().T @ (kernel @ core)
    values, vectors = np.linalg.eigh(covariance)
    yield np.sqrt(np.maximum(values, 0))[:, None] * vectors.conj().T


def total_variances(expansion: Expansion, modes: list[Mode]) -> np.ndarray:
    """For each mode, the mean square of what averaging over that mode alone removes."""
    totals = np.zeros(len(modes))
    for block, grams, centred in _blocks(expansion, modes):
        before = [expansion.core[block].conj() @ expansion.core.T]
        for gram in grams[:-1]:
            before.append(before[-1] * gram)
        after = np.ones(())
        for k in reversed(range(len(modes))):
            totals[k] += (before[k] * centred[k] * after).sum().real
            after = after * grams[k]
    return np.maximum(totals, 0)


def _blocks(
    expansion: Expansion, modes: list[Mode]
) -> Iterator[tuple[slice, list[np.ndarray], list[np.ndarray]]]:
    """Some entries, and mode by mode their products with all entries: plain and centred."""
    grams = [mode.triangle.conj().T @ mode.triangle for mode in modes]
    covariances = [mode.centred.conj().T @ mode.centred for mode in modes]
    columns = np.ascontiguousarray(expansion.indices.T, dtype=np.intp)

    def gathered(tables: list[np.ndarray], block: slice) -> list[np.ndarray]:
        return [table[j[block]].take(j, axis=1) for table, j in zip(tables, columns, strict=True)]

    step = max(1, _SCRATCH // columns.size)
    for start in range(0, columns.shape[1], step):
        block = slice(start, start + step)
        yield block, gathered(grams, block), gathered(covariances, block)
