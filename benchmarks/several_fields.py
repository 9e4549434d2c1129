"""Analytic problems whose fields are measured apart, as those of a mixed space are."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

import rom
from benchmarks.families import Field


class SeveralFields(rom.Problem):
    """The fields "u0", "u1", ... on the unit cube, side by side, each in the Euclidean norm."""

    def __init__(self, fields: Sequence[Field], dimension: int) -> None:
        self.fields = fields
        ends = np.cumsum([0] + [field(np.full((1, dimension), 0.5)).shape[1] for field in fields])
        self.places = {f"u{k}": np.arange(ends[k], ends[k + 1]) for k in range(len(fields))}
        ranges = {f"p{k}": (0, 1) for k in range(dimension)}
        super().__init__(self._values, ranges)

    def _values(self, point: np.ndarray) -> dict[str, np.ndarray]:
        pairs = zip(self.places, self.fields, strict=True)
        return {name: field(point[None])[0] for name, field in pairs}

    def true_errors(self, model: rom.Model, count: int = 2**14) -> np.ndarray:
        """Each field's error over its size and over its variation, shape (fields, 2).

        The points are quasi-random, and graded towards the ends of the axes if these are few.
        """
        points = qmc.Sobol(len(self.parameters), seed=1).random(count)
        grading = min(1.0, 3 / len(self.parameters))
        weights = np.prod(1 - grading * np.cos(2 * np.pi * points), axis=1)
        points -= grading * np.sin(2 * np.pi * points) / (2 * np.pi)
        predicted, errors = model(points.clip(0, 1)), []
        for field, place in zip(self.fields, self.places.values(), strict=True):
            exact = field(points.clip(0, 1))
            parts = predicted[:, place] - exact, exact, exact - np.average(exact, 0, weights)
            miss, *sizes = (np.sqrt(weights @ np.sum(abs(part) ** 2, axis=1)) for part in parts)
            errors.append([miss / size if size else miss for size in sizes])
        return np.array(errors)
