"""Keeping another solver's snapshots from a run, where the identity of the problem cannot.

That is so for a black box, and for a nonlinear problem whose start has changed. Their runs solve
a few stored points again before they read from the store or add to it.
"""

import uuid
from collections.abc import Callable, Sequence

import numpy as np

from rom.errors import InputError, SolveError
from rom.hilbert.span import Trajectory
from rom.problem.contract import Request, Snapshot, Solver, Structure
from rom.problem.drafts import MARGIN
from rom.problem.identity import START
from rom.problem.problem import Problem
from rom.sampling.agreement import Yardstick
from rom.sampling.database import ELSEWHERE
from rom.sampling.portable import PortableStore
from rom.sampling.retrace import retrace
from rom.sampling.store import Entry
from rom.sampling.witnesses import far_apart, inside, spans

#: Enough to reach both ends of every range, and each corner of two, for a few percent of a build.
WITNESSES = 4
#: These many snapshots give the size and the variation well within the factor that matters.
_SAMPLE = 16
#: A difference within the first multiple of the noise is noise, and one beyond the second is not.
#: In between, the noise may just have come out small, so it is measured again, up to three times.
_NOISE_MARGIN, _BEYOND_NOISE, _NOISE_ROUNDS = 3, 100, 3

Result = np.ndarray | SolveError
#: Solves requests without keeping them.
SolveAgain = Callable[[Sequence[Request]], list[Result]]


