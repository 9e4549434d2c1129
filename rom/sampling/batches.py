"""Solving a batch of new points: its guesses, its drafts, and the coordinates of its results."""

from collections.abc import Callable, Generator
from contextlib import closing

import numpy as np

from rom.execution.runners import Serial
from rom.execution.threads import EngineThreads
from rom.problem.contract import Request, Snapshot, Solver, Structure
from rom.problem.drafts import MARGIN, Drafter
from rom.sampling.drafting import Drafts, Way
from rom.sampling.encoder import Encoder
from rom.sampling.failures import Failures
from rom.sampling.guesses import Guess, Guesses, nearest
from rom.sampling.ledger import Ledger
from rom.sampling.resources import Resources
from rom.sampling.snapshots import Snapshots

#: Maps parameter points (m, d) to predicted coordinates (m, k) in the first k basis vectors.
Predictor = Callable[[np.ndarray], np.ndarray]
#: The work on a batch. It first pauses once the workers have begun.
Steps = Generator[None, None, None]


class Batches:
    """Enters the solutions of each batch in the `ledger`, in the order of its points."""

    def __init__(
        self, resources: Resources, failures: Failures, tol: float | None, geometry: bool
    ) -> None:
        problem, solver = resources.problem, resources.solver
        self._box, self._solver = problem.parameters, solver
        self.encoder = Encoder(problem, solver.structure, solver.accuracy, tol, geometry)
        self.snapshots = Snapshots(resources, failures, tol, self.encoder.wanted)
        self.basis, self.ledger = self.encoder.basis, Ledger(len(self._box))
        self._failures, self._may_draft = failures, True
        self._drafts: Drafts | None = None
        self._rough = 0.0  # the level of the preferred solver

    @property
    def accuracy(self) -> float:
        """The relative error of the solves themselves, and of their compression.

        Of drafts, only what the check of those that are held out allows counts.
        """
        drafts = 0.0 if self._drafts is None else self._drafts.level
        return max(self.snapshots.accuracy, self.encoder.accuracy, drafts)

    def allow_drafts(self, level: float) -> None:
        """From now on ask only for this accuracy, if the solver gains by that."""
        first, self._may_draft = self._may_draft, False  # or refuted drafts would come back
        room = self._solver.most_anchors if isinstance(self._solver, Drafter) else 0
        if first and room and level > MARGIN * self._solver.accuracy:
            self._drafts = Drafts(self._box, level, room)
            self.basis.loosen(level)

    def prefer(self, solver: Solver | None) -> None:
        """Solve in this process with a cheaper and rougher `solver`, or with None as at first."""
        # Its work is the engine's, so it stays on the engine's one thread.
        self.snapshots.divert(None if solver is None else Serial(solver, EngineThreads()))
        self._rough = 0.0 if solver is None else solver.accuracy

    def steps(
        self, points: np.ndarray, predict: Predictor | None, way: Way, spare: Callable[[], int]
    ) -> Steps:
        """The work on distinct new points. A check may take one of the `spare` solves."""
        if self._drafts is None:
            return self._extend(points, predict, way)
        return self._draft(points, predict, way, spare)

    def _at(self, points: np.ndarray) -> np.ndarray:
        return self.ledger.at(points, self.basis.rank)

    def _draft(
        self, points: np.ndarray, predict: Predictor | None, way: Way, spare: Callable[[], int]
    ) -> Steps:
        """Solve for drafts and check a few. If one of these is wrong, solve all again in full."""
        drafts, ledger = self._drafts, self.ledger
        assert drafts is not None
        first = not drafts.anchors
        checks = drafts.checks(points, way.strict)
        for wave in drafts.waves(points):
            yield from self._extend(wave, predict, way._replace(checks=checks))
            drafts.learn(
                wave[ledger.holds(wave)], lambda at: self.basis.expand(self._at(at[None]))[0]
            )
        points = points[ledger.holds(points)]
        if way.strict and predict is not None and len(points) and spare():
            misses = self._at(points) - self.basis.widened(predict(points.copy()))
            worst = drafts.beside_the_worst(points, self.basis.norms(misses))
            yield from self._extend(worst, predict, way._replace(checks={worst.tobytes(): "fresh"}))
        if drafts.refuted():
            self._drafts, self.snapshots.polishes = None, False
            self.basis.loosen(0)
            # The first drafts may have followed their neighbours to another branch.
            again = np.array(list(map(np.frombuffer, drafts.made)))
            yield from self._extend(again, None, Way(cold=first))

    def _extend(self, points: np.ndarray, predict: Predictor | None, way: Way) -> Steps:
        reuse, lenient, drafts = way.reuse, way.lenient, self._drafts
        failed = self._failures if lenient or self._failures.policy.skip else ()
        waiting = (point for point in points if point.tobytes() not in failed)
        guess = (lambda index: None) if way.cold else self._guess(points, predict)

        def request(index: int) -> Request:
            point = points[index].copy()
            check = (way.checks or {}).get(point.tobytes(), "")
            drafting = None if drafts is None else drafts.request(point, way.strict, check)
            return Request(point, guess(index), self.encoder.wanted, reuse, drafting=drafting)

        cold = way.cold or not (reuse or self.basis.rank)
        level = self._rough if drafts is None else drafts.level_of(way.strict)
        batch = self.snapshots.blocks(
            points, request, cold=cold, lenient=lenient, level=level, unattended=way.unattended
        )
        with closing(batch) as blocks:
            next(blocks, None)
            yield
            for block in blocks:
                solved = [next(waiting) for _ in block]
                if self.encoder.structure is None:
                    self._start(solved[0], block[0])
                made = [snapshot.draft for snapshot in block]
                added = self.encoder.add(block, solutions=not lenient)
                for point, coordinates, draft in zip(solved, added, made, strict=True):
                    self.ledger.record(point, coordinates)
                    if drafts is not None and draft is not None:
                        drafts.made[point.tobytes()] = draft
        self._failures.review(points, len(self.ledger), lenient=lenient)

    def _start(self, point: np.ndarray, first: Snapshot) -> None:
        """Set up the basis of a black box, from its first snapshot."""
        if self.encoder.lies_elsewhere(self.snapshots.structure or Structure(), first):
            self.snapshots.describe(point)
        self.encoder.start(self.snapshots.structure or Structure(), first)

    def _guess(self, points: np.ndarray, predict: Predictor | None) -> Guess:
        if not self._solver.takes_guess or not self.basis.rank:
            return lambda index: None
        if predict is not None:
            return Guesses(self.basis, predict(points.copy()), np.arange(len(points)))
        to_unit = self._box.to_unit
        return nearest(
            self.basis, to_unit(points), to_unit(self.ledger.points), self.ledger.coordinates
        )
