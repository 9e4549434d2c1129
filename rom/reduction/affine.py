"""Writing A(μ), f(μ) and g(μ) as short sums Σ θ_q(μ) T_q, from assemblies alone.

This is the discrete empirical interpolation method. The terms T_q span what was assembled at some
points, and as many single entries tell the coefficients θ_q. The matrix is watched through its
products with random vectors, so it is assembled only once for each of its terms.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rom.problem.linear import Entries, LinearEquations, NotReducible
from rom.reduction import tuning


class Coefficients(NamedTuple):
    """The θ_q of the matrix, the load and the boundary values at one point."""

    matrix: np.ndarray
    load: np.ndarray
    boundary: np.ndarray


@dataclass(frozen=True, eq=False)
class Affine:
    """The terms of the matrix, the load and the boundary values, and their coefficients.

    These are NaN at a point where they cannot be found.
    """

    matrices: list[sparse.csr_matrix]
    loads: np.ndarray
    boundary: np.ndarray
    coefficients: Callable[[np.ndarray], Coefficients]


class _Span:
    """The span of the vectors so far. Its `terms` hold the identity matrix at the `pivots`.

    Args:
        blocks: For each entry, the number of a block whose entries have the same unit.
        rng: Chooses among the pivots.

    Attributes:
        points: Those whose vectors span it.
        units: What the error of each entry is relative to.
    """

    def __init__(self, blocks: np.ndarray, rng: np.random.Generator) -> None:
        self._blocks, self._rng = blocks, rng
        self._sizes, self.units = np.zeros(len(blocks)), np.ones(len(blocks))
        self.terms = np.empty((0, len(blocks)))
        self.pivots, self.points = np.empty(0, int), list[np.ndarray]()

    def extend(self, vectors: np.ndarray, points: np.ndarray) -> bool:
        """Take in the rows, and tell whether any lay outside the span."""
        if not np.isfinite(vectors).all():
            raise NotReducible("the equations are not finite")
        self._sizes = np.maximum(self._sizes, abs(vectors).max(axis=0))
        peaks = np.zeros(self._blocks.max(initial=0) + 1)
        np.maximum.at(peaks, self._blocks, self._sizes)
        sizes = np.maximum(self._sizes, tuning.ENTRY_FLOOR * peaks[self._blocks])
        self.units, before = np.where(sizes > 0, sizes, 1), len(self.pivots)
        left = vectors - vectors[:, self.pivots] @ self.terms
        while (misses := abs(left) / self.units).max(initial=0) > tuning.TERM_ERROR:
            if len(self.pivots) == tuning.MOST_TERMS:
                raise NotReducible(f"the parameters enter through over {tuning.MOST_TERMS} terms")
            row = misses.max(axis=1).argmax()
            large = misses[row] >= tuning.PIVOT_SHARE * misses[row].max()
            pivot = self._rng.choice(np.flatnonzero(large))
            term = left[row] / left[row, pivot]
            left -= np.outer(left[:, pivot], term)
            self.terms = np.vstack([self.terms - np.outer(self.terms[:, pivot], term), term])
            self.pivots = np.r_[self.pivots, pivot]
            self.points.append(points[row])
        return len(self.pivots) > before


def decomposition(
    equations: LinearEquations, draw: Callable[[], np.ndarray], rng: np.random.Generator
) -> Affine:
    """Add terms until a whole block of new points from `draw` needs none.

    Raises:
        NotReducible: There are too many terms.
    """
    fields, count = equations.fields, equations.fields.max() + 1
    # A probe for each field, or one field's entries could hide those of another.
    probes = (fields == np.arange(count)[:, None]) * rng.standard_normal(len(fields))
    states = np.vstack([np.zeros(len(fields)), tuning.PROBE_SIZE * probes])

    def assembled(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = equations.assign(point)
        return np.array([equations.residual(state) for state in states]), values

    blocks = (count * np.arange(count)[:, None] + fields).ravel(), fields, fields[equations.fixed]
    spans, growing = [_Span(own, rng) for own in blocks], True
    while growing:
        points = draw()
        seen = [np.array(own) for own in zip(*(_split(*assembled(p)) for p in points), strict=True)]
        growing = any([span.extend(own, points) for span, own in zip(spans, seen, strict=True)])

    operator, load, boundary = spans
    if not operator.points or not (load.points or boundary.points):
        raise NotReducible("the matrix is zero, or the solution is")
    probe, probed = np.divmod(operator.pivots, len(fields))
    rows = np.r_[probed, load.pivots]

    def picked(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residuals, values = assembled(point)
        return residuals[:, rows], values[boundary.pivots]

    def read(entries: Entries, point: np.ndarray) -> Coefficients:
        residuals, values = entries(point)
        products = (residuals[1:] - residuals[0])[probe, np.arange(len(probe))]
        return Coefficients(products / tuning.PROBE_SIZE, -residuals[0, len(probe) :], values)

    def agrees(entries: Entries) -> bool:
        found = zip(*(read(entries, point) for point in points), strict=True)
        return all(
            (abs(np.array(own) - full[:, s.pivots]) <= tuning.CHEAP_ERROR * s.units[s.pivots]).all()
            for own, full, s in zip(found, seen, spans, strict=True)
        )

    cheap = equations.entries(states, rows, boundary.pivots)
    entries = cheap if cheap is not None and agrees(cheap) else picked
    weights = np.array([read(entries, point).matrix for point in operator.points])
    matrices, mix = _matrices(equations, operator.points, weights)

    def coefficients(point: np.ndarray) -> Coefficients:
        try:
            found = read(entries, point)
        except NotReducible:  # as the user's code may fail at the very end of a range
            found = Coefficients(*(np.full(len(span.pivots), np.nan) for span in spans))
        return found._replace(matrix=found.matrix @ mix)

    return Affine(matrices, load.terms, boundary.terms, coefficients)


def _split(residuals: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """The products of A with the probes, f, and g."""
    return (residuals[1:] - residuals[0]).ravel() / tuning.PROBE_SIZE, -residuals[0], values


def _matrices(
    equations: LinearEquations, points: list[np.ndarray], weights: np.ndarray
) -> tuple[list[sparse.csr_matrix], np.ndarray]:
    """The terms of A, and the matrix that turns entries such as `weights` into their coefficients.

    Where it is safe, each term is the combination that has just one of these entries. The term of
    one material is then zero in the others, and all terms together cost one matrix.
    """
    pattern = equations.matrix()
    if len(points) * pattern.nnz > tuning.MOST_NUMBERS:
        raise NotReducible("the terms of the matrix take too much memory")
    data = np.empty((len(points), pattern.nnz), pattern.dtype)
    for row, point in zip(data, points, strict=True):
        equations.assign(point)
        row[:] = equations.matrix().data
    sizes = abs(weights).max(axis=0)
    inverse, shape = np.linalg.inv(weights / sizes), pattern.shape
    if np.linalg.cond(weights / sizes) > tuning.SEPARABLE:
        indices = pattern.indices, pattern.indptr
        return [sparse.csr_matrix((row, *indices), shape) for row in data], inverse / sizes[:, None]
    # An entry that should be zero has the rounding of those beside it, in its row and its field.
    count, terms = equations.fields.max() + 1, []
    groups = np.repeat(count * np.arange(shape[0]), np.diff(pattern.indptr))
    groups += equations.fields[pattern.indices]
    peaks = np.zeros(count * shape[0])
    for row in data:
        np.maximum.at(peaks, groups, abs(row))
    rounding = tuning.CANCELLED * peaks[groups]
    for combination in inverse:
        entries = combination @ data
        kept = np.flatnonzero(abs(entries) > abs(combination).sum() * rounding)
        own = entries[kept], pattern.indices[kept], kept.searchsorted(pattern.indptr)
        terms.append(sparse.csr_matrix(own, shape))
    return terms, np.diag(1 / sizes)
