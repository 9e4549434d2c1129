"""TuckerABC on a tabulated tensor, by the very code that `rom.tucker_abc` runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from benchmarks.paper.cases import SOLVE_RTOL
from benchmarks.paper.tensor import Tabulated
from rom.cross import abc
from rom.cross.grid import Guess, LazyTensor
from rom.hilbert.tensors import Tucker, cross_factor, replaced


@dataclass(frozen=True)
class Options:
    """The options of TuckerABC."""

    iterations: int
    auxiliary: int
    rook: int = 1
    leverage: bool = False


@dataclass(frozen=True, eq=False)
class Iterate:
    """A run after one of its iterations.

    Attributes:
        index_sets: The chosen indices, from 0, in the order of choice.
        factors: The scalar factors.
        solves: The distinct entries read so far.
        error: The relative ℓ2(H¹) error over the whole grid.
    """

    index_sets: tuple[tuple[int, ...], ...]
    factors: tuple[np.ndarray, ...]
    solves: int
    error: float

    @property
    def ranks(self) -> tuple[int, ...]:
        """The sizes of the index sets."""
        return tuple(map(len, self.index_sets))


def run(tensor: Tabulated, options: Options, seed: int) -> list[Iterate]:
    """One run, with an item for each iteration."""
    read = np.zeros(tensor.array.shape[:-1], bool)

    def oracle(indices: np.ndarray, guess: Guess | None) -> np.ndarray:
        read[tuple(indices.T)] = True
        return tensor.array[tuple(indices.T)]

    lazy, rng = LazyTensor(read.shape, oracle, SOLVE_RTOL), np.random.default_rng(seed)
    auxiliary = [
        abc.draw_auxiliary(lazy, mode, options.auxiliary, rng, leverage=options.leverage)
        for mode in range(read.ndim)
    ]
    return [
        Iterate(sets, tucker.factors, int(read.sum()), tensor.error(tucker))
        for tucker, sets in islice(
            abc.iterate(lazy, auxiliary, options.rook, rng), options.iterations
        )
    ]


def error_with(tensor: Tabulated, iterate: Iterate, factors: Sequence[np.ndarray]) -> float:
    """The error of the tensor's core at the iterate's index sets, times any `factors`."""
    return tensor.error(Tucker(tensor.array[np.ix_(*iterate.index_sets)], tuple(factors)))


def euclidean_errors(tensor: Tabulated, iterates: Sequence[Iterate]) -> list[float]:
    """The ℓ2(H¹) errors of one run's index sets, with factors from the dofs' dot product."""
    to_euclidean = np.linalg.qr(tensor.basis.T, mode="r").T
    last = iterates[-1].index_sets
    factors: list[list[np.ndarray]] = [[] for _ in iterates]
    for mode, size in enumerate(tensor.array.shape[:-1]):
        fibres = tensor.array[np.ix_(*replaced(last, mode, range(size)))]
        fibres = np.tensordot(fibres, to_euclidean, 1)
        for found, iterate in zip(factors, iterates, strict=True):
            corner = tuple(map(slice, replaced(iterate.ranks, mode, size)))
            found.append(cross_factor(fibres[corner], mode, iterate.index_sets[mode]))
    return [error_with(tensor, *pair) for pair in zip(iterates, factors, strict=True)]
