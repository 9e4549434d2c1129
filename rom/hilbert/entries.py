"""Arrays whose last axis holds an element of H: checking them, and their coordinates."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rom.errors import InputError
from rom.hilbert.basis import Basis
from rom.hilbert.gram import checked_gram


def checked_entries(name: str, array: Any, order: int | None = None) -> np.ndarray:
    """Return `array` in double precision, if it is a tensor (n1, ..., nd, N) of that `order` d."""
    form = "(m, n, N)" if order == 2 else "(n1, ..., nd, N)"
    try:
        array = np.asarray(array)
    except ValueError:
        raise InputError(f"{name} is ragged. Give an array of shape {form}.") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold real or complex numbers, not {array.dtype}.")
    if array.ndim < 2 or not array.size or order not in (None, array.ndim - 1):
        raise InputError(
            f"{name} must be non-empty and of shape {form}, with the N values of each entry last, "
            f"but has shape {array.shape}. Scalar entries need a last axis of length 1."
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values. Give finite entries.")
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def coordinates(
    gram: Any, *arrays: np.ndarray
) -> tuple[list[np.ndarray], Callable[[np.ndarray], np.ndarray]]:
    """The entries of `arrays` in one orthonormal basis of H, and the map back to dofs."""
    gram = checked_gram(gram)
    if gram is None:
        return list(arrays), lambda array: array
    size = arrays[0].shape[-1]
    if gram.shape[0] != size:
        raise InputError(
            f"gram has shape {gram.shape}, but each entry has {size} values. Put the values of "
            "an entry on the last axis, and pass the Gram matrix of their space."
        )
    rows = np.concatenate([array.reshape(-1, size) for array in arrays])
    rows = rows.astype(np.result_type(rows, gram.dtype), copy=False)
    # At one size, the rounding errors of large entries cannot swamp small or zero ones.
    sizes = abs(rows).max(axis=1, keepdims=True)
    np.divide(rows, sizes, out=rows, where=sizes > 0)
    basis = Basis(gram, 1e-14)
    short = basis.add(rows) * sizes
    parts = np.split(short, np.cumsum([array.size // size for array in arrays[:-1]], dtype=int))

    def expand(array: np.ndarray) -> np.ndarray:
        if not array.size:
            return np.zeros((*array.shape[:-1], size), array.dtype)
        return basis.expand(array.reshape(-1, basis.rank)).reshape(*array.shape[:-1], size)

    pairs = zip(parts, arrays, strict=True)
    return [part.reshape(*array.shape[:-1], basis.rank) for part, array in pairs], expand
