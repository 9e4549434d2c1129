"""A reduced basis, and the equations projected onto it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from rom.hilbert.basis import squared_norms
from rom.problem.linear import LinearEquations, NotReducible
from rom.reduction import tuning
from rom.reduction.affine import Affine
from rom.reduction.galerkin import Galerkin


class _Operators:
    """Sparse matrices T in strips of rows, so that their products stay in the cache.

    A strip leaves out the matrices that are zero in it.
    """

    def __init__(self, matrices: Sequence[sparse.csr_matrix]) -> None:
        self._count, self._strips = len(matrices), []
        for start in range(0, matrices[0].shape[0], tuning.STRIP):
            place = slice(start, start + tuning.STRIP)
            pieces = {q: own for q, matrix in enumerate(matrices) if (own := matrix[place]).nnz}
            if pieces:
                self._strips.append((place, list(pieces), sparse.vstack([*pieces.values()])))

    def projected(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Vᴴ T X for each T, where `rows` holds the columns of V."""
        width = columns.shape[1]
        found = np.zeros((self._count, len(rows), width), rows.dtype)
        for place, which, strip in self._strips:
            found[which] += rows[:, place].conj() @ (strip @ columns).reshape(len(which), -1, width)
        return found


class Space:
    """Orthonormal vectors, each within one field, with their Galerkin equations.

    Attributes:
        galerkin: The equations. Putting an earlier one back drops the vectors that came since.
        capacity: The most vectors.
    """

    def __init__(self, equations: LinearEquations, affine: Affine) -> None:
        self._fields, self._loads = equations.fields, affine.loads
        size, dtype = len(equations.fields), affine.matrices[0].dtype
        self.capacity = min(tuning.MOST_VECTORS, tuning.MOST_NUMBERS // size)
        self._rows = np.empty((self.capacity, size), dtype)  # takes memory only as it is filled
        result = sparse.eye(size, format="csr")[equations.result]
        terms = [*affine.matrices, (result.T @ equations.gram @ result).tocsr()]
        self._operators, self._adjoints = _Operators(terms), None
        if not all(map(_is_hermitian, affine.matrices)):
            self._adjoints = _Operators([term.conj().T.tocsr() for term in terms])
        matrices, loads = np.empty((len(affine.matrices), 0, 0), dtype), affine.loads[:, :0]
        self.galerkin = Galerkin(matrices, loads, loads[:0], matrices[0], np.empty(0, int))
        lifts = np.zeros((len(affine.boundary), size), dtype)
        lifts[:, equations.fixed] = affine.boundary
        for lift in lifts:  # one by one, so that no weak direction is left out
            self.extend(lift[None])
        self.galerkin = replace(self.galerkin, boundary=self.project(lifts))

    @property
    def vectors(self) -> np.ndarray:
        """The basis as rows."""
        return self._rows[: len(self.galerkin)]

    def expand(self, coordinates: np.ndarray) -> np.ndarray:
        """Vectors (m, N) from their coordinates in the first basis vectors."""
        return coordinates @ self._rows[: coordinates.shape[1]]

    def project(self, vectors: np.ndarray) -> np.ndarray:
        """The products (m, k) of vectors with the basis."""
        return _products(vectors, self.vectors)

    def extend(self, vectors: np.ndarray) -> np.ndarray:
        """Add each field's part of the rows, and return their coordinates."""
        labels, old = self._fields, self.vectors
        known = _products(vectors, old)
        rest, new, fields = vectors - known @ old, [], list[int]()
        for field in range(labels.max() + 1):
            part = rest * (labels == field) if labels.any() else rest
            new.append(_orthonormal(part, squared_norms(known * (self.galerkin.fields == field))))
            fields += [field] * len(new[-1])
        added = np.vstack(new)
        if len(old) + len(added) > self.capacity:
            raise NotReducible(f"the reduced basis needs over {self.capacity} vectors")
        if len(added):
            # Twice is enough. What is left is so near to orthonormal that Cholesky's method serves.
            added -= _products(added, old) @ old
            added = np.linalg.inv(np.linalg.cholesky(_products(added, added))) @ added
            self._append(added, fields)
        return np.hstack([known, _products(rest, added)])

    def _append(self, new: np.ndarray, fields: list[int]) -> None:
        small, count = self.galerkin, len(self.galerkin)
        self._rows[count : count + len(new)] = new
        rows, columns = self._rows[: count + len(new)], np.ascontiguousarray(new.T)
        right = self._operators.projected(rows, columns)
        below = right if self._adjoints is None else self._adjoints.projected(rows, columns)
        grown = np.pad([*small.matrices, small.gram], [(0, 0), (0, len(new)), (0, len(new))])
        grown[:, count:], grown[:, :, count:] = below.conj().transpose(0, 2, 1), right
        loads = np.hstack([small.loads, _products(self._loads, new)])
        labels = np.r_[small.fields, fields]
        self.galerkin = Galerkin(grown[:-1], loads, small.boundary, grown[-1], labels)


def _products(vectors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The inner products (m, k), without a conjugated copy of the `rows`."""
    return (rows @ vectors.conj().T).conj().T


def _orthonormal(rows: np.ndarray, removed: np.ndarray) -> np.ndarray:
    """The main directions of rows that have lost parts with these squared norms to the basis."""
    squares = _products(rows, rows)
    own = squares.diagonal().real
    factors = np.where(own > tuning.IN_SPAN**2 * removed, own, np.inf) ** -0.5
    # The directions that are kept lie far above the rounding of the squares.
    values, rotation = np.linalg.eigh(factors[:, None] * squares * factors)
    kept = values > tuning.WEAK_DIRECTION**2
    return (rotation[:, kept] / np.sqrt(values[kept])).conj().T * factors @ rows


def _is_hermitian(matrix: sparse.csr_matrix) -> bool:
    x = np.random.default_rng(0).standard_normal(matrix.shape[0])
    defect = abs(matrix @ x - (matrix.T @ x).conj())
    return bool((defect <= tuning.TERM_ERROR * (abs(matrix) @ abs(x))).all())
