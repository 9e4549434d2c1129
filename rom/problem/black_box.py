"""The adapter that turns whatever a user's solver returns into a snapshot."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from rom.errors import warn
from rom.hilbert.basis import block_rows
from rom.hilbert.fields import FieldBasis
from rom.hilbert.span import Trajectory
from rom.hilbert.trajectories import Compressor
from rom.problem.contract import Failure, Request, Snapshot, Structure, with_mask
from rom.problem.functions import is_distributed
from rom.problem.gathering import Gatherer
from rom.problem.results import Reading, ResultReader, Unreadable, items_of
from rom.problem.space import displacement
from rom.problem.times import each_time


class BlackBox:
    """A function of the parameter values, as a `Solver`. The arguments are those of `Problem`."""

    #: Nothing is known of the function's error, so only rounding counts as noise.
    accuracy = 1e-13
    takes_guess = False

    def __init__(
        self,
        function: Callable[[np.ndarray], Any],
        gram: Any = None,
        norm: Any = None,
        times: np.ndarray | None = None,
    ) -> None:
        self._function, self._gram, self._times = function, gram, times
        self._gatherer = Gatherer(norm)
        self._reader: ResultReader | None = None
        self._listed = self._warned = False
        self.structure: Structure | None = None

    def solve(self, request: Request) -> Snapshot | Failure:
        """Call the function, and check its result. A trajectory is compressed as it comes.

        Distributed Functions are gathered. Unless the request names its ranks, all get the result.
        """
        read, results = partial(self._snapshot, request), self._results(request.point)
        describes = self.structure is None or request.describe or self._times is not None
        try:
            if request.alone:
                return read(map(_undivided, results))
            snapshot = self._gatherer.read(results, read, request.ranks, describes)
        except Unreadable as fault:
            return Failure(str(fault))
        if snapshot is None:
            return Snapshot(np.empty(0), self.accuracy)
        self.structure = snapshot.structure
        return snapshot

    def result(self, point: np.ndarray) -> np.ndarray | Failure:
        """The values as a model would give them, but without any compression."""
        try:
            values = self._gatherer.read(self._results(point), self._values, None, False)
        except Unreadable as fault:
            return Failure(str(fault))
        assert values is not None
        return values

    def fingerprint(self) -> Mapping[str, str] | None:
        """None: a function does not show what defines it."""
        return None

    def _results(self, point: np.ndarray) -> Iterator[Any]:
        returned = self._function(point.copy())
        self._listed = self._times is not None and not isinstance(returned, Iterator)
        yield from [returned] if self._times is None else each_time(returned, len(self._times))

    def _snapshot(self, request: Request, results: Iterator[Any]) -> Snapshot:
        readings = self._readings(results, request.describe)
        first = next(readings)
        accuracy = max(self.accuracy, first.precision)
        if self._times is None:
            return Snapshot(first.values, accuracy, self.structure, first.points, first.masked)
        return self._compressed(first, readings, accuracy, request.accuracy)

    def _values(self, results: Iterator[Any]) -> np.ndarray:
        readings = list(self._readings(results, None))
        assert self._reader is not None
        values = with_mask(np.array([one.values for one in readings]), readings[0].masked)
        values = values.reshape(len(readings), *self._reader.shape)
        return values[0] if self._times is None else values

    def _readings(self, results: Iterator[Any], describe: bool | None) -> Iterator[Reading]:
        """Read each time. `describe` is that of a request, or None if no structure is wanted."""
        result = next(results)
        reader = self._reader or ResultReader(result)
        first, known = reader.read(result), self.structure
        # A trajectory is compressed in the norm of its own mesh, whichever worker solves it.
        if known is not None and (describe or self._times is not None) and _moved(first, known):
            reader, known = ResultReader(result), None
            if self._listed and not self._warned:
                self._warned = True
                warn(
                    "The solver moves its mesh and returns a list, so all its times get the last "
                    "geometry. If the mesh moves in time, that is wrong: yield each result instead."
                )
        if known is None and describe is not None:
            structure = reader.structure(self._gatherer.norm, self._gram)
            self.structure = replace(structure, points=first.points)
        self._reader = reader
        yield first
        for result in results:
            reading = reader.read(result)
            if len(reading.values) != len(first.values):
                raise Unreadable("its results differ in length from one time to the next.")
            if not np.array_equal(reading.masked, first.masked):
                raise Unreadable("its mask changes with time. Mask all that is ever missing.")
            yield reading

    def _compressed(
        self, first: Reading, later: Iterator[Reading], precision: float, wanted: float
    ) -> Snapshot:
        assert self.structure is not None and self._times is not None
        size, count, wanted = len(first.values), len(self._times), max(wanted, precision)
        structure, gram = self.structure, self.structure.gram if self._gram is None else self._gram
        if gram is not None and gram.shape[0] != size:
            structure, gram = Structure(), None  # the sampler explains this
        basis = FieldBasis(gram, wanted, structure.partition())
        values = Compressor(basis, size, min(count, block_rows(size)))
        path = None if first.points is None else _Path(first.points, wanted)
        for reading in chain([first], later):
            values.append(reading.values)
            if path is not None and reading.points is not None:
                path.append(reading.points)
        trajectory, points = values.trajectory(), None if path is None else path.trajectory()
        accuracy = max(precision, values.accuracy)
        return Snapshot(trajectory, accuracy, self.structure, points, first.masked)


class _Path:
    """The coordinates of meshes over time. It costs next to nothing while they lie still."""

    def __init__(self, start: np.ndarray, accuracy: float) -> None:
        self._start, self._accuracy, self._still = start, accuracy, 0
        self._moves: Compressor | None = None

    def append(self, points: np.ndarray) -> None:
        if self._moves is None and np.array_equal(points, self._start):
            self._still += 1
            return
        size = len(points)
        self._moves = self._moves or Compressor(
            FieldBasis(None, self._accuracy), size, block_rows(size)
        )
        self._moves.append(displacement(points, self._start))

    def trajectory(self) -> Trajectory:
        if self._moves is None:
            return Trajectory(np.ones((self._still, 1)), self._start[None])
        weights, vectors = self._moves.trajectory()
        weights = np.pad(weights, [(self._still, 0), (0, 0)])
        return Trajectory(np.c_[np.ones(len(weights)), weights], np.vstack([self._start, vectors]))


def _moved(reading: Reading, structure: Structure) -> bool:
    now, before = reading.points, structure.points
    return now is not None and before is not None and not np.array_equal(now, before)


def _undivided(result: Any) -> Any:
    if any(map(is_distributed, items_of(result)[1].values())):
        raise Unreadable(
            "its mesh is distributed over several MPI ranks, but here each process solves whole "
            "problems by itself. Drop workers= and executor=, import DOLFINx before the call, or "
            "make the mesh on MPI.COMM_SELF."
        )
    return result
