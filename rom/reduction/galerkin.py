"""The small equations of a reduced basis."""

from dataclasses import dataclass

import numpy as np

from rom.reduction import tuning
from rom.reduction.affine import Coefficients


@dataclass(frozen=True, eq=False)
class Galerkin:
    """The small equations for the coordinates of a solution in k basis vectors.

    The first few vectors span the boundary values, and the others vanish there.

    Attributes:
        matrices: The terms of A, shape (Q, k, k).
        loads: Those of f, shape (P, k).
        boundary: The coordinates of those of g in the first vectors.
        gram: The Gram matrix of H, shape (k, k).
        fields: The field in which each vector lies.
    """

    matrices: np.ndarray
    loads: np.ndarray
    boundary: np.ndarray
    gram: np.ndarray
    fields: np.ndarray

    def __len__(self) -> int:
        return len(self.fields)

    def solve(self, theta: Coefficients) -> np.ndarray:
        """The coordinates of the Galerkin solution."""
        known, matrix = theta.boundary @ self.boundary, self._matrix(theta)
        load = theta.load @ self.loads - matrix[:, : len(known)] @ known
        found = self._solve(matrix, load)
        found[: len(known)] = known
        return found

    def correction(self, theta: Coefficients, residual: np.ndarray) -> np.ndarray:
        """The change of the coordinates that removes a projected residual."""
        return self._solve(self._matrix(theta), -residual)

    def softness(self, theta: Coefficients, centre: Coefficients) -> float:
        """The spectral radius of A(μ)⁻¹ A(centre): how much an error may exceed its correction."""
        free = slice(self.boundary.shape[1], None)
        ratio = self._solve(self._matrix(theta), self._matrix(centre)[:, free])[free]
        vector, growth = np.ones(len(ratio)), 0.0
        for _ in range(tuning.POWER_STEPS):
            vector = ratio @ vector / (growth or 1.0)
            growth = float(np.linalg.norm(vector))
        return growth

    def norms(self, coordinates: np.ndarray, count: int) -> np.ndarray:
        """The norms (m, 2 count) of `count` fields: in H, and Euclidean for what H does not see."""
        columns = []
        for own in self.fields[: coordinates.shape[1]] == np.arange(count)[:, None]:
            part = coordinates * own
            for image in (part @ self.gram[: len(own), : len(own)].T, part):
                columns.append(np.sqrt(abs(np.einsum("ij,ij->i", part.conj(), image))))
        return np.column_stack(columns)

    def _matrix(self, theta: Coefficients) -> np.ndarray:
        return np.tensordot(theta.matrix, self.matrices, 1)

    def _solve(self, matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Solve for the free coordinates. A singular matrix gives NaN."""
        free, found = slice(self.boundary.shape[1], None), np.zeros_like(right, matrix.dtype)
        matrix, right = matrix[free, free], right[free]
        if self.fields.any():  # their units may differ, which would mislead the pivoting
            scales = abs(matrix).max(axis=1, initial=0)
            matrix, right = (matrix.T / scales).T, (right.T / scales).T
        try:
            found[free] = np.linalg.solve(matrix, right)
        except np.linalg.LinAlgError:
            found[free] = np.nan
        return found
