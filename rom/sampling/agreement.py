"""Whether fresh solutions agree with stored ones, as far as a model could tell.

They are compared in the problem's norm, and again in groups of values of like size. The groups
show what a norm hides: a small field, and the null space of a seminorm.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rom.hilbert.basis import Basis

#: A change of this share of the tolerance leaves the rest of it to the model.
_SHARE = 0.1
#: On another partition an iterative solver has another error, which no repeated solve shows.
_PARTITION_SHARE = 0.5
#: A build holds the error within this many tolerances of the variation over the box.
VARIATION_FACTOR = 10
#: Stands in for `tol` in a run without one. It lets 1e-6 pass, which iterative solvers may leave.
_DEFAULT_TOL = 1e-5
#: Noise always passes up to the first, and in a run without `tol` up to the usual tolerance.
_HARMLESS_NOISE, _DEFAULT_NOISE = 1e-6, 1e-3
#: What another machine's rounding may change, after an ill-conditioned solve has amplified it.
_ROUNDING = 1e-9
#: A solution below this share of the usual size has no relative accuracy of its own.
_VANISHING = 1e-3
#: A solver's error spreads within a field, so its small values may change this much more than
#: its large ones. Between fields the units amplify that, but only rounding is excused.
_SPREAD, _SPREAD_BETWEEN_FIELDS = 3, 1e3
#: Values of a plain array count as different fields if this many decades between them are empty.
_GAP_DECADES = 3
#: Values this far below the largest are zeros that have been rounded, and no field of their own.
_ZERO = 1e-13


class Yardstick:
    """The sizes and variations of stored solutions, and the noise of the solver.

    Args:
        sample: Some stored solutions from all over the box.
        gram: The problem's Gram matrix.
        fields: Where each field lies among the values.
        tol: The run's tolerance, if it has one.
        accuracy: The relative error that the solver admits to.
        repartitioned: Whether some solutions come from another number of MPI ranks.

    Attributes:
        most_noise: The largest relative difference that noise can excuse.
        knows_noise: Whether the noise has been measured.
    """

    def __init__(
        self,
        sample: Iterable[np.ndarray],
        gram: Any,
        fields: Mapping[str, np.ndarray | slice],
        tol: float | None,
        accuracy: float,
        repartitioned: bool = False,
    ) -> None:
        self._gram = gram
        self._share = _SHARE * (tol or _DEFAULT_TOL)
        if repartitioned:
            self._share = _PARTITION_SHARE * (tol or _DEFAULT_NOISE)
        self.most_noise = max(tol or _DEFAULT_NOISE, _HARMLESS_NOISE, 2 * accuracy)
        # Two solves may each be off by the accuracy.
        self._precision = max(min(_ROUNDING, self._share), 2 * accuracy)

        first, size, variation, norms = None, np.zeros(()), np.zeros(()), []
        for vector in sample:  # one at a time, since they may be large
            first = vector if first is None else first
            size = np.maximum(size, abs(vector))
            variation = np.maximum(variation, abs(vector - first) / 2)
            norms.append((self._norm(vector), self._norm(vector - first) / 2))
        self._size, self._variation = np.hypot.reduce(norms) / np.sqrt(len(norms))
        self._peak = size.max()

        limits = self._limit(size, variation, size)
        field = _fields(size, fields)
        labels, self._group = np.unique(field + 1j * _decades(limits), return_inverse=True)
        self._field, self._limits = labels.real, self._by_group(limits)
        self._noise, self._group_noise = 0.0, np.zeros(len(labels))
        self.knows_noise = False

    def add_noise(self, difference: np.ndarray) -> None:
        """Note the difference between two fresh solves at one point."""
        self.knows_noise = True
        self._noise = max(self._noise, self._norm(difference))
        self._group_noise = np.maximum(self._group_noise, self._by_group(abs(difference)))

    def is_gross(self, stored: np.ndarray, fresh: np.ndarray) -> bool:
        """Whether the difference is too large to be excused as noise."""
        return self._norm(fresh - stored) > self.most_noise * max(self._size, self._norm(stored))

    def fault(self, stored: np.ndarray, fresh: np.ndarray, margin: float | None) -> str | None:
        """Say how two solutions differ, if that matters.

        Args:
            stored: The solution in the store.
            fresh: The one that the solver gives now.
            margin: This multiple of the noise is excused. None, while the noise is not known,
                excuses nothing.
        """
        difference = fresh - stored
        change, own = self._norm(difference), self._norm(stored)
        size = np.clip(own, _VANISHING * self._size, self._size)
        limit = self._limit(size, self._variation, self._size)
        if self.is_gross(stored, fresh) or change > max(limit, (margin or 0) * self._noise):
            text = f"by {change / max(own, self._norm(fresh)):.1e} of its norm"
            if 0 < VARIATION_FACTOR * self._variation < size:
                text += f", and {change / self._variation:.1e} of its variation over the box"
            return text
        changes = self._by_group(abs(difference))
        wrong = changes > self._limits
        if margin is not None:
            real = changes > margin * self._group_noise
            wrong &= real & (changes > self._spread(np.where(real & ~wrong, changes, 0)))
        if not wrong.any():
            return None
        i = np.argmax(abs(difference) * wrong[self._group])
        return f"in value {i}, which was {stored[i]:.10g} and is now {fresh[i]:.10g}"

    def _limit(self, size: Any, variation: Any, usual: Any) -> Any:
        wanted = self._share * np.minimum(size, VARIATION_FACTOR * variation)
        return np.maximum(wanted, self._precision * usual)

    def _spread(self, harmless: np.ndarray) -> np.ndarray:
        """The change in each group that goes with the harmless changes of the others."""
        within = np.array([harmless[self._field == field].max() for field in self._field])
        between = min(_SPREAD_BETWEEN_FIELDS * harmless.max(), self._precision * self._peak)
        return np.maximum(_SPREAD * within, between)

    def _by_group(self, values: np.ndarray) -> np.ndarray:
        largest = np.zeros(self._group.max() + 1)
        np.maximum.at(largest, self._group, values)
        return largest

    def _norm(self, vector: np.ndarray) -> float:
        """Safe for seminorms, and for sizes whose squares are out of range."""
        return float(np.hypot.reduce(abs(Basis(self._gram).add(vector[None])[0]), initial=0))


def _decades(sizes: np.ndarray) -> np.ndarray:
    return np.floor(np.log10(np.maximum(sizes, np.finfo(float).tiny)))


def _fields(size: np.ndarray, fields: Mapping[str, np.ndarray | slice]) -> np.ndarray:
    """Number the field of each value: as the solver names them, or else by gaps in their sizes."""
    if len(fields) > 1:
        numbers = np.zeros(len(size))
        for number, values in enumerate(fields.values()):
            numbers[values] = number
        return numbers
    decades = _decades(np.where(size > _ZERO * size.max(), size, size.max()))
    taken = np.unique(decades)
    return np.searchsorted(taken[:-1][np.diff(taken) > _GAP_DECADES], decades)