class CheckedStore:
    """A store as one run may use it: it serves only what that run's solver would have given.

    Args:
        store: The store, which other runs may be filling too.
        problem: The run's problem.
        solver: Its solver.
        tol: The run's tolerance, if it has one.
        solve: Does the solves of the check.
        structure: Gives the fields, which a black box shows only once it has solved.

    Attributes:
        rechecked: The points that were solved again, as bytes.
    """

    def __init__(
        self,
        store: PortableStore,
        problem: Problem,
        solver: Solver,
        tol: float | None,
        solve: SolveAgain,
        structure: Callable[[], Structure | None],
    ) -> None:
        self._store, self._solver, self._tol, self._solve = store, solver, tol, solve
        self._box, self._gram, self._structure = problem.parameters, problem.gram, structure
        fingerprint = None if store.by_solving else solver.fingerprint()
        self._black_box = fingerprint is None
        self._start = self._origin = (fingerprint or {}).get(START)
        self._certain = not self._black_box and self._start is None
        self.rechecked: set[bytes] = set()
        self._batch: set[bytes] = set()
        self._cold, self._accuracy = False, solver.accuracy
        self._seen = 0
        self._trusted: dict[bytes, Entry] = {}
        self._doubted: dict[bytes, Entry] = {}
        self._kept: Yardstick | None = None
        self._refusal: InputError | None = None

    def expect(self, points: np.ndarray, *, cold: bool) -> None:
        """Announce a batch, and whether each of its solves would begin at the solver's start."""
        self._batch = {point.tobytes() for point in points}
        self._cold = cold

    def get(self, point: np.ndarray, level: float = 0.0) -> Snapshot | None:
        """The snapshot at `point`, if there is one that can be trusted."""
        if not self._certain and point.tobytes() not in self._trusted:
            if self._check_is_due():
                self._check()
            if point.tobytes() not in self._trusted:
                return None
        return self._store.get(point, level)

    def put(self, point: np.ndarray, snapshot: Snapshot) -> None:
        """Commit a snapshot, once those that other runs have added are known to be alike."""
        key = point.tobytes()
        while True:
            with self._store.transaction(write=True):
                due = not self._certain and self._check_is_due()
                if not due and key not in self._doubted:
                    self._store.put(point, snapshot, origin=self._origin)
                    for entry in () if self._certain else self._store.entries(self._seen):
                        self._trusted[key], self._seen = entry, entry.number
                    return
            if key in self._doubted:  # another run was quicker, which makes this check free
                self._compare([point], [sketch(snapshot)])
                self._trusted[key] = self._doubted.pop(key)
            else:
                self._check()

    def _check_is_due(self) -> bool:
        """Take note of new snapshots. After a full check, doubtful ones are just not served."""
        if self._refusal is not None:
            raise self._refusal
        for entry in self._store.entries(self._seen):
            own = self._start is not None and entry.origin == self._start
            (self._trusted if own else self._doubted)[entry.point.tobytes()] = entry
            self._seen = entry.number
        return bool(self._doubted) and len(self.rechecked) < WITNESSES

    def _check(self) -> None:
        """Trust the doubtful snapshots if the solver reproduces some, or refuse the store."""
        points = self._witnesses()
        results = self._solve([Request(point) for point in points])
        if not self._black_box:
            self._retrace(points, results)
        self._compare(points, _solved(results))
        self.rechecked.update(point.tobytes() for point in points)
        self._trusted |= self._doubted
        self._doubted = {}

    def _witnesses(self) -> list[np.ndarray]:
        entries = inside(list(self._doubted.values()), self._box)
        # The run's own points are those that would be served, and they add nothing to `solves`.
        wanted = [entry for entry in entries if entry.point.tobytes() in self._batch]
        pool = wanted if len(wanted) >= WITNESSES and spans(wanted, self._box) else entries
        chosen = far_apart(pool, self._box, WITNESSES - len(self.rechecked))
        # Solvers that agreed within a looser tolerance, or a smaller box, may have shared the file.
        origins = dict.fromkeys(entry.origin for entry in reversed(entries))
        for origin in [o for o in origins if all(e.origin != o for e in chosen)][:WITNESSES]:
            chosen += far_apart([e for e in entries if e.origin == origin], self._box, 1)
        # Where the solution is zero or saturated, it says nothing of the rest.
        points, first = [entry.point for entry in chosen], self._stored(chosen[0].point)

        def differs(point: np.ndarray) -> bool:
            return not np.array_equal(self._stored(point), first)

        if not any(map(differs, points)):
            points += next(([entry.point] for entry in entries if differs(entry.point)), [])
        return points

    def _retrace(self, points: list[np.ndarray], results: list[Result]) -> None:
        """Mend the results that disagree only because a run would have had a guess there."""
        near = [self._is_near(*pair) for pair in zip(points, results, strict=True)]
        astray = [index for index, agrees in enumerate(near) if not agrees]
        if not astray or any(self._cold and points[i].tobytes() in self._batch for i in astray):
            return
        stored = [entry.point for entry in (self._trusted | self._doubted).values()]
        reached = [point for point, agrees in zip(points, near, strict=True) if agrees]
        # The oldest snapshot had no guess.
        if not reached and self._is_near(stored[0], self._solve([Request(stored[0])])[0]):
            reached = [stored[0]]

        def step(here: np.ndarray, there: np.ndarray) -> np.ndarray | None:
            result = self._solve([Request(there, self._stored(here).copy())])[0]
            return _solved([result])[0] if self._is_near(there, result) else None

        for index in astray if reached else ():
            if (found := retrace(reached, points[index], stored, self._box, step)) is None:
                return
            results[index] = found

    def _is_near(self, point: np.ndarray, fresh: Result) -> bool:
        stored = self._stored(point)
        if isinstance(fresh, SolveError) or len(fresh) != len(stored):
            return False
        return np.array_equal(stored, fresh) or not self._yardstick().fault(stored, fresh, 0)

    def _compare(self, points: list[np.ndarray], fresh: list[np.ndarray]) -> None:
        pairs = [(self._stored(point), new) for point, new in zip(points, fresh, strict=True)]
        for point, (old, new) in zip(points, pairs, strict=True):
            if len(new) != len(old):
                self._refuse(point, f"has {len(new):,} values, not {len(old):,}.")
        if all(np.array_equal(*pair) for pair in pairs):
            return
        yardstick = self._yardstick()

        def faults(margin: float | None) -> list[tuple[np.ndarray, str]]:
            texts = [yardstick.fault(*pair, margin) for pair in pairs]
            return [(point, text) for point, text in zip(points, texts, strict=True) if text]

        found = faults(None if self._black_box else 0)
        if found and yardstick.knows_noise:
            found = faults(_NOISE_MARGIN)
        gross = any(yardstick.is_gross(*pair) for pair in pairs)
        if self._black_box and not gross:
            for _ in range(_NOISE_ROUNDS):
                if not found:
                    break
                # In another order, since the noise may come from the solve before.
                order = np.resize(np.roll(np.arange(len(points))[::-1], -1), WITNESSES)
                again = _solved(self._solve([Request(points[index]) for index in order]))
                for index, vector in zip(order, again, strict=True):
                    if len(vector) == len(fresh[index]):
                        yardstick.add_noise(vector - fresh[index])
                found = faults(_NOISE_MARGIN)
                if faults(_BEYOND_NOISE):
                    break
        if found:
            point, text = found[0]
            advice = ""
            if gross:
                advice = (
                    f" If the solver is unchanged, make it repeatable to {yardstick.most_noise:g}."
                )
            if self._store.has_other_ranks():
                advice = " It was solved on another number of ranks: tighten an iterative solver."
            if not self._black_box:
                advice = " The values of u when the problem is made select the branch of solutions."
            self._refuse(point, f"differs from the stored one {text}.{advice}")
        # A tighter run must check this solver's snapshots apart from the others.
        self._origin = self._origin or uuid.uuid4().hex

    def _yardstick(self) -> Yardstick:
        """Kept once its sample is full, with the noise that it has seen."""
        if self._kept is not None:
            return self._kept
        entries = inside([*self._trusted.values(), *self._doubted.values()], self._box)
        sample = (self._stored(e.point) for e in far_apart(entries, self._box, _SAMPLE))
        structure = self._structure() or Structure()
        gram = structure.gram if self._gram is None else self._gram
        loose = self._store.has_other_ranks()
        yardstick = Yardstick(sample, gram, structure.fields, self._tol, self._accuracy, loose)
        self._kept = yardstick if len(entries) >= _SAMPLE else None
        return yardstick

    def _stored(self, point: np.ndarray) -> np.ndarray:
        if (snapshot := self._store.get(point)) is None:
            raise InputError(
                f"A snapshot was deleted from the store {self._store.path}. Run again."
            )
        # That of its compression, or of a draft.
        self._accuracy = max(self._accuracy, snapshot.accuracy * (MARGIN if snapshot.draft else 1))
        return sketch(snapshot)

    def _refuse(self, point: np.ndarray, fault: str) -> None:
        self._refusal = InputError(
            f"The store {self._store.path} belongs to another "
            f"{'solver' if self._black_box else 'problem, which differs in its start'}: the "
            f"solution at {self._box.label(point)} {fault} {ELSEWHERE}."
        )
        raise self._refusal


def sketch(snapshot: Snapshot) -> np.ndarray:
    """The vector by which solutions are compared. For a trajectory it mixes all the times.

    The mean shows a lasting change, and the random signs one that is brief or oscillates.
    """
    if not isinstance(values := snapshot.values, Trajectory):
        return values
    count = len(values.weights)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], count)
    return (1 / count + signs / np.sqrt(2 * count)) @ values.weights @ values.vectors


def _solved(results: list[Result]) -> list[np.ndarray]:
    for result in results:
        if isinstance(result, SolveError):
            raise result
    return [result for result in results if isinstance(result, np.ndarray)]
