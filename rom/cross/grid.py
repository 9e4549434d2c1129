"""A function-valued tensor that is known only through an oracle for its entries."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rom.expansion.expansion import full_box
from rom.expansion.products import Products
from rom.hilbert.basis import widened
from rom.hilbert.tensors import Tucker, replaced

#: Maps multi-indices (m, d) to orthonormal coordinates (m, r).
Guess = Callable[[np.ndarray], np.ndarray]
#: The same, given an optional approximation. It caches, and r may grow from call to call.
Oracle = Callable[[np.ndarray, Guess | None], np.ndarray]


@dataclass(frozen=True)
class LazyTensor:
    """A tensor whose entries are computed on demand.

    Attributes:
        shape: The sizes (n1, ..., nd).
        oracle: Gives batches of entries.
        accuracy: The relative noise in an entry.
    """

    shape: tuple[int, ...]
    oracle: Oracle
    accuracy: float = 1e-13

    def subtensor(
        self, sets: Sequence[Sequence[int]], mode: int, guess: Guess | None = None
    ) -> np.ndarray:
        """The entries on the product of `sets`, asked for along the fibres of `mode`."""
        sizes = [len(indices) for indices in sets]
        modes = [*range(mode), *range(mode + 1, len(sets)), mode]
        steps = snake([sizes[k] for k in modes])[:, np.argsort(modes)]
        places = [np.argsort(indices)[step] for indices, step in zip(sets, steps.T, strict=True)]
        wanted = [np.asarray(indices)[place] for indices, place in zip(sets, places, strict=True)]
        values = self.oracle(np.stack(wanted, axis=1), guess)
        # Stored slice by slice across `mode`, which is how the pseudoinverse reads fibres.
        result = np.empty((*[sizes[k] for k in np.roll(modes, 1)], values.shape[1]), values.dtype)
        result = np.moveaxis(result, 0, mode)
        result[tuple(places)] = values
        return result

    def fibres(
        self, sets: Sequence[Sequence[int]], mode: int, guess: Guess | None = None
    ) -> np.ndarray:
        """The whole fibres of `mode` through the product of the other `sets`."""
        return self.subtensor(replaced(sets, mode, range(self.shape[mode])), mode, guess)


def entries_of(tucker: Tucker, indices: np.ndarray) -> np.ndarray:
    """The entries (m, r) of a decomposition at scattered multi-indices (m, d)."""
    box = full_box(tucker.ranks)
    rows = [factor[i].T for factor, i in zip(tucker.factors, indices.T, strict=True)]
    return Products(box)(rows).T @ tucker.core.reshape(len(box), -1)


def guess_from(tucker: Tucker | None) -> Guess | None:
    """The entries of an approximation, if there is one yet, as starting guesses."""
    return None if tucker is None else partial(entries_of, tucker)


def distances(values: np.ndarray, approximations: np.ndarray) -> np.ndarray:
    """The norms of the differences, where `approximations` may have fewer coordinates."""
    return np.linalg.norm(values - widened(approximations, values.shape[-1]), axis=-1)


def snake(sizes: Sequence[int]) -> np.ndarray:
    """Every multi-index of a box, the last running fastest, each a neighbour of the one before."""
    box = full_box(sizes)
    line = np.zeros(len(box), int)
    for k, size in enumerate(sizes):
        backwards, line = line % 2 == 1, line * size + box[:, k]
        box[backwards, k] = size - 1 - box[backwards, k]
    return box
