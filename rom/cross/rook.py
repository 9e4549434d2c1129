"""Rook pivoting, which finds a large entry of a matrix by scanning a few rows and columns."""

from collections.abc import Callable

import numpy as np


def rook(
    best_in_column: Callable[[int], int], best_in_row: Callable[[int], int], start: int, rounds: int
) -> int:
    """Algorithm 1 of the paper: the column reached from the column `start`.

    Args:
        best_in_column: Gives the row of the largest entry of a column.
        best_in_row: Gives the column of the largest entry of a row.
        start: The first column to scan.
        rounds: How often to scan a column and then a row.
    """
    column = start
    for _ in range(rounds):
        previous, column = column, best_in_row(best_in_column(column))
        if column == previous:  # Every later round would repeat this one.
            break
    return column


def largest(residuals: np.ndarray, scale: float, accuracy: float) -> int:
    """The first of the largest `residuals`, so that solver noise does not decide a tie.

    Args:
        residuals: Norms of differences between entries and their approximations.
        scale: The norm of the entries, to which their noise is proportional.
        accuracy: The relative noise. Residuals that are mere noise all tie.
    """
    top = residuals.max()
    if top <= 10 * accuracy * scale:
        return 0
    # Wide enough for the noise of an iterative solver, yet never more than 1% of the pivot.
    slack = min(max(1e-6, 100 * accuracy) * scale, 0.01 * top)
    return int(np.argmax(residuals >= top - slack))
