"""Function-valued tensors: arrays (n1, ..., nd, N) whose entries are elements of H."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rom.arguments import tolerance, whole_number
from rom.errors import InputError
from rom.hilbert.entries import checked_entries, coordinates
from rom.hilbert.matrices import RTOL, least_squares, mode_rows


@dataclass(frozen=True, eq=False)
class Tucker:
    """A Tucker decomposition: a function-valued core times one scalar factor for each mode.

    Attributes:
        core: Shape (r1, ..., rd, N).
        factors: Shapes (n_k, r_k).
    """

    core: np.ndarray
    factors: tuple[np.ndarray, ...]

    @property
    def ranks(self) -> tuple[int, ...]:
        """The sizes of the core."""
        return self.core.shape[:-1]

    def full(self) -> np.ndarray:
        """Every entry, shape (n1, ..., nd, N)."""
        return multiply(self.core, self.factors)


def unfold(array: Any, mode: int) -> np.ndarray:
    """The unfolding (n_k, ∏ n_l, N) along `mode`, from 0. The last other index runs fastest."""
    array = checked_entries("array", array)
    mode = whole_number("mode", mode, 0, array.ndim - 2)
    return mode_rows(array, mode).reshape(array.shape[mode], -1, array.shape[-1])


def mode_product(array: Any, matrix: Any, mode: int) -> np.ndarray:
    """Multiply every fibre along `mode`, counted from 0, by the scalar `matrix` (m, n_k)."""
    array, matrix = checked_entries("array", array), np.asarray(matrix)
    mode = whole_number("mode", mode, 0, array.ndim - 2)
    if matrix.dtype.kind not in "iufc" or matrix.shape[1:] != (array.shape[mode],):
        raise InputError(
            f"matrix must hold numbers and have shape (m, {array.shape[mode]}) for mode {mode}, "
            f"but has shape {matrix.shape}."
        )
    return along(array, matrix, mode)


def norm(array: Any, *, gram: Any = None) -> float:
    """The ℓ2(H) norm: the root of the sum of the entries' squared norms."""
    (short,), _ = coordinates(gram, checked_entries("array", array))
    return float(np.linalg.norm(short))


def tucker_rank(array: Any, *, gram: Any = None, rtol: float = RTOL) -> tuple[int, ...]:
    """The row rank of each unfolding, to the relative accuracy `rtol`."""
    rtol = tolerance("rtol", rtol)
    (short,), _ = coordinates(gram, checked_entries("array", array))
    spectra = (mode_svd(short, mode)[1] for mode in range(short.ndim - 1))
    return tuple(int((values > rtol * values.max(initial=0)).sum()) for values in spectra)


def hosvd(array: Any, ranks: int | Sequence[int], *, gram: Any = None) -> Tucker:
    """The truncated higher-order SVD, whose error is within √d of the best at these ranks.

    Args:
        array: Shape (n1, ..., nd, N).
        ranks: The rank of each mode, or one for all.
        gram: The Gram matrix of H, or None for the Euclidean inner product.

    Returns:
        A decomposition whose factors have orthonormal columns.
    """
    array = checked_entries("array", array)
    shape = array.shape[:-1]
    given = _per_mode("ranks", ranks if np.iterable(ranks) else [ranks] * len(shape), shape)
    sizes = [whole_number(f"ranks[{k}]", given[k], most=n) for k, n in enumerate(shape)]
    (short,), _ = coordinates(gram, array)
    factors = tuple(mode_svd(short, k, rank)[0][:, :rank] for k, rank in enumerate(sizes))
    return Tucker(multiply(array, [factor.conj().T for factor in factors]), factors)


def tucker_cross(
    array: Any, index_sets: Sequence[Sequence[int]], *, gram: Any = None, rtol: float = RTOL
) -> Tucker:
    """The Tucker-cross approximation. For d = 2 it is the cross approximation of a matrix.

    Args:
        array: Shape (n1, ..., nd, N). Only the fibres through the core are used.
        index_sets: For each mode, the indices of the core, counted from 0.
        gram: The Gram matrix of H, or None for the Euclidean inner product.
        rtol: In the pseudoinverses, singular values below this fraction of the largest are zero.

    Returns:
        A decomposition whose core is the subtensor at `index_sets`.
    """
    array, rtol = checked_entries("array", array), tolerance("rtol", rtol)
    shape = array.shape[:-1]
    given = _per_mode("index_sets", index_sets, shape)
    sets = [checked_indices(f"index_sets[{k}]", given[k], n) for k, n in enumerate(shape)]
    fibres = [array[np.ix_(*replaced(sets, k, range(n)))] for k, n in enumerate(shape)]
    short, _ = coordinates(gram, *fibres)
    factors = tuple(cross_factor(short[k], k, sets[k], rtol) for k in range(len(shape)))
    return Tucker(array[np.ix_(*sets)], factors)


def cross_factor(
    fibres: np.ndarray, mode: int, chosen: Sequence[int], rtol: float = RTOL
) -> np.ndarray:
    """The factor (n_k, r_k) that best gives whole `fibres`, in coordinates, from `chosen` rows."""
    rows = mode_rows(fibres, mode)
    return least_squares(rows[list(chosen)], rows, rtol).T


def mode_svd(short: np.ndarray, mode: int, least: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The scalar singular vectors, `least` or more, and singular values of an unfolding."""
    triangle = np.linalg.qr(mode_rows(short, mode).T, mode="r")
    triangle = np.pad(triangle, [(0, max(least - len(triangle), 0)), (0, 0)])
    vectors, values, _ = np.linalg.svd(triangle.T, full_matrices=False)
    return vectors, values


def along(array: np.ndarray, matrix: np.ndarray, mode: int) -> np.ndarray:
    """The work of `mode_product`, with no checks and no transposed copy."""
    before, after = array.shape[:mode], array.shape[mode + 1 :]
    product = matrix @ array.reshape(math.prod(before), array.shape[mode], math.prod(after))
    return product.reshape(*before, len(matrix), *after)


def multiply(array: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """The products with one matrix for each mode, those that shrink the array most first."""
    for mode in np.argsort([len(m) / max(m.shape[1], 1) for m in matrices], kind="stable"):
        array = along(array, matrices[mode], mode)
    return array


def replaced(items: Sequence[Any], mode: int, item: Any) -> list[Any]:
    """A copy of `items` with `item` at the place `mode`."""
    return [*items[:mode], item, *items[mode + 1 :]]


def checked_indices(name: str, given: Any, size: int) -> list[int]:
    """Return `given` as a list, if it is a non-empty set of indices below `size`."""
    if not np.iterable(given) or not len(given := list(given)):
        raise InputError(f"{name} must be a non-empty list of indices, not {given!r:.80}.")
    indices = [whole_number(f"Each index in {name}", index, 0, size - 1) for index in given]
    if len(set(indices)) < len(indices):
        raise InputError(f"{name} repeats an index. Give each once.")
    return indices


def _per_mode(name: str, given: Any, shape: tuple[int, ...]) -> list[Any]:
    if not np.iterable(given) or len(given := list(given)) != len(shape):
        raise InputError(
            f"{name} needs one item for each of the {len(shape)} modes of a tensor of size "
            f"{shape}, not {given!r:.80}. The last axis of the array holds the values of an entry."
        )
    return list(given)
