"""Linear algebra in a Hilbert space H, whose elements are dof vectors under a Gram matrix.

A function-valued tensor of order d is an array (n1, ..., nd, N), real or complex, whose last axis
holds the dofs of an entry. A matrix is the case d = 2, so its cross approximation is
`rom.tucker_cross(matrix, [rows, columns])` and its transpose is `matrix.swapaxes(0, 1)`.
`gram` is None (Euclidean), dense, sparse or a `LinearOperator`. Modes and indices count from 0.
"""

from rom.hilbert.matrices import adjoint, column_rank, pseudoinverse, qr, row_rank, svd
from rom.hilbert.tensors import Tucker, mode_product, norm, tucker_rank, unfold

__all__ = [
    "Tucker",
    "adjoint",
    "column_rank",
    "mode_product",
    "norm",
    "pseudoinverse",
    "qr",
    "row_rank",
    "svd",
    "tucker_rank",
    "unfold",
]
