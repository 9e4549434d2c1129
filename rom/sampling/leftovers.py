"""Using the stored solves of a run that cannot be replayed.

A design turns rounding into other points. So a run on another number of ranks may leave the path
of the stored one, and would then never ask for the remaining points by itself.
"""

from collections.abc import Container

import numpy as np

from rom.problem.parameters import Box
from rom.sampling.portable import PortableStore


class Leftovers:
    """Offers stored points as points of the unit cube, and remembers their exact values."""

    def __init__(self, store: PortableStore | None, box: Box) -> None:
        self._store, self._box = store, box
        self._exact: dict[bytes, np.ndarray] = {}

    def points(self, unit: np.ndarray) -> np.ndarray:
        """The parameter values at points of the cube. There and back would round a stored point."""
        points = self._box.from_unit(unit)
        for row, own in zip(points, unit, strict=True) if self._exact else ():
            row[:] = self._exact.get(own.tobytes(), row)
        return points

    def instead_of(self, unit: np.ndarray, used: Container[bytes], depth: float) -> np.ndarray:
        """The oldest stored points that are not `used`, if the run has left the store's path.

        Args:
            unit: The points that it would solve next. No more than so many are offered.
            used: The parameter values that it has asked for, as bytes.
            depth: The least distance from the faces of the cube.
        """
        if self._store is None or not self._store.has_other_ranks():
            return unit[:0]
        box, wanted = self._box, {(point + 0.0).tobytes() for point in self.points(unit)}
        left = [entry.point for entry in self._store.entries() if entry.point.tobytes() not in used]
        keys = {point.tobytes() for point in left}
        if wanted <= keys or keys <= wanted:
            return unit[:0]
        found = box.to_unit(np.clip(left, box.low, box.high))
        chosen = np.flatnonzero((abs(found - 0.5) <= 0.5 - depth).all(axis=1))[: len(unit)]
        self._exact |= {found[index].tobytes(): left[index] for index in chosen}
        return found[chosen]
