"""The sampler, which algorithms ask for batches of solutions."""

import os
import sys
import time
from typing import Any, Self

import numpy as np

from rom.errors import InputError
from rom.expansion.region import Region, quadrature_in
from rom.problem.contract import Snapshot, Solver, Structure
from rom.problem.problem import ProblemSource
from rom.sampling.batches import Batches, Predictor, Steps
from rom.sampling.drafting import Way, draft_level
from rom.sampling.failures import Failures, Policy
from rom.sampling.leftovers import Leftovers
from rom.sampling.resources import Resources


class Sampler:
    """Solves each parameter point once, and returns solutions as coordinates in `basis`.

    Use it as a context manager. Results depend on the order of the requests alone, not on the
    workers or on what the store holds. To keep it so, BLAS runs on one thread within the context,
    except inside a serial solver.

    Args:
        problem: A problem, or a function that makes one.
        workers: The number of local processes. One solves in the calling process.
        executor: A `concurrent.futures` executor or a Dask client, in place of `workers`.
        store: The path of a snapshot store.
        progress: Whether to show a progress bar. None means on a terminal or in a notebook.
        max_solves: The budget of the run. A batch that would take `solves` beyond this is refused.
        tol: The tolerance of the run, within which a store must agree with the solver.
        policy: What to do about failures.

    Attributes:
        parameters: The problem's parameters.
        solver: Its solver in this process.
        wanted_accuracy: What a request asks of that.
        basis: The orthonormal basis of all solutions so far.
        failures: The solves that failed and were passed over.
        leftovers: The stored solves that the run has not asked for.
        lacks_geometry: Whether the mesh moves, and the store does not say where.
    """

    def __init__(
        self,
        problem: ProblemSource,
        *,
        workers: int | None = None,
        executor: Any = None,
        store: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        max_solves: int | None = None,
        tol: float | None = None,
        policy: Policy | None = None,
    ) -> None:
        self._started = time.perf_counter()
        policy = policy or Policy()
        self._resources = own = Resources(
            problem, workers, executor, store, progress, policy.timeout
        )
        self.problem, self.solver = own.problem, own.solver
        self.parameters = self.problem.parameters
        self.max_solves = sys.maxsize if max_solves is None else max_solves
        self.failures = Failures(policy, self.parameters, own.store)
        self.lacks_geometry = own.store is not None and own.store.lacks_geometry()
        self._batches = Batches(own, self.failures, tol, geometry=not self.lacks_geometry)
        self._encoder, self._snapshots = self._batches.encoder, self._batches.snapshots
        self.basis, self._ledger = self._batches.basis, self._batches.ledger
        self.leftovers = Leftovers(own.store, self.parameters, self._ledger)
        self.wanted_accuracy = self._encoder.wanted
        self._given: set[bytes] = set()
        self._begun: Steps | None = None
        self._in_flight = 0

    def __enter__(self) -> Self:
        self._resources.open()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if self._begun is not None:
                self._begun.close()  # which stores what has finished
        finally:
            self._resources.close(error)

    @property
    def solves(self) -> int:
        """The number of distinct points asked for, with those that failed."""
        return len(self._ledger) - self.given + len(self.failures) + self._in_flight

    @property
    def given(self) -> int:
        """How many of the solutions are the user's data. They are not among `solves`."""
        return len(self._given)

    @property
    def remaining(self) -> int:
        """The solves that the budget still allows."""
        return self.max_solves - self.solves

    @property
    def new_solves(self) -> int:
        """The solves that were really done, with those that check a store."""
        return self._snapshots.solved

    @property
    def points(self) -> np.ndarray:
        """The distinct points solved, in order, shape (n, d)."""
        return self._ledger.points

    @property
    def structure(self) -> Structure:
        """What the values stand for, as far as that is known."""
        return self._encoder.structure or Structure()

    @property
    def masked(self) -> np.ndarray | None:
        """The positions of the values that the solver masks, if it masks any."""
        masked = self._snapshots.likeness.masked
        return masked if masked is not None and len(masked) else None

    @property
    def part_names(self) -> list[str]:
        """The field of each part of the basis. Fields that one norm joins have a joint name."""
        return [part.field or "+".join(self.structure.fields) for part in self.basis.parts]

    @property
    def accuracy(self) -> float:
        """The relative error of the solves themselves, and of their compression."""
        return self._batches.accuracy

    @property
    def resolutions(self) -> np.ndarray:
        """For each part, the relative change between two solutions that can be trusted.

        It can lie below `accuracy`, since a solve that starts from a model's prediction corrects
        most of that model's error. Solves that fell short of the solver's claim resolve no more.
        """
        reached = self._snapshots.accuracy
        short = reached if reached > self.solver.accuracy else 0.0
        return np.array([max(short, part.resolution) for part in self.basis.parts])

    @property
    def region(self) -> Region | None:
        """Where in the unit cube the solver works, if the run skips failures and has met any."""
        return self.failures.region(self._ledger)

    @property
    def failed_share(self) -> float:
        """The share of the cube in which it fails."""
        return self.failures.share(self._ledger)

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Fixed points of the cube, and weights, for a mean over where the solver works."""
        return quadrature_in(self.region, len(self.parameters))

    def costs(self) -> dict[str, Any]:
        """The fields of a report that tell what the run has cost so far."""
        # The check of a store adds only the points that the run had no use for.
        extra = sum(key not in self._ledger for key in self._snapshots.rechecked)
        return {
            "solves": self.solves + extra,
            "new_solves": self.new_solves,
            "seconds": time.perf_counter() - self._started,
            "solve_seconds": self._snapshots.seconds,
            "factorisations": self._snapshots.factorisations,
        }

    def ignore_geometry(self) -> None:
        """Before a black box's first solve: leave its moving mesh out of the solutions."""
        if self._encoder.structure is None:
            self.lacks_geometry, self._encoder.geometry = True, False

    def allow_drafts(self, tol: float, pointwise: bool) -> None:
        """From now on ask only for the accuracy that `tol` needs, if the solver gains by that."""
        self._batches.allow_drafts(draft_level(tol, pointwise))

    def prefer(self, solver: Solver | None) -> None:
        """Solve in this process with a cheaper and rougher `solver`, or with None as at first."""
        self._batches.prefer(solver)

    def note(self, text: str) -> None:
        """Show the algorithm's state beside the progress bar."""
        self._resources.progress.note(text)

    def sample(
        self, points: np.ndarray, *, predict: Predictor | None = None, reuse: bool = False
    ) -> np.ndarray:
        """The solutions at parameter points (m, d), as coordinates (m, basis.rank).

        Args:
            points: Parameter values. Repeated and known points cost nothing.
            predict: Gives starting guesses. Without it the nearest snapshot serves.
            reuse: Whether the solver may keep work from one point to the next. That is faster
                along fibres, but the last digits then depend on the workers.

        Raises:
            SolveError: A solve failed. The others are kept, and the sampler can go on.
        """
        points = np.asarray(points, dtype=float) + 0.0  # makes -0.0 and 0.0 one point
        if not (solved := self._solve(points, predict, Way(reuse))).all():
            raise self.failures.error_at(points[solved.argmin()])
        return self._ledger.at(points, self.basis.rank)

    def sample_unit(self, unit: np.ndarray, guess: Predictor | None = None) -> np.ndarray:
        """The same for points of the unit cube, which `guess` takes too."""
        return self.sample(self.leftovers.points(unit), predict=self._in_box(guess))

    def solve(self, unit: np.ndarray, guess: Predictor | None = None) -> np.ndarray:
        """Solve at points of the cube, and mark the successes: all, unless failures are skipped."""
        return self._solve(self.leftovers.points(unit), self._in_box(guess), Way())

    def hold_out(self, unit: np.ndarray, guess: Predictor) -> np.ndarray:
        """The same for points that are to measure an error, so that drafts are checked."""
        return self._solve(self.leftovers.points(unit), self._in_box(guess), Way(strict=True))

    def attempt(self, unit: np.ndarray, guess: Predictor) -> np.ndarray:
        """The same where the equations may degenerate, so that failures are always skipped."""
        way = Way(strict=True, lenient=True)
        with np.errstate(all="ignore"):
            return self._solve(self.leftovers.points(unit), self._in_box(guess), way)

    def begin(self, unit: np.ndarray, guess: Predictor, *, held_out: bool = False) -> None:
        """Start the workers on points of the cube. The next call for a new solve waits for them."""
        self._finish()
        if len(points := self._new(self.leftovers.points(unit), Way())):
            way = Way(strict=held_out, unattended=True)
            self._begun = self._steps(points, self._in_box(guess), way)
            self._in_flight = len(points)
            next(self._begun)

    def adopt(self, points: np.ndarray, snapshots: list[Snapshot]) -> np.ndarray:
        """Take results that the user gives, and return their coordinates. Solves come first."""
        for point, snapshot in zip(points, snapshots, strict=True):
            self._snapshots.likeness.check_given(point, snapshot)
        added = self._encoder.add(snapshots, solutions=True)
        for point, coordinates in zip(points, added, strict=True):
            if point.tobytes() not in self._ledger and point.tobytes() not in self.failures:
                self._ledger.record(point, coordinates)
                self._given.add(point.tobytes())
        return added

    def replace_given(self, unit: np.ndarray) -> bool:
        """Solve at a point of the cube if its solution is the user's, and tell whether it was."""
        if (point := self.leftovers.points(unit[None])).tobytes() not in self._given:
            return False
        self._finish()
        self._given.remove(point.tobytes())
        self._begun = self._steps(point, None, Way())
        self._finish()
        return True

    def _in_box(self, guess: Predictor | None) -> Predictor | None:
        return None if guess is None else lambda points: guess(self.parameters.to_unit(points))

    def _solve(self, points: np.ndarray, predict: Predictor | None, way: Way) -> np.ndarray:
        if not self._ledger.holds(points).all():
            self._finish()
            if len(new := self._new(points, way)):
                self._begun = self._steps(new, predict, way)
                self._finish()
        return self._ledger.holds(points)

    def _finish(self) -> None:
        steps, self._begun, self._in_flight = self._begun, None, 0
        for _ in steps or ():
            pass

    def _new(self, points: np.ndarray, way: Way) -> np.ndarray:
        """The distinct points that are still to be solved, if the budget allows them."""
        failed = self.failures if way.lenient or self.failures.policy.skip else ()
        rows = {point.tobytes(): row for row, point in enumerate(points)}
        new = [row for key, row in rows.items() if key not in self._ledger and key not in failed]
        if len(new) > self.remaining:
            raise InputError(
                f"The next step needs {self.solves + len(new):,} solves in all, but max_solves is "
                f"{self.max_solves:,}. Raise it."
            )
        return points[new]

    def _steps(self, points: np.ndarray, predict: Predictor | None, way: Way) -> Steps:
        return self._batches.steps(points, predict, way, lambda: self.remaining)
