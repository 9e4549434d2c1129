"""Getting the snapshots of a batch: from the store or the solver, checked, and in order."""

import sys
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rom.errors import RomError, SolveError
from rom.execution.runners import Runner
from rom.execution.worker import Reply
from rom.hilbert.basis import block_rows
from rom.problem.contract import Failure, Request, Snapshot
from rom.sampling.failures import Failures
from rom.sampling.likeness import Likeness
from rom.sampling.recheck import CheckedStore, Result, sketch
from rom.sampling.resources import Resources

#: Results may run ahead of a slow solve by this many numbers before the workers must wait.
_BACKLOG = 2**22
#: A trajectory is taken to have this many vectors, when that backlog is counted.
_USUAL_RANK = 32
#: A stored trajectory serves while its error is within this multiple of what a new one would have.
_COARSER = 30
#: For a solve that has succeeded before, in a run that skips failures.
_FURTHER_TRIES = 3


class Snapshots:
    """Keeps the workers fed, commits results as they arrive, and hands them on in order.

    Attributes:
        solved: The number of solves done.
        seconds: The time inside the solver.
        factorisations: Those of the solves, if the solver tells.
        polishes: Whether a stored draft that is too rough serves as the guess of a new solve.
        structure: What the values stand for, once the solver has shown it.
        accuracy: The worst that a solve has reached, or that the solver claims, drafts aside.
        likeness: What all results must share.
        wanted: The accuracy to ask of a solve.
    """

    def __init__(
        self, resources: Resources, failures: Failures, tol: float | None, wanted: float
    ) -> None:
        problem, solver, runner = resources.problem, resources.solver, resources.runner
        store, self._failures = resources.store, failures
        self.solved = 0
        self.seconds = 0.0
        self.factorisations: int | None = None
        self.polishes = True
        self.structure, self.accuracy = solver.structure, solver.accuracy
        self.wanted, self._transient = wanted, problem._times is not None
        self.likeness = Likeness(problem, store)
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
        self._usual = runner
        self._progress, self._interrupts = resources.progress, resources.interrupts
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
        unattended: bool = False,
    ) -> Generator[list[Snapshot], None, None]:
        """Yield the solutions at distinct points, in blocks that depend on N alone.

        `request` gives the request for the point with some index, only when that is to be solved.
        `cold` tells that no request has a guess, or may reuse the work of another. A `lenient`
        batch leaves out the points that fail, and its solves do not count towards `accuracy`.
        Stored drafts serve up to `level`. The first block is empty, and comes once the workers
        have their first solves. If the caller then leaves them `unattended`, they get as many as
        memory allows.
        """
        self._lenient = lenient
        if self._checked is not None:
            self._checked.expect(points, cold=cold)
        keys = [point.tobytes() for point in points]
        running: dict[Future, np.ndarray] = {}
        asked = handed = capacity = started = 0
        self._progress.expect(len(points))
        try:
            while handed < len(points):
                if capacity < 2:  # under mpiexec, only the first solve shows how many can run
                    capacity = self._runner.capacity(self._block_rows())
                most = len(points) if unattended and capacity > 1 else capacity
                while len(running) < most and asked < handed + self._lead(capacity):
                    if asked == len(points):
                        break
                    stored = self._recall(points[asked], level)
                    if not self._is_settled(keys[asked]):
                        outcome = self._runner.submit(self._polishing(request(asked), stored))
                        self._follow(points[asked], outcome, running)
                        self._interrupts.check()
                    asked += 1
                if not started:
                    started = True
                    yield []
                block = keys[handed : handed + self._block_rows()]
                # Refilling the workers comes first, so that they run while a block is absorbed.
                if self._receive(running, patient=False):
                    continue
                if asked < handed + len(block) or not all(map(self._is_settled, block)):
                    self._receive(running, patient=True)
                    continue
                handed += len(block)
                if block := [key for key in block if key in self._ready]:
                    for key in block:  # not on arrival, which depends on the workers
                        self._note_accuracy(self._ready[key])
                    yield [self._ready.pop(key) for key in block]
        except BaseException as error:
            self._salvage(running, patient=isinstance(error, SolveError))
            raise

    def divert(self, runner: Runner | None) -> None:
        """Take the snapshots from `runner`, or with None from the usual one."""
        self._runner = runner or self._usual

    def describe(self, point: np.ndarray) -> None:
        """Take the structure from a solve at this point, since that depends on the geometry."""
        request = Request(point, accuracy=self.wanted, describe=True)
        self.structure = self._counted(point, self._replies([request])[0]).structure

    def _block_rows(self) -> int:
        return 1 if self._transient else block_rows(self.likeness.size)

    @property
    def _passes_over(self) -> bool:
        return self._lenient or bool(self._failures.policy.skip)

    def _is_settled(self, key: bytes) -> bool:
        return key in self._ready or (self._passes_over and key in self._failures)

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
        """Solve at stored points again, and keep nothing. A solver may fail there by chance."""
        replies = self._side_by_side(requests)
        for _ in range(_FURTHER_TRIES if self._failures.policy.skip else 0):
            failed = [k for k, reply in enumerate(replies) if isinstance(reply, Failure)]
            again = self._side_by_side([requests[k] for k in failed])
            for k, reply in zip(failed, again, strict=True):
                replies[k], self.solved = reply, self.solved + 1
        return replies

    def _side_by_side(self, requests: Sequence[Request]) -> list[Reply]:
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
        if not self.likeness.size:  # until a solve succeeds, nothing waits
            return sys.maxsize
        numbers = self.likeness.size * (_USUAL_RANK if self._transient else 1)
        backlog = max(capacity, _BACKLOG // numbers) if capacity > 1 else 0
        return self._block_rows() + backlog

    def _recall(self, point: np.ndarray, level: float) -> Snapshot | None:
        """Make the stored snapshot ready if it serves, or else return it."""
        if point.tobytes() not in self._ready and not self._failures.recall(point):
            if self._checked is None or (stored := self._checked.get(point, level)) is None:
                return None
            if self.structure is None:  # only a solve shows it, and with it the numbering
                self.describe(point)
                stored = self._checked.get(point, level) or stored
            if stored.level > level if stored.draft else stored.accuracy > _COARSER * self.wanted:
                return stored
            self.likeness.check_size(point, stored.values)
            self._ready[point.tobytes()] = stored
        self._progress.advance(1)
        return None

    def _polishing(self, request: Request, stored: Snapshot | None) -> Request:
        """A request without a guess stays so, since the solver's own start selects the branch."""
        if stored is None or not (stored.draft and self.polishes) or request.guess is None:
            return request
        return replace(request, guess=np.array(stored.values))

    def _note_accuracy(self, snapshot: Snapshot) -> None:
        if not self._lenient and (snapshot.draft is None or self._runner is not self._usual):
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
        if isinstance(reply, Failure):
            self._interrupts.check()  # the likelier cause
            self._failures.add(point, reply, lenient=self._lenient)
            self.solved += 1
        elif self._suits(point, reply):
            if self._checked is not None:
                self._checked.put(point, reply)
                self._failures.save()
            self._ready[point.tobytes()] = replace(reply, structure=None)
        self._progress.advance(1)

    def _suits(self, point: np.ndarray, snapshot: Snapshot) -> bool:
        """Whether it is like the others. An integrator that gives up may return fewer values."""
        try:
            self.likeness.check_size(point, self._counted(point, snapshot).values)
        except SolveError as error:
            if not (self._lenient or (self._passes_over and self.likeness.is_settled)):
                raise
            self._failures.add(point, Failure(str(error)), lenient=self._lenient)
            return False
        return True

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
        if reply.factorisations is not None:
            self.factorisations = (self.factorisations or 0) + reply.factorisations
        self.likeness.check_mask(point, reply.masked)
        return reply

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
