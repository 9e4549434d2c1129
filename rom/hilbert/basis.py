"""An orthonormal basis of H that grows with the snapshots."""

from typing import Any

import numpy as np

from rom.errors import InputError
from rom.hilbert.metric import Metric
from rom.hilbert.tiles import TiledRows

#: Bounds on the vectors that are orthogonalised together.
_BLOCK_NUMBERS = 2**23
_BLOCK_ROWS = 64
#: Two passes are the rule. More are needed only where rounding in the Gram matrix dominates.
_MOST_PASSES = 8


def block_rows(size: int) -> int:
    """How many vectors of length `size` make a block of bounded memory."""
    return min(_BLOCK_ROWS, max(1, _BLOCK_NUMBERS // max(size, 1)))


def squared_norms(rows: np.ndarray) -> np.ndarray:
    """The squared norm of each row of coordinates."""
    return np.einsum("ij,ij->i", rows, rows.conj()).real


class Basis:
    """Turns dof vectors into short coordinate vectors with the Euclidean inner product.

    The method is block Gram-Schmidt with reorthogonalisation. A basis beyond about 200 MB
    continues in a temporary file. Basis vectors never change, so coordinates stay valid.

    Args:
        gram: A checked Gram matrix, or None.
        accuracy: A vector adds a direction only above this fraction of its own norm.
    """

    def __init__(self, gram: Any, accuracy: float = 1e-13) -> None:
        self._metric = Metric(gram)
        self.accuracy = max(accuracy, 1e-15)
        self._rows = TiledRows(0 if gram is None else gram.shape[0])

    @property
    def rank(self) -> int:
        """The number of basis vectors."""
        return self._rows.count

    @property
    def size(self) -> int:
        """The length N of the vectors, or 0 while it is not known."""
        return self._rows.size

    def add(self, vectors: np.ndarray, floor: float = 0.0) -> np.ndarray:
        """Extend the basis by the rows of `vectors` (m, N), and return coordinates (m, rank).

        The accuracy of a row whose norm is below `floor` is relative to that instead.
        """
        if not self.size:
            self._rows = TiledRows(vectors.shape[1])
        if vectors.shape[1] != self.size:
            raise InputError(
                f"The vectors have {vectors.shape[1]:,} entries, but the Gram matrix or earlier "
                f"vectors have {self.size:,}. Give the Gram matrix of the vectors' own space."
            )
        step = block_rows(self.size)
        starts = range(0, len(vectors), step)
        blocks = [self._add_block(vectors[i : i + step], floor) for i in starts]
        return np.concatenate([np.empty((0, self.rank)), *(widened(b, self.rank) for b in blocks)])

    def add_jointly(self, vectors: np.ndarray) -> np.ndarray:
        """As `add`, with an accuracy that holds for the rows together and not for each."""
        peak, step = abs(vectors).max(initial=0) or 1.0, block_rows(vectors.shape[1])
        blocks = (vectors[i : i + step] / peak for i in range(0, len(vectors), step))
        squares = sum(np.sum(self._metric.apply(block)[1] ** 2) for block in blocks)
        return self.add(vectors, peak * np.sqrt(squares / max(len(vectors), 1)))

    def expand(self, coordinates: np.ndarray) -> np.ndarray:
        """Dof vectors (m, N) from coordinates (m, k) in the first k basis vectors."""
        dtype = np.result_type(coordinates, self._rows.dtype(coordinates.shape[1]))
        vectors = np.zeros((len(coordinates), self.size), dtype)
        for start in range(0, len(vectors), 512):
            rows = slice(start, start + 512)
            self._rows.accumulate(coordinates[rows], vectors[rows])
        return vectors

    def _add_block(self, vectors: np.ndarray, floor: float) -> np.ndarray:
        dtype = np.result_type(vectors, self._metric.dtype, self._rows.dtype(self.rank))
        parts = (vectors.real, vectors.imag) if np.iscomplexobj(vectors) else (vectors,)
        peaks = np.max([abs(end(axis=1)) for p in parts for end in (p.max, p.min)], axis=0)
        peaks = np.where(peaks > 0, peaks, floor)
        # Dividing by a power of two is exact, and keeps the squares of any scale in range.
        scales = np.ldexp(1.0, np.frexp(peaks)[1].clip(-1000, 1000))[:, None]
        # In Fortran order, a sparse Gram matrix multiplies the block without a copy.
        rest = np.multiply(vectors, 1 / scales, out=np.empty(vectors.shape, dtype, order="F"))
        images, norms = self._metric.apply(rest)
        norms = np.maximum(norms, floor / scales[:, 0])
        norms = np.where(norms > 0, norms, 1.0)

        # Throughout, vectors / (scales * norms) = known @ basis + weights @ rest.
        known = np.zeros((len(rest), self.rank), dtype)
        weights = np.diag(1 / norms).astype(dtype)
        for sweep in range(_MOST_PASSES):
            if sweep:
                images = self._metric.apply(rest)[0]
            overlap = self._rows.dot(images)
            del images
            self._rows.accumulate(-overlap, rest)
            known += weights @ overlap
            weights, rest, smallest = self._orthonormalised(weights, rest)
            # Unit vectors that kept most of their length are orthogonal to rounding.
            if not len(rest) or (sweep and smallest > 0.5):
                break
        self._rows.append(rest)
        return np.hstack([known, weights]) * norms[:, None] * scales

    def _orthonormalised(
        self, weights: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Rewrite `weights @ rows` with as few nearly orthonormal rows as the accuracy allows.

        The rows' own Gram matrix resolves only half of the digits. While it is ill-conditioned
        it serves just to choose a rotation, which loses nothing and sets the small directions
        apart, to be measured again at their own scale.

        Returns:
            The new weights and rows, and a lower bound of the old rows' singular values.
        """
        smallest = 1.0
        for _ in range(_MOST_PASSES):
            images, norms = self._metric.apply(rows)
            keep = _needed(weights * norms, self.accuracy)
            if not keep.all():
                weights, norms = weights[:, keep], norms[keep]
                rows, images = (part.T.compress(keep, axis=1).T for part in (rows, images))
            if not len(rows):
                break
            values, rotation = np.linalg.eigh(images @ rows.conj().T / np.outer(norms, norms))
            del images
            weights = (weights * norms) @ rotation
            transform = rotation.conj().T / norms
            if values[0] > 1e-10 * values[-1]:
                roots = np.sqrt(values)
                left, sizes, right = np.linalg.svd(weights * roots, full_matrices=False)
                keep = _needed(left * sizes, self.accuracy)
                rows = _mixed((right[keep] / roots) @ transform, rows)
                return (left * sizes)[:, keep], rows, smallest * roots[0] * norms.min()
            rows, smallest = _mixed(transform, rows), 0.0
        return weights, rows, smallest


def _mixed(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The product `matrix @ rows`, in Fortran order."""
    return (rows.T @ matrix.T).T


def _needed(weights: np.ndarray, accuracy: float) -> np.ndarray:
    """Mark the columns to keep, so that the others add up to at most `accuracy` in any row."""
    squares = abs(weights) ** 2
    order = np.argsort(squares.max(axis=0), kind="stable")
    keep = np.empty(len(order), bool)
    keep[order] = squares[:, order].cumsum(axis=1).max(axis=0) > accuracy**2
    return keep


def widened(coordinates: np.ndarray, rank: int) -> np.ndarray:
    """Pad coordinates (..., k), taken when the basis was smaller, with zeros to (..., rank)."""
    padded = np.zeros((*coordinates.shape[:-1], rank), coordinates.dtype)
    padded[..., : coordinates.shape[-1]] = coordinates
    return padded
