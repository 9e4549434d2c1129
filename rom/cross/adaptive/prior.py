"""What is expected of the core before it is fitted: which entries matter, and how much."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rom.cross.adaptive import axis as axes

NUGGET = 3
#: The settings that all axes share, as a table like that of an axis.
_SHARED = np.array(
    [
        (-3.0, 2.0, -8.0, 1.0, 2.0),  # log damping of the summed costs: rounds the set of entries
        (0.0, 1.0, 0.0, 10.0, 1.0),  # cost of each pair of parameters that interact
        (0.3, 0.7, 0.0, 2.0, 0.5),  # power of the multinomial factor, which favours mixed entries
        (-8.0, 30.0, -62.0, 0.0, 3.0),  # log variance of what no entry explains (the nugget)
        (0.0, 2.0, -3.0, 12.0, 2.0),  # log of the extra size of the first entry
    ]
)
_MOST_DEGREES = 512


def _traits(axis: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """What each degree adds to the four sums over the axes that fix an entry's size."""
    return np.array([axes.cost(axis, degrees), degrees > 0, degrees, special.gammaln(degrees + 1)])


def log_variances(shared: np.ndarray, traits: np.ndarray) -> np.ndarray:
    """The log of each entry's expected squared size, from its traits (4, ...)."""
    log_damping, pair, multinomial, _, first = shared
    cost, order, degree, log_factorials = traits
    damping = np.exp(log_damping)
    return (
        first * (order == 0)
        - np.log(1 + damping * cost) / damping
        - pair * order * (order - 1) / 2
        + multinomial * (special.gammaln(degree.real + 1) - log_factorials)
    )


@dataclass(frozen=True, eq=False)
class Prior:
    """The factors, and independent Gaussian core entries whose variances follow a simple law.

    Attributes:
        shared: The settings common to all axes.
        axes: The settings of each axis.
        enveloped: Whether the axes' envelopes may differ from 1.
    """

    shared: np.ndarray
    axes: tuple[np.ndarray, ...]
    enveloped: bool = False

    @classmethod
    def initial(cls, dimension: int) -> "Prior":
        """The prior before any solve."""
        return cls(_SHARED[:, axes.START].copy(), (axes.initial(),) * dimension)

    @property
    def settings(self) -> np.ndarray:
        """All settings in one vector."""
        return np.concatenate([self.shared, *self.axes])

    @property
    def table(self) -> np.ndarray:
        """The table that describes `settings`."""
        tables = [axes.table(axis) for axis in self.axes]
        if not self.enveloped:
            for table in tables:
                table[axes.ENVELOPE, [axes.LOW, axes.HIGH]] = 0
        return np.concatenate([_SHARED, *tables])

    def with_settings(self, settings: np.ndarray) -> "Prior":
        """This prior with other settings, which are moved inside their bounds."""
        table = self.table
        settings = np.clip(settings, table[:, axes.LOW], table[:, axes.HIGH])
        lengths = [len(part) for part in (self.shared, *self.axes)]
        shared, *parts = np.split(settings, np.cumsum(lengths)[:-1])
        return replace(self, shared=shared, axes=tuple(parts))

    def traits(self, indices: np.ndarray) -> np.ndarray:
        """The traits (4, M) of the entries at `indices` (M, d)."""
        total = np.zeros((4, len(indices)))
        for axis, degrees in zip(self.axes, indices.T, strict=True):
            total += _traits(axis, np.arange(degrees.max() + 1))[:, degrees]
        return total

    def largest_entries(self, count: int) -> np.ndarray:
        """A downward closed set of about `count` multi-indices with the largest variances.

        An entry left out can never show that it matters. So the set reaches one degree further
        along each axis, and into more interactions, than the variances alone would have it.
        """
        shared = self.shared.copy()
        shared[1] = min(shared[1], 1.0)
        indices, traits = np.zeros((1, 0), np.intp), np.zeros((4, 1))
        degrees = np.arange(min(count, _MOST_DEGREES))
        # A beam search: the best entries extend the best beginnings, as more degrees only cost.
        for axis in self.axes:
            added = _traits(axis, degrees)
            added[0] = axes.cost(axis, np.maximum(degrees - 1, degrees > 0))
            if len(indices) == count:
                reach = np.sum(log_variances(shared, added) > log_variances(shared, traits).min())
                added = added[:, : reach + 3]
            extended = traits[:, :, None] + added[:, None, :]
            score = np.minimum.accumulate(log_variances(shared, extended), axis=1)
            lone = traits[1] == 0
            score[lone, :3] = np.inf  # every axis keeps its lowest degrees
            score[(traits[1] == 1) & (traits[2] < 3), 0] = np.inf
            best = np.argsort(-score.ravel(), kind="stable")[:count]
            rows, chosen = np.divmod(best, score.shape[1])
            indices, traits = np.c_[indices[rows], chosen], extended[:, rows, chosen]
        return downward_closure(indices)


def _keys(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A 64-bit hash of each multi-index, and what one degree along each axis adds to it."""
    strides = np.random.default_rng(0).integers(2**63, size=indices.shape[1], dtype=np.int64)
    return indices @ strides, strides


def downward_closure(indices: np.ndarray) -> np.ndarray:
    """Add every multi-index that lies below one of `indices`."""
    frontier = indices
    while len(frontier):
        rows, modes = np.nonzero(frontier)
        keys, strides = _keys(frontier)
        below, first = np.unique(keys[rows] - strides[modes], return_index=True)
        missing = first[~np.isin(below, _keys(indices)[0])]
        frontier = frontier[rows[missing]]
        frontier[np.arange(len(missing)), modes[missing]] -= 1
        indices = np.r_[indices, frontier]
    return indices


def fibres_below(indices: np.ndarray, mode: int) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of rows (lower, upper) that differ only by lower <= upper in `mode`."""
    keys, strides = _keys(indices)
    lengths = indices[:, mode] + 1
    upper = np.repeat(np.arange(len(indices)), lengths)
    drop = np.arange(len(upper)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    order = np.argsort(keys)
    return order[np.searchsorted(keys[order], keys[upper] - drop * strides[mode])], upper
