"""Checking a Gram matrix, and applying it."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from rom.errors import InputError

_REMEDY = "Pass the matrix of an inner product, such as a mass matrix, before boundary conditions."


def checked_gram(gram: Any) -> Any:
    """Return `gram` in a form that multiplies arrays, unless it is plainly no inner product.

    A semi-definite matrix passes, since seminorms are in common use.
    """
    if gram is None:
        return None
    if isinstance(gram, str) or hasattr(gram, "integrals"):  # a norm's name, or a UFL form
        norm = repr(gram) if isinstance(gram, str) else "form"
        raise InputError(
            "gram must be a matrix, not the name or the form of a norm. If the solver returns "
            f"Functions, pass it as norm=. For arrays on a DOLFINx space V, "
            f"pass gram=rom.fenics.gram_matrix(V, {norm:.40})."
        )
    if sparse.issparse(gram):
        gram = gram.tocsr()
    elif not isinstance(gram, LinearOperator):
        gram = np.asarray(gram)
    if np.dtype(gram.dtype).kind not in "iufc":
        raise InputError("gram must be None, an array, a SciPy sparse matrix or a LinearOperator.")
    if len(gram.shape) != 2 or gram.shape[0] != gram.shape[1] or gram.shape[0] == 0:
        raise InputError(f"gram must be a square matrix, but has shape {gram.shape}. {_REMEDY}")

    # A few Krylov vectors show asymmetry and clearly negative eigenvalues in any kind of operator.
    vectors = [np.random.default_rng(0).standard_normal(gram.shape[0])]
    for _ in range(min(11, gram.shape[0] - 1)):
        image = gram @ vectors[-1]
        size = np.linalg.norm(image)
        if not 0 < size < np.inf:
            break
        vectors.append(image / size)
    probes = np.linalg.qr(np.array(vectors).T)[0]
    small = probes.conj().T @ (gram @ probes)
    if not np.isfinite(small).all():
        raise InputError(f"gram holds NaN or infinite entries. {_REMEDY}")
    slack = 1e4 * np.finfo(np.result_type(gram.dtype, np.float32)).eps * abs(small).max()
    if abs(small - small.conj().T).max() > slack:
        raise InputError(f"gram is not symmetric (Hermitian). {_REMEDY}")
    lowest = np.linalg.eigvalsh(small)[0]
    if not isinstance(gram, LinearOperator):
        lowest = min(lowest, gram.diagonal().real.min())
    if lowest < -slack or not small.any():
        raise InputError(f"gram is not positive definite. {_REMEDY}")
    return gram


def apply_gram(gram: Any, rows: np.ndarray) -> np.ndarray:
    """Multiply each row of `rows` (m, N) by the Gram matrix."""
    return rows if gram is None else np.asarray(gram @ rows.T).T
