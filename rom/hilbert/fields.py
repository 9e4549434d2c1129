"""A basis that keeps the parts of a solution apart, so that none is lost beside another."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from rom.hilbert.basis import Basis, squared_norms, widened
from rom.hilbert.levels import Projection, ignored_values, levels
from rom.hilbert.span import Span

#: Multiplies the coordinates of what H does not see. They then add nothing to a norm, and as it is
#: a power of two, they lose nothing either.
UNSEEN = 2.0**-130
#: What a basis drops must be small beside the variation too. So it is finer for a large offset, by
#: this multiple of the widest spread, but by no more than the second: or it would fill with noise.
_SPREADS, _FINEST = 3.0, 1e-3
#: Nor is it ever finer than rounding.
_ROUNDING = 1e-13
#: The name under which the motion of the mesh is reported beside the fields.
MOTION = "mesh coordinates"


class Partition(NamedTuple):
    """What a basis keeps apart.

    Attributes:
        fields: Where each field lies, if the Gram matrix couples none of them.
        small: Whether the domain is so small that H¹ gives little weight to constants.
        meshed: Whether there is a mesh that may move. Its motion is then the last part.
    """

    fields: Mapping[str, np.ndarray | slice] | None = None
    small: bool = False
    meshed: bool = False


class Part:
    """A field as H sees it, or its levels, or its ignored values; or else the motion of the mesh.

    Attributes:
        field: The field's name.
        accuracy: That of its basis, unless the solutions are nearly equal.
        scale: What its coordinates are multiplied by: 1, or `UNSEEN`.
        counts: Whether a tolerance holds for it. It does not for values that were given no weight.
        rough: The accuracy of further solutions, if it is coarser than `accuracy`.
        rest: For levels, the part that holds the rest of their field.
    """

    _finest = _FINEST

    def __init__(
        self, field: str, dofs: Any, gram: Any, accuracy: float, taken: Projection | None = None
    ) -> None:
        self.field, self.dofs, self.taken, self.accuracy = field, dofs, taken, accuracy
        self.basis = Basis(gram if taken is None else sparse.diags_array(taken.weights), accuracy)
        self.scale = UNSEEN if dofs is None or (taken is not None and taken.unseen) else 1.0
        self.counts, self.rough = True, 0.0
        self.rest: Part | None = None
        #: The root mean square of the values so far, and their norm in H, both summed in squares.
        self._totals = np.zeros(2)
        self._spread = 0.0
        self._first: np.ndarray | None = None

    @property
    def is_motion(self) -> bool:
        """Whether it holds the displacements of the mesh's points, and no values."""
        return self.dofs is None

    @property
    def rank(self) -> int:
        """The number of its coordinates."""
        return self.basis.rank

    @property
    def resolution(self) -> float:
        """The relative change between two solutions that its coordinates keep."""
        return self.basis.accuracy

    def add(self, values: Any, solutions: bool) -> np.ndarray:
        """Extend the basis by the rows of `values`, and return their coordinates."""
        if solutions:
            self._follow_spread(values)
        coordinates = self.basis.add(values)
        if solutions:
            self._count(values, coordinates)
        coordinates[~values.any(axis=1)] = 0  # and not the rounding errors of the other rows
        return self.scale * coordinates

    def _count(self, values: np.ndarray, coordinates: np.ndarray) -> None:
        sizes = _norm(values) / np.sqrt(values.shape[1]), _norm(coordinates)
        self._totals = np.hypot(self._totals, sizes)

    def _follow_spread(self, values: np.ndarray) -> None:
        if _SPREADS * self._spread < 1:
            self._first = values[0].copy() if self._first is None else self._first
            first = self._first
            if len(first) < values.shape[1]:  # coordinates grow with their basis
                first = widened(first, values.shape[1])
            size = _norm(first)
            spread = max(_norm(row - first) for row in values) / size if size else 1.0
            self._spread = max(self._spread, spread)
        finer = self.accuracy * np.clip(_SPREADS * self._spread, self._finest, 1)
        rough = self.rough * min(_SPREADS * self._spread, 1)
        self.basis.accuracy = max(finer, rough, min(self.accuracy, _ROUNDING))

    def worth(self) -> float:
        """The norm of levels that are as large as values of `rest` whose norm is one."""
        assert self.rest is not None and self.taken is not None
        values, norms = self.rest._totals
        return self.scale * np.sqrt(self.taken.weights.sum()) * values / norms if norms else 0.0


