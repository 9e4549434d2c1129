"""Solutions and trajectories in low-rank form, as plain arrays."""

from typing import NamedTuple

import numpy as np


class Trajectory(NamedTuple):
    """The values `weights @ vectors` at T times, from `weights` (T, k) and `vectors` (k, N)."""

    weights: np.ndarray
    vectors: np.ndarray


#: The values (N,) of a steady solution, or those of all times.
Values = np.ndarray | Trajectory


def length(values: Values) -> int:
    """The number N of values at one time."""
    return values.vectors.shape[1] if isinstance(values, Trajectory) else len(values)


class TimeMode(NamedTuple):
    """The mode of time in r trajectories, which share s functions of time and k spatial vectors.

    Attributes:
        factor: The functions at the T times, shape (T, s). They are orthonormal in the mean.
        core: Trajectory j is `factor @ core[j] @ vectors`. The shape is (r, s, k).
    """

    factor: np.ndarray
    core: np.ndarray


class Span(NamedTuple):
    """Some r solutions or trajectories.

    Attributes:
        vectors: The solutions (r, N), or else the spatial vectors (k, N) of `time`.
        motion: The displacements of the mesh's points that go with each vector, if it moves.
        time: How trajectories combine the vectors.
    """

    vectors: np.ndarray
    motion: np.ndarray | None = None
    time: TimeMode | None = None

    def values(self, coordinates: np.ndarray) -> np.ndarray:
        """The combinations (..., r), with shape (..., N), or (..., T, N) for trajectories."""
        if self.time is None:
            return coordinates @ self.vectors
        return self.time.factor @ (np.tensordot(coordinates, self.time.core, 1) @ self.vectors)

    def at(self, functions: np.ndarray) -> "Span":
        """The solutions at one time, where the functions of time have the values (s,)."""
        assert self.time is not None
        rows = functions @ self.time.core
        return Span(rows @ self.vectors, None if self.motion is None else rows @ self.motion)
