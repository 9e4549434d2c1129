"""A basis for trajectories, which compresses time as it does space.

A trajectory is an element of L²(times; H), with the mean over the times. It is projected onto
spatial vectors and onto functions of time that all trajectories share. That leaves a small matrix,
and an orthonormal basis of those matrices gives its coordinates. So nothing grows like the product
of the steps, the dofs and the solves.
"""

from typing import Any

import numpy as np
from scipy import linalg

from rom.hilbert.basis import Basis, widened
from rom.hilbert.fields import FieldBasis, Part
from rom.hilbert.span import Span, TimeMode, Trajectory

#: Each of the three projections gets this share of the accuracy. They add in squares, and each may
#: reach twice its own, which leaves room for the compression of the finished model.
_PROJECTION_SHARE = 1 / 8
#: For a large offset the accuracy is finer by up to this factor, which ends near ten digits.
_FINEST = 1e-6
#: The room to grow in each direction of the matrices, so that they are seldom copied.
_HEADROOM = 1.25


class _Matrices:
    """An orthonormal basis of matrices, whose shape grows."""

    def __init__(self) -> None:
        self.rank = 0
        self._stack = np.zeros((0, 0, 0))

    def add(self, matrix: np.ndarray, accuracy: float) -> np.ndarray:
        """Extend the basis by Gram-Schmidt in two passes, and return the coordinates."""
        self._reserve((self.rank + 1, *matrix.shape), matrix.dtype)
        rest = _padded(matrix, self._stack.shape[1:]).ravel()
        rows = self._stack.reshape(len(self._stack), len(rest))
        size, coordinates = linalg.norm(rest), np.zeros(self.rank, rows.dtype)
        for _ in range(2):
            overlap = (rows[: self.rank] @ rest.conj()).conj()
            rest, coordinates = rest - overlap @ rows[: self.rank], coordinates + overlap
        if (left := linalg.norm(rest)) <= accuracy * size:
            return coordinates
        rows[self.rank] = rest / left
        self.rank += 1
        return np.r_[coordinates, left]

    def expand(self, coordinates: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """The matrices (m, *shape) with coordinates (m, k) in the first k of the basis."""
        self._reserve((0, *shape), self._stack.dtype)
        matrices = np.tensordot(coordinates, self._stack[: coordinates.shape[1]], 1)
        return matrices[:, : shape[0], : shape[1]]

    def _reserve(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        sizes = zip(self._stack.shape, shape, strict=True)
        roomy = tuple(old if new <= old else int(_HEADROOM * new) for old, new in sizes)
        if roomy != self._stack.shape:
            self._stack = _padded(self._stack, roomy)
        self._stack = self._stack.astype(np.result_type(self._stack, dtype), copy=False)


class _TimePart(Part):
    """A part of trajectories. `basis` holds its spatial vectors, and `steps` functions of time."""

    _finest = _FINEST

    def __init__(self, steps: Basis, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.steps, self.matrices = steps, _Matrices()
        # Until two solutions have shown a spread.
        self.basis.accuracy = self._finest * self.accuracy

    @property
    def rank(self) -> int:
        return self.matrices.rank

    @property
    def resolution(self) -> float:
        return self.basis.accuracy / _PROJECTION_SHARE

    def add(self, values: Trajectory, solutions: bool) -> np.ndarray:
        """Extend the bases by one trajectory, and return its coordinates (1, rank)."""
        used = values.vectors.any(axis=1) & values.weights.any(axis=0)
        if not used.any():
            return np.zeros((1, self.rank))
        # With orthonormal functions of time, the rows together have the trajectory's norm.
        functions, triangle = np.linalg.qr(values.weights[:, used] / np.sqrt(len(values.weights)))
        rows = triangle @ (values.vectors if used.all() else values.vectors[used])
        spatial, accuracy = self.basis.add_jointly(rows), self.basis.accuracy
        left, sizes, right = np.linalg.svd(spatial, full_matrices=False)
        self.steps.accuracy = accuracy
        matrix = self.steps.add_jointly((functions @ (left * sizes)).T).T @ right
        coordinates = self.matrices.add(matrix, accuracy)[None]
        if solutions:
            self._count(rows, spatial)
            self._follow_spread(coordinates)
        return self.scale * coordinates


class TrajectoryBasis(FieldBasis):
    """A `FieldBasis` whose coordinates stand for whole trajectories. It takes one at a time."""

    def __init__(self, gram: Any, accuracy: float) -> None:
        self._steps, self._times, self.noise_floor = Basis(None), 0, _FINEST * accuracy
        super().__init__(gram, _PROJECTION_SHARE * accuracy)

    def _part(self, *arguments: Any) -> Part:
        return _TimePart(self._steps, *arguments)

    def add(self, vectors: Any, *, solutions: bool = True, motion: Any = None) -> np.ndarray:
        """Extend the basis by a `Trajectory` and that of its mesh. Return coordinates (1, rank)."""
        self._times = len(vectors.weights)
        pieces = self._pieces(vectors.vectors)
        found = [part.add(Trajectory(vectors.weights, own), solutions) for part, own in pieces]
        if motion is not None:
            found.append(self.parts[-1].add(motion, solutions))
        return self._joined(found)

    def span(self, coordinates: np.ndarray, weights: np.ndarray, allowed: np.ndarray) -> Span:
        """The trajectories (r, k) as a Tucker decomposition, truncated as in the HOSVD."""
        cores, spatial, unfolded = [], [], []
        for part, own, limit in zip(self.parts, self._natural(coordinates), allowed, strict=True):
            assert isinstance(part, _TimePart)
            core = part.matrices.expand(own, (self._steps.rank, part.basis.rank))
            weighted = np.tensordot(weights, core, 1) * (part.scale / (limit or np.inf))
            spatial.append(_leading(_unfolded(weighted, 2)))
            cores.append(core @ spatial[-1].conj().T)
            unfolded.append(_unfolded(weighted @ spatial[-1].conj().T, 1))
        temporal = _leading(np.vstack(unfolded))
        factor = self._steps.expand(temporal).T.reshape(self._times, len(temporal))
        factor = factor * np.sqrt(self._times)
        ends = np.cumsum([len(rows) for rows in spatial])
        pieces = [
            np.pad(rows, [(end - len(rows), ends[-1] - end), (0, 0)])
            for rows, end in zip(spatial, ends, strict=True)
        ]
        time = TimeMode(factor, temporal.conj() @ np.concatenate(cores, axis=2))
        return Span(self._vectors(pieces), self._motion(pieces), time)


def _unfolded(tensor: np.ndarray, mode: int) -> np.ndarray:
    """The fibres of a tensor (r, s, k) along one mode, as rows."""
    moved = np.moveaxis(tensor, mode, 2)
    return moved.reshape(moved.shape[0] * moved.shape[1], moved.shape[2])


def _leading(rows: np.ndarray) -> np.ndarray:
    """The fewest orthonormal rows that leave out no more of `rows` than a Frobenius norm of one."""
    _, values, right = np.linalg.svd(np.linalg.qr(rows, mode="r"), full_matrices=False)
    return right[: int(np.sum(np.cumsum(values[::-1] ** 2) > 1))]


def _padded(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.pad(array, [(0, new - old) for old, new in zip(array.shape, shape, strict=True)])


class Compressor:
    """Takes the values of one time after another, and keeps them as a `Trajectory`.

    Args:
        basis: An empty basis, with the accuracy that is needed.
        length: The number N of values at one time.
        rows: How many times are compressed together.

    Attributes:
        accuracy: The relative error of the times so far.
    """

    #: While this many vectors serve a part, it is kept to that accuracy, which suits any later run.
    _FEW, _FINE = 32, 1e-10

    def __init__(self, basis: FieldBasis, length: int, rows: int) -> None:
        self._basis, self._needed, self.accuracy = basis, basis.parts[0].accuracy, 0.0
        self._block, self._filled = np.empty((rows, length)), 0
        self._coordinates: list[np.ndarray] = []

    def append(self, values: np.ndarray) -> None:
        """Copy in the values (N,) of the next time."""
        self._block = self._block.astype(np.result_type(self._block, values), copy=False)
        self._block[self._filled] = values
        self._filled += 1
        if self._filled == len(self._block):
            self._absorb()

    def trajectory(self) -> Trajectory:
        """All the times so far."""
        if self._filled:
            self._absorb()
        basis = self._basis
        scales = np.array([part.scale for part in basis.parts])[basis.owners]
        weights = np.vstack([widened(block, basis.rank) for block in self._coordinates])
        return Trajectory(weights / scales, basis.expand(np.diag(scales)))

    def _absorb(self) -> None:
        parts = self._basis.parts
        for part in parts:
            part.accuracy = min(self._needed, self._FINE if part.rank < self._FEW else 1.0)
        self._coordinates.append(self._basis.add(self._block[: self._filled]))
        self.accuracy = max(self.accuracy, *(part.resolution for part in parts))
        self._filled = 0
