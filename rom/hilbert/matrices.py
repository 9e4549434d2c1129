"""Function-valued matrices: arrays (m, n, N) whose m × n entries are elements of H.

In orthonormal coordinates a column is one long Euclidean vector, so the work is done on
`columns`: a scalar array with one such vector in each row.
"""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from rom.arguments import tolerance
from rom.errors import InputError
from rom.hilbert.entries import checked_entries, coordinates

#: Singular values below this fraction of the largest count as rounding errors.
RTOL = 1e-13
#: What is left of a column below this fraction of the largest column has no direction.
_ROUNDING = 1e-15


def adjoint(matrix: Any, other: Any, *, gram: Any = None) -> np.ndarray:
    """Apply the adjoint of `matrix` (m, n, N) to `other` (m, k, N), giving scalars (n, k)."""
    columns, others = _pair(matrix, other, gram)
    return columns.conj() @ others.T


def qr(
    matrix: Any, *, gram: Any = None, rtol: float = RTOL
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """QR decomposition by modified Gram–Schmidt, with column pivoting and reorthogonalisation.

    Args:
        matrix: Shape (m, n, N).
        gram: The Gram matrix of H, or None for the Euclidean inner product.
        rtol: Stop when no column has more than this fraction of the largest one left.

    Returns:
        Q (m, r, N) with orthonormal columns, an upper triangular R (r, n), and the order of the
        columns (n,), so that `matrix[:, order]` is Q R.
    """
    rtol = tolerance("rtol", rtol)
    (short,), expand = coordinates(gram, checked_entries("matrix", matrix, 2))
    q, r, order = gram_schmidt(mode_rows(short, 1), rtol)
    return expand(_as_matrix(q, short)), r, order


def svd(
    matrix: Any, *, gram: Any = None, rtol: float = RTOL
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Singular value decomposition, from that of the triangular factor of `qr`.

    Args:
        matrix: Shape (m, n, N).
        gram: The Gram matrix of H, or None for the Euclidean inner product.
        rtol: Drop the singular values below this fraction of the largest.

    Returns:
        U (m, r, N) with orthonormal columns, the singular values (r,), and V* (r, n).
    """
    rtol = tolerance("rtol", rtol)
    (short,), expand = coordinates(gram, checked_entries("matrix", matrix, 2))
    q, u, values, vh = factored_svd(mode_rows(short, 1), rtol)
    return expand(_as_matrix(u.T @ q, short)), values, vh


def pseudoinverse(matrix: Any, other: Any, *, gram: Any = None, rtol: float = RTOL) -> np.ndarray:
    """Apply the pseudoinverse of `matrix` (m, n, N) to `other` (m, k, N), giving scalars (n, k).

    Singular values below `rtol` times the largest count as zero.
    """
    return least_squares(*_pair(matrix, other, gram), tolerance("rtol", rtol))


def column_rank(matrix: Any, *, gram: Any = None, rtol: float = RTOL) -> int:
    """The number of independent columns of `matrix` (m, n, N), to the relative accuracy `rtol`."""
    return len(svd(matrix, gram=gram, rtol=rtol)[1])


def row_rank(matrix: Any, *, gram: Any = None, rtol: float = RTOL) -> int:
    """The column rank of the transpose, which may differ from that of `matrix` (m, n, N)."""
    return column_rank(checked_entries("matrix", matrix, 2).swapaxes(0, 1), gram=gram, rtol=rtol)


def mode_rows(array: np.ndarray, mode: int) -> np.ndarray:
    """The slices of `array` across `mode`, each flattened to a row."""
    return np.moveaxis(array, mode, 0).reshape(array.shape[mode], -1)


def gram_schmidt(columns: np.ndarray, rtol: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The work of `qr`. The columns, and those of Q, are the rows of scalar arrays."""
    work = np.array(columns, order="C")
    order = np.arange(len(work))
    r = np.zeros((min(work.shape), len(work)), work.dtype)
    original = _norms(work)
    floor = rtol * original.max()
    rank = 0
    for k in range(len(r)):
        left = _norms(work[k:])
        pivot = k + int(left.argmax())
        for array in (work, order, r.T):
            array[[k, pivot]] = array[[pivot, k]]
        column = work[k]
        # Orthogonality is lost only in a column that has shrunk, and one more pass restores it.
        if left.max() < 0.7 * original[order[k]]:
            for i in range(k):
                part = np.vdot(work[i], column)
                column -= part * work[i]
                r[i, k] += part
        size = np.linalg.norm(column)
        if size <= floor:
            break
        column /= size
        r[k, k] = size
        r[k, k + 1 :] = work[k + 1 :] @ column.conj()
        for later, part in zip(work[k + 1 :], r[k, k + 1 :], strict=True):
            later -= part * column
        rank += 1
    return work[:rank], r[:rank], order


def factored_svd(
    columns: np.ndarray, rtol: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Q of `gram_schmidt`, and the truncated U, Σ and V* of its triangular factor."""
    q, r, order = gram_schmidt(columns, _ROUNDING)
    u, values, vh = np.linalg.svd(r[:, np.argsort(order)], full_matrices=False)
    kept = values > rtol * values.max(initial=0)
    return q, u[:, kept], values[kept], vh[kept]


def least_squares(columns: np.ndarray, others: np.ndarray, rtol: float = RTOL) -> np.ndarray:
    """The work of `pseudoinverse`, on columns that are the rows of scalar arrays."""
    q, u, values, vh = factored_svd(columns, rtol)
    parts = q.conj() @ others.T
    if len(q):
        # This equals subtracting one direction after another, as modified Gram–Schmidt does.
        parts = solve_triangular(q.conj() @ q.T, parts, lower=True, unit_diagonal=True)
    return vh.conj().T @ (u.conj().T @ parts / values[:, None])


def _norms(rows: np.ndarray) -> np.ndarray:
    return np.array([np.linalg.norm(row) for row in rows])


def _as_matrix(columns: np.ndarray, like: np.ndarray) -> np.ndarray:
    return columns.reshape(len(columns), like.shape[0], like.shape[2]).swapaxes(0, 1)


def _pair(matrix: Any, other: Any, gram: Any) -> tuple[np.ndarray, np.ndarray]:
    matrix, other = checked_entries("matrix", matrix, 2), checked_entries("other", other, 2)
    if matrix.shape[::2] != other.shape[::2]:
        raise InputError(
            "The two matrices need equally many rows, and entries of one length, as in (m, n, N) "
            f"and (m, k, N), but have shapes {matrix.shape} and {other.shape}."
        )
    (left, right), _ = coordinates(gram, matrix, other)
    return mode_rows(left, 1), mode_rows(right, 1)
