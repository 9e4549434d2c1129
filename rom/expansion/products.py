"""Products of univariate values over a set of multi-indices."""

from collections.abc import Sequence

import numpy as np


class Products:
    """Forms prod_k values[k][j_k] for each row j of an index set.

    The modes are halved recursively and each distinct half is formed once, so that the cost is
    about one multiplication for each entry, however many modes there are.

    Args:
        indices: Multi-indices, shape (M, d).
    """

    def __init__(self, indices: np.ndarray, first: int = 0) -> None:
        self._halves: list[tuple[Products | None, int, np.ndarray]] = []
        middle = (indices.shape[1] + 1) // 2
        for start, part in ((first, indices[:, :middle]), (first + middle, indices[:, middle:])):
            if part.shape[1] == 1:
                self._halves.append((None, start, np.ascontiguousarray(part[:, 0], np.intp)))
            elif part.shape[1] > 1:
                distinct, rows = _distinct(part)
                self._halves.append((Products(distinct, start), start, rows))

    def __call__(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """From `values[k]` of shape (r_k,) or (r_k, m), the products (M,) or (M, m)."""
        product = None
        for half, mode, rows in self._halves:
            part = (half(values) if half else values[mode]).take(rows, axis=0)
            product = part if product is None else product * part
        return np.asarray(product)


def _distinct(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `np.unique(indices, axis=0, return_inverse=True)`, which is ten times slower."""
    order = np.lexsort(indices.T[::-1])
    first = np.r_[True, np.diff(indices[order], axis=0).any(axis=1)]
    rows = np.empty(len(indices), np.intp)
    rows[order] = np.cumsum(first) - 1
    return indices[order[first]], rows
