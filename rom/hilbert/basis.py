"""An orthonormal basis of H that grows with the snapshots."""

from typing import Any

import numpy as np

from rom.hilbert.gram import apply_gram


class Basis:
    """Turns dof vectors into short coordinate vectors with the Euclidean inner product.

    Args:
        gram: A checked Gram matrix, or None.
        accuracy: A vector adds a direction only above this fraction of its own norm.
    """

    def __init__(self, gram: Any, accuracy: float = 1e-13) -> None:
        self._gram = gram
        self._accuracy = accuracy
        self._rows = np.empty((0, 0))

    @property
    def rank(self) -> int:
        """The number of basis vectors."""
        return len(self._rows)

    def add(self, vectors: np.ndarray) -> np.ndarray:
        """Extend the basis by the rows of `vectors` (m, N), and return coordinates (m, rank)."""
        if not self.rank:
            self._rows = np.empty((0, vectors.shape[1]), vectors.dtype)
        for vector in vectors:
            size = self._norm(vector)
            for _ in range(2):
                vector = vector - (self._rows.conj() @ apply_gram(self._gram, vector)) @ self._rows
            if self._norm(vector) > self._accuracy * size:
                self._rows = np.vstack([self._rows, vector / self._norm(vector)])
        return apply_gram(self._gram, vectors) @ self._rows.conj().T

    def expand(self, coordinates: np.ndarray) -> np.ndarray:
        """Dof vectors (m, N) from coordinates (m, k) in the first k basis vectors."""
        return coordinates @ self._rows[: coordinates.shape[1]]

    def _norm(self, vector: np.ndarray) -> float:
        return float(np.sqrt(abs(np.vdot(vector, apply_gram(self._gram, vector)))))


def widened(coordinates: np.ndarray, rank: int) -> np.ndarray:
    """Pad coordinates (..., k), taken when the basis was smaller, with zeros to (..., rank)."""
    padding = [(0, 0)] * (coordinates.ndim - 1) + [(0, rank - coordinates.shape[-1])]
    return np.pad(coordinates, padding)
