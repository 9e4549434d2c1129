"""Rook pivoting, which finds a large entry of a matrix by scanning a few rows and columns."""

from collections.abc import Callable

import numpy as np


def rook(
    best_in_column: Callable[[int], int],
    best_in_row: Callable[[int, int], int],
    start: int,
    rounds: int,
) -> int:
    """Algorithm 1 of the paper: the column reached from the column `start`.

    Args:
        best_in_column: Gives the row of the largest entry of a column.
        best_in_row: Gives the column of the largest entry of a row, from the row and the
            present column, which wins a tie.
        start: The first column to scan.
        rounds: How often to scan a column and then a row.
    """
    column = start
    for _ in range(rounds):
        previous, column = column, best_in_row(best_in_column(column), column)
        if column == previous:  # Every later round would repeat this one.
            break
    return column


def largest(residuals: np.ndarray, scale: float, accuracy: float, present: int = 0) -> int:
    """The place of the largest of the `residuals`, such that solver noise does not decide a tie.

    Args:
        residuals: Norms of differences between entries and their approximations.
        scale: The norm of the entries, to which their noise is proportional.
        accuracy: The relative noise. Among residuals that are mere noise the first is taken,
            so that a resolved mode stops growing.
        present: The place to prefer in a tie, before the first. On a constant fibre it keeps the
            random start, where the first place would always be an end of the range.
    """
    top = residuals.max()
    if top <= 10 * accuracy * scale:
        return 0
    # Wide enough for the noise of an iterative solver, yet never more than 1% of the pivot.
    tied = residuals >= top - min(max(1e-6, 100 * accuracy) * scale, 0.01 * top)
    return present if tied[present] else int(tied.argmax())
