"""The inner products of many columns, of which a design may need only a few rows."""

import numpy as np

from rom.hilbert.basis import squared_norms
from rom.regression import tuning


class Gramian:
    """The symmetric matrix (m, m) of the products of scaled columns, read by `gramian[rows]`.

    Args:
        columns: Shape (M, m).
        scales: What each is multiplied by.
        rows: How many rows will be read, if that is known. A few are formed one by one.
        diagonal: Takes the place of the columns' squared norms.
    """

    def __init__(
        self,
        columns: np.ndarray,
        scales: np.ndarray,
        rows: int | None = None,
        diagonal: np.ndarray | None = None,
    ) -> None:
        self._columns, self._scales, self._products = columns, scales, None
        if rows is None or rows * tuning.ROW_COST > len(scales):
            self._columns, self._products = columns[:0].copy(), columns.T @ columns
            squares = self._products.diagonal()
        else:
            squares = squared_norms(columns.T)
        self.diagonal = squares * scales**2 if diagonal is None else diagonal

    def __getitem__(self, rows: int | np.ndarray) -> np.ndarray:
        if self._products is None:
            products = self._columns[:, rows].T @ self._columns
        else:
            products = self._products[rows]
        result = products * self._scales
        result *= self._scales[rows, None]
        np.put_along_axis(result, np.expand_dims(rows, -1), self.diagonal[rows, None], -1)
        return result