class FieldBasis:
    """A `Basis` for each part. The coordinates of all have the Euclidean inner product of H.

    Args:
        gram: A checked Gram matrix, or None.
        accuracy: A vector adds a direction to a part only above this fraction of its norm there.
        partition: What to keep apart. By default the values are one field.

    Attributes:
        parts: The parts, with those that are taken out of a field before the rest of it.
        owners: The number of the part that each coordinate belongs to.
    """

    #: Solutions that differ by less than this share of their size may be the same one.
    noise_floor = 0.0

    def __init__(self, gram: Any, accuracy: float, partition: Partition | None = None) -> None:
        self._accuracy = accuracy
        self.arrange(gram, partition or Partition())

    def arrange(self, gram: Any, partition: Partition) -> None:
        """Start again without vectors, with the parts that `partition` calls for."""
        self.parts: list[Part] = []
        self.owners, self._small = np.empty(0, int), partition.small
        self._size = 0 if gram is None else gram.shape[0]
        fields, accuracy = partition.fields, self._accuracy
        if fields is None or len(fields) == 1:
            self._add_field(next(iter(fields or [""])), slice(None), gram, accuracy, bool(fields))
        else:
            for name, dofs in fields.items():
                own = None if gram is None else gram[dofs][:, dofs]
                self._add_field(name, dofs, own, accuracy, named=True)
        if partition.meshed:
            self.parts.append(self._part(MOTION, None, None, accuracy))

    def _part(self, *arguments: Any) -> Part:
        return Part(*arguments)

    def _add_field(self, name: str, dofs: Any, gram: Any, accuracy: float, named: bool) -> None:
        rest = self._part(name, dofs, gram, accuracy)
        if gram is not None and (taken := ignored_values(gram)):
            self.parts.append(self._part(name, dofs, gram, accuracy, taken))
            self.parts[-1].counts = named  # a seminorm gives no weight to cellwise constants
        if gram is not None and (taken := levels(gram, faint_too=named and self._small)):
            self.parts.append(self._part(name, dofs, gram, accuracy, taken))
            self.parts[-1].rest = rest
        self.parts.append(rest)

    def loosen(self, accuracy: float) -> None:
        """Take further solutions to be only this accurate, or with zero as accurate as at first."""
        for part in self.parts:
            part.rough = 0.0 if part.is_motion else accuracy

    @property
    def rank(self) -> int:
        """The number of basis vectors."""
        return len(self.owners)

    @property
    def size(self) -> int:
        """The length N of the vectors, or 0 while it is not known."""
        return self._size

    def add(self, vectors: Any, *, solutions: bool = True, motion: Any = None) -> np.ndarray:
        """Extend the basis by the rows of `vectors` (m, N), and return coordinates (m, rank).

        Only `solutions` tell how large the parts and their variations are. `motion` (m, G) holds
        the displacements of the mesh that go with the rows, unless they are zero.
        """
        found = [part.add(values, solutions) for part, values in self._pieces(vectors)]
        if motion is not None:
            found.append(self.parts[-1].add(motion, solutions))
        return self._joined(found)

    def _pieces(self, vectors: np.ndarray) -> Iterator[tuple[Part, np.ndarray]]:
        """What each part takes of the rows (m, N)."""
        self._size, rest = self._size or vectors.shape[1], None
        for part in self.parts:
            if not part.is_motion:
                rest = vectors[:, part.dofs] if rest is None else rest
                values = rest if part.taken is None else rest @ part.taken.take
                yield part, values
                rest = None if part.taken is None else rest - values @ part.taken.put

    def _joined(self, found: list[np.ndarray]) -> np.ndarray:
        """The coordinates in the first parts as those in all, with new ones at the end."""
        known = np.bincount(self.owners, minlength=len(self.parts))
        new = [part.rank - count for part, count in zip(self.parts, known, strict=True)]
        self.owners = np.r_[self.owners, np.arange(len(new)).repeat(new)]
        if len(self.parts) == 1:
            return found[0]
        result = np.zeros((len(found[0]), self.rank), np.result_type(*found))
        for number, coordinates in enumerate(found):
            result[:, self.owners == number] = coordinates
        return result

    def expand(self, coordinates: np.ndarray) -> np.ndarray:
        """Dof vectors (m, N) from coordinates (m, k) in the first k basis vectors."""
        return self._vectors(self._natural(coordinates))

    def span(self, coordinates: np.ndarray, weights: np.ndarray, allowed: np.ndarray) -> Span:
        """The rows `coordinates` (r, k) as arrays that need this basis no longer.

        A basis of trajectories compresses them, so that each part of the combinations `weights`
        (q, r) changes by no more than its entry of `allowed`.
        """
        pieces = self._natural(coordinates)
        return Span(self._vectors(pieces), self._motion(pieces))

    def _natural(self, coordinates: np.ndarray) -> list[np.ndarray]:
        """Each part's coordinates, without its scale."""
        pairs = zip(self.parts, self._split(coordinates), strict=True)
        return [own if part.scale == 1 else own / part.scale for part, own in pairs]

    def _vectors(self, pieces: list[np.ndarray]) -> np.ndarray:
        """Dof vectors from their coordinates (m, any) in the spatial basis of each part."""
        pairs = [pair for pair in zip(self.parts, pieces, strict=True) if not pair[0].is_motion]
        if len(pairs) == 1 and self.parts[0].basis.rank:
            return self.parts[0].basis.expand(pieces[0])
        vectors = np.zeros((len(pieces[0]), self.size), np.result_type(*pieces))
        for part, own in pairs:
            rows = np.flatnonzero(own.any(axis=1))
            values = part.basis.expand(own[rows])
            vectors = vectors.astype(np.result_type(vectors, values), copy=False)
            for row, value in zip(rows, values, strict=True):
                vectors[row][part.dofs] += value if part.taken is None else value @ part.taken.put
        return vectors

    def _motion(self, pieces: list[np.ndarray]) -> np.ndarray | None:
        last = self.parts[-1]
        return last.basis.expand(pieces[-1]) if last.is_motion and last.rank else None

    def norms(self, coordinates: np.ndarray) -> np.ndarray:
        """The norm (m, parts) of each part of each row."""
        columns = []
        for own in self._split(coordinates):
            sizes = abs(own).max(axis=1, initial=0)  # keep the squares of any scale in range
            columns.append(sizes * np.sqrt(squared_norms(own / np.where(sizes, sizes, 1)[:, None])))
        return np.column_stack(columns)

    def in_context(self, norms: np.ndarray) -> np.ndarray:
        """The same, with all the values of their field counted into the norms of levels."""
        result = norms.copy()
        for number, part in enumerate(self.parts):
            if part.rest is not None:
                beside = part.worth() * norms[..., self.parts.index(part.rest)]
                result[..., number] = np.hypot(norms[..., number], beside)
        return result

    def surroundings(self, sizes: np.ndarray) -> np.ndarray:
        """For each part, the size of the largest other whose rounding errors it may consist of."""
        seen = np.array([part.taken is None and not part.is_motion for part in self.parts])
        result = seen * np.max(sizes * seen)
        for size, part in zip(sizes, self.parts, strict=True):
            if part.rest is not None and part.worth():
                number = self.parts.index(part.rest)
                result[number] = max(result[number], size / part.worth())
        return result

    def principal_directions(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each part of the rows (m, k), its singular values and right singular vectors."""
        for number, own in enumerate(self._split(rows)):
            _, values, right = np.linalg.svd(own, full_matrices=False)
            directions = np.zeros((len(values), rows.shape[1]), right.dtype)
            directions[:, self.owners[: rows.shape[1]] == number] = right
            yield values, directions

    def widened(self, coordinates: np.ndarray) -> np.ndarray:
        """Pad coordinates from when the basis was smaller."""
        return widened(coordinates, self.rank)

    def _split(self, coordinates: np.ndarray) -> list[np.ndarray]:
        owners = self.owners[: coordinates.shape[1]]
        return [coordinates[:, owners == number] for number in range(len(self.parts))]


def _norm(array: np.ndarray) -> float:
    """BLAS keeps the squares of any scale in range."""
    return float(linalg.norm(array.ravel("K"), check_finite=False)) if array.size else 0.0
