"""Getting the snapshots of a batch: from the store or the solver, checked, and in order."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rom.errors import InputError, RomError, SolveError
from rom.execution.runners import Runner
from rom.execution.signals import Interrupts
from rom.execution.worker import Reply
from rom.hilbert.basis import block_rows
from rom.hilbert.span import Values, length
from rom.problem.contract import Failure, Request, Snapshot, Solver
from rom.problem.problem import Problem
from rom.sampling.portable import PortableStore
from rom.sampling.progress import Progress
from rom.sampling.recheck import CheckedStore, Result, sketch

#: Results may run ahead of a slow solve by this many numbers before the workers must wait.
_BACKLOG = 2**22
#: A trajectory is taken to have this many vectors, when that backlog is counted.
_USUAL_RANK = 32
#: A stored trajectory serves while its error is within this multiple of what a new one would have.
_COARSER = 30


class SizeError(SolveError, InputError):
    """The first solution and the Gram matrix differ in size, and either may be wrong."""


class Snapshots:
    """Keeps the workers fed, commits results as they arrive, and hands them on in order.

    Attributes:
        solved: The number of solves done.
        seconds: The time inside the solver.
        factorisations: Those of the solves, if the solver tells.
        polishes: Whether a stored draft that is too rough serves as the guess of a new solve.
        structure: What the values stand for, once the solver has shown it.
        accuracy: The worst that a solve has reached, or that the solver claims, drafts aside.
        masked: The positions of the values that the solver masks, once it has shown them.
        failed: The points, as bytes, whose failure a lenient batch has passed over.
        wanted: The accuracy to ask of a solve.
    """

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        runner: Runner,
        store: PortableStore | None,
        progress: Progress,
        interrupts: Interrupts,
        tol: float | None,
        wanted: float,
    ) -> None:
        self.solved = 0
        self.seconds = 0.0
        self.factorisations: int | None = None
        self.polishes = True
        self.structure, self.accuracy = solver.structure, solver.accuracy
        self.wanted, self._transient = wanted, problem._times is not None
        self.masked: np.ndarray | None = None
        self.failed: set[bytes] = set()
        self._lenient = False
        self._box = problem.parameters
        self._runner, self._store = runner, store
        if store is not None:
            store.meet(self.structure, runner.ranks_per_solve)
        self._checked = (
            None
            if store is None
            else CheckedStore(
                store, problem, solver, tol, self._solve_again, lambda: self.structure
            )
        )
        self._usual = runner, self._checked
        self._progress, self._interrupts = progress, interrupts
        self._size = 0 if problem.gram is None else problem.gram.shape[0]
        self._gram_size = self._size
        #: The points of the first two results of the right length.
        self._witnesses: list[np.ndarray] = []
        #: Results that are not handed on yet. They outlive a failure of their batch.
        self._ready: dict[bytes, Snapshot] = {}

    @property
    def rechecked(self) -> set[bytes]:
        """The stored points that were solved again, to check the store."""
        return set() if self._checked is None else self._checked.rechecked

    def blocks(
        self,
        points: np.ndarray,
        request: Callable[[int], Request],
        *,
        cold: bool,
        lenient: bool,
        level: float = 0.0,
    ) -> Generator[list[Snapshot], None, None]:
        """Yield the solutions at distinct points, in blocks that depend on N alone.

        `request` gives the request for the point with some index, only when that is to be solved.
        `cold` tells that no request has a guess, or may reuse the work of another. A `lenient`
        batch leaves out the points that fail, and its solves do not count towards `accuracy`.
        Stored drafts serve up to `level`.
        """
        self._lenient = lenient
        if self._checked is not None:
            self._checked.expect(points, cold=cold)
        keys = [point.tobytes() for point in points]
        running: dict[Future, np.ndarray] = {}
        asked = handed = capacity = 0
        self._progress.expect(len(points))
        try:
            while handed < len(points):
                if capacity < 2:  # under mpiexec, only the first solve shows how many can run
                    capacity = self._runner.capacity(self._block_rows())
                limit = min(len(points), handed + self._lead(capacity))
                while asked < limit and len(running) < capacity:
                    stored = self._recall(points[asked], level)
                    if keys[asked] not in self._ready:
                        outcome = self._runner.submit(self._polishing(request(asked), stored))
                        self._follow(points[asked], outcome, running)
                        self._interrupts.check()
                    asked += 1
                block = keys[handed : handed + self._block_rows()]
                # Refilling the workers comes first, so that they run while a block is absorbed.
                if self._receive(running, patient=False):
                    continue
                if asked < handed + len(block) or not all(map(self._is_settled, block)):
                    self._receive(running, patient=True)
                    continue
                handed += len(block)
                if block := [key for key in block if key in self._ready]:
                    yield [self._ready.pop(key) for key in block]
        except BaseException as error:
            self._salvage(running, patient=isinstance(error, SolveError))
            raise

    def divert(self, runner: Runner | None) -> None:
        """Take rough snapshots from `runner`, and leave the store out. None ends that."""
        self._runner, self._checked = self._usual if runner is None else (runner, None)

    def describe(self, point: np.ndarray) -> None:
        """Take the structure from a solve at this point, since that depends on the geometry."""
        request = Request(point, accuracy=self.wanted, describe=True)
        self.structure = self._counted(point, self._replies([request])[0]).structure

    def _block_rows(self) -> int:
        return 1 if self._transient else block_rows(self._size)

    def _is_settled(self, key: bytes) -> bool:
        return key in self._ready or (self._lenient and key in self.failed)

    def _solve_again(self, requests: Sequence[Request]) -> list[Result]:
        """The sketches of solves for the check of a store."""
        if self._transient:
            requests = [replace(request, accuracy=self.wanted) for request in requests]
        results: list[Result] = []
        for request, reply in zip(requests, self._replies(requests), strict=True):
            try:
                results.append(sketch(self._counted(request.point, reply)))
            except SolveError as failure:
                results.append(failure)
        return results

    def _replies(self, requests: Sequence[Request]) -> list[Reply]:
        """Solve side by side, whatever the store holds, and keep nothing."""
        self._runner.capacity(0)
        outcomes = []
        for request in requests:
            outcomes.append(self._runner.submit(replace(request, point=request.point.copy())))
            self._interrupts.check()
        replies = []
        for outcome in outcomes:
            while isinstance(outcome, Future):
                self._runner.wait([outcome])
                if outcome.done():
                    outcome = self._runner.collect(outcome)
                self._interrupts.check()
            replies.append(outcome)
        return replies

    def _lead(self, capacity: int) -> int:
        """How far requests may run ahead of the next block to hand on."""
        if not self._size:
            return capacity
        numbers = self._size * (_USUAL_RANK if self._transient else 1)
        backlog = max(capacity, _BACKLOG // numbers) if capacity > 1 else 0
        return self._block_rows() + backlog

    def _recall(self, point: np.ndarray, level: float) -> Snapshot | None:
        """Make the stored snapshot ready if it serves, or else return it."""
        if point.tobytes() not in self._ready:
            if self._checked is None or (stored := self._checked.get(point, level)) is None:
                return None
            if self.structure is None:  # only a solve shows it, and with it the numbering
                self.describe(point)
                stored = self._checked.get(point, level) or stored
            if stored.level > level if stored.draft else stored.accuracy > _COARSER * self.wanted:
                return stored
            self._check_size(point, stored.values)
            self._note_accuracy(stored)
            self._ready[point.tobytes()] = stored
        self._progress.advance(1)
        return None

    def _polishing(self, request: Request, stored: Snapshot | None) -> Request:
        """A request without a guess stays so, since the solver's own start selects the branch."""
        if stored is None or not (stored.draft and self.polishes) or request.guess is None:
            return request
        return replace(request, guess=np.array(stored.values))

    def _note_accuracy(self, snapshot: Snapshot) -> None:
        if not self._lenient and snapshot.draft is None:
            self.accuracy = max(self.accuracy, snapshot.accuracy)

    def _receive(self, running: dict[Future, np.ndarray], *, patient: bool) -> int:
        """Take in the finished solves and count them. The earliest failure is raised last."""
        if patient and running and not any(future.done() for future in running):
            self._runner.wait(running)
        finished = [future for future in running if future.done()]
        failures = []
        for future in finished:
            try:
                self._follow(running.pop(future), self._runner.collect(future), running)
            except SolveError as failure:
                failures.append(failure)
        self._interrupts.check()
        if failures:
            raise failures[0]
        return len(finished)

    def _follow(
        self, point: np.ndarray, outcome: Reply | Future, running: dict[Future, np.ndarray]
    ) -> None:
        if isinstance(outcome, Future):
            running[outcome] = point
        else:
            self._keep(point, outcome)

    def _keep(self, point: np.ndarray, reply: Reply) -> None:
        try:
            snapshot = self._counted(point, reply)
            self._check_size(point, snapshot.values)
        except SolveError:
            if not self._lenient:
                raise
            self.solved += isinstance(reply, Failure)
            self.failed.add(point.tobytes())
            self._progress.advance(1)
            return
        if self._checked is not None:
            self._checked.put(point, snapshot)
        self._ready[point.tobytes()] = replace(snapshot, structure=None)
        self._progress.advance(1)

    def _counted(self, point: np.ndarray, reply: Reply) -> Snapshot:
        if isinstance(reply, Failure):
            self._interrupts.check()  # the likelier cause
            raise reply.error(self._box.label(point)) from reply.cause
        self.solved += 1
        self.seconds += reply.seconds
        self.structure = self.structure or reply.structure
        if self._store is not None:
            self._store.meet(self.structure, self._runner.ranks_per_solve)
            self._store.see(point, reply)
        self._note_accuracy(reply)
        if reply.factorisations is not None:
            self.factorisations = (self.factorisations or 0) + reply.factorisations
        self.masked = reply.masked if self.masked is None else self.masked
        if not np.array_equal(self.masked, reply.masked):
            raise SolveError(
                f"The solver's masked array has another mask at {self._box.label(point)} than "
                "before. A model needs the same values everywhere: mask all that are ever missing, "
                "or fill them with np.ma.filled."
            )
        return reply

    def _check_size(self, point: np.ndarray, values: Values) -> None:
        self._size = self._size or length(values)
        if length(values) == self._size:
            if len(self._witnesses) < 2:
                self._witnesses.append(point)
            return
        found = f"The solver returned {length(values):,} values at {self._box.label(point)}, but"
        if not self._witnesses:
            several = length(values) % self._size == 0 and not self._transient
            raise SizeError(
                f"{found} gram has size {self._size:,} × {self._size:,}. Give the Gram matrix of "
                "the space that the solutions lie in."
                + " If these are the results of several times, give the problem times=."
                * several
            )
        first = self._witnesses[0]
        if self._store is not None and not self._gram_size and len(self._store) == 1:
            self._store.remove(first)  # one against one: there is no telling which is right
        raise SolveError(
            f"{found} {self._size:,} at {self._box.label(first)}. All solutions must have the "
            "same length: keep one mesh, or interpolate onto one."
        )

    def _salvage(self, running: dict[Future, np.ndarray], *, patient: bool) -> None:
        """Keep what has finished. After a failure, a store makes running solves worth the wait."""
        patient = patient and self._store is not None
        while running:
            for future in self._runner.withdraw(running):
                del running[future]
            with suppress(RomError):
                self._receive(running, patient=patient)
            if not patient:
                break
