"""The sampler, which algorithms ask for batches of solutions."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any, Self

import numpy as np

from rom.arguments import whole_number
from rom.errors import InputError, SolveError
from rom.execution.modes import declared_size
from rom.execution.mpi import own_problem, rank_runner
from rom.execution.runners import Remote, Runner, Serial
from rom.execution.signals import Interrupts, Terminated
from rom.execution.threads import EngineThreads
from rom.problem.contract import Request, Snapshot, Solver, Structure
from rom.problem.drafts import MARGIN, Drafter
from rom.problem.identity import identity
from rom.problem.problem import ProblemSource
from rom.sampling.drafting import Drafts, Way, draft_level
from rom.sampling.encoder import Encoder
from rom.sampling.guesses import Guess, Guesses, nearest, stacked
from rom.sampling.leftovers import Leftovers
from rom.sampling.portable import PortableStore
from rom.sampling.progress import Progress
from rom.sampling.snapshots import Snapshots

MAX_WORKERS = 1024

#: Maps parameter points (m, d) to predicted coordinates (m, k) in the first k basis vectors.
Predictor = Callable[[np.ndarray], np.ndarray]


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

    Attributes:
        parameters: The problem's parameters.
        basis: The orthonormal basis of all solutions so far.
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
    ) -> None:
        self._started = time.perf_counter()
        count = 1 if workers is None else whole_number("workers", workers, most=MAX_WORKERS)
        if executor is not None and count > 1:
            raise InputError("Give either workers or executor: an executor has its own workers.")
        self.max_solves = sys.maxsize if max_solves is None else max_solves
        self._progress = Progress(progress)
        self.problem = own_problem(problem)
        self._solver = self.problem.snapshot_solver()
        self.parameters = self.problem.parameters

        self._rows: dict[bytes, int] = {}
        self._coordinates: list[np.ndarray] = []
        self._points = bytearray()
        self._drafts: Drafts | None = None
        self._context = ExitStack()
        self._threads, self._interrupts = EngineThreads(), Interrupts()
        self._runner = self._make_runner(problem, count, executor)
        self._store = None
        if store is not None:
            distributed = (declared_size(self.problem) or 1) > 1
            self._store = PortableStore(store, identity(self.problem), distributed)
        self._leftovers = Leftovers(self._store, self.parameters)
        self.lacks_geometry = self._store is not None and self._store.lacks_geometry()
        self._encoder = Encoder(
            self.problem,
            self._solver.structure,
            self._solver.accuracy,
            tol,
            geometry=not self.lacks_geometry,
        )
        self.basis = self._encoder.basis
        self._snapshots = Snapshots(
            self.problem,
            self._solver,
            self._runner,
            self._store,
            self._progress,
            self._interrupts,
            tol,
            self._encoder.wanted,
        )

    def __enter__(self) -> Self:
        self._context.enter_context(self._interrupts.watching())
        self._context.enter_context(self._threads.single())
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._context:
            self._context.callback(self._runner.close, abandon=error is not None)
            if self._store is not None:
                self._context.callback(self._store.close)
            if isinstance(self._solver, Drafter):
                self._context.callback(self._solver.release)
            self._progress.close()
            if isinstance(error, Terminated):
                print(f"Stopped by SIGTERM. {self._how_to_resume()}", file=sys.stderr)
            elif isinstance(error, KeyboardInterrupt) or (
                isinstance(error, SolveError) and self._store is not None and len(self._store)
            ):
                error.add_note(self._how_to_resume())

    @property
    def solves(self) -> int:
        """The number of distinct points asked for, with those of failed attempts."""
        return len(self._rows) + self.failures

    @property
    def failures(self) -> int:
        """The points of `attempt` at which the solver failed."""
        return len(self._snapshots.failed)

    @property
    def remaining(self) -> int:
        """The solves that the budget still allows."""
        return self.max_solves - self.solves

    @property
    def new_solves(self) -> int:
        """The solves that were really done, with those that check a store."""
        return self._snapshots.solved

    @property
    def solve_seconds(self) -> float:
        """The time spent inside the solver, summed over the workers."""
        return self._snapshots.seconds

    @property
    def points(self) -> np.ndarray:
        """The distinct points solved, in order, shape (n, d)."""
        return np.frombuffer(self._points).reshape(-1, len(self.parameters)).copy()

    @property
    def structure(self) -> Structure:
        """What the values stand for, as far as that is known."""
        return self._encoder.structure or Structure()

    @property
    def masked(self) -> np.ndarray | None:
        """The positions of the values that the solver masks, if it masks any."""
        masked = self._snapshots.masked
        return masked if masked is not None and len(masked) else None

    @property
    def part_names(self) -> list[str]:
        """The field of each part of the basis. Fields that one norm joins have a joint name."""
        return [part.field or "+".join(self.structure.fields) for part in self.basis.parts]

    @property
    def accuracy(self) -> float:
        """The relative error of the solves themselves, and of their compression.

        Of drafts, only what the check of those that are held out allows counts.
        """
        drafts = 0.0 if self._drafts is None else self._drafts.level
        return max(self._snapshots.accuracy, self._encoder.accuracy, drafts)

    @property
    def resolutions(self) -> np.ndarray:
        """For each part, the relative change between two solutions that can be trusted.

        It can lie below `accuracy`, since a solve that starts from a model's prediction corrects
        most of that model's error. Solves that fell short of the solver's claim resolve no more.
        """
        reached = self._snapshots.accuracy
        short = reached if reached > self._solver.accuracy else 0.0
        return np.array([max(short, part.resolution) for part in self.basis.parts])

    def costs(self) -> dict[str, Any]:
        """The fields of a report that tell what the run has cost so far."""
        # The check of a store adds only the points that the run had no use for.
        extra = len(self._snapshots.rechecked - self._rows.keys())
        return {
            "solves": self.solves + extra,
            "new_solves": self.new_solves,
            "seconds": time.perf_counter() - self._started,
            "solve_seconds": self.solve_seconds,
            "factorisations": self._snapshots.factorisations,
        }

    def ignore_geometry(self) -> None:
        """Before a black box's first solve: leave its moving mesh out of the solutions."""
        if self._encoder.structure is None:
            self.lacks_geometry, self._encoder.geometry = True, False

    def allow_drafts(self, tol: float, pointwise: bool) -> None:
        """From now on ask only for the accuracy that `tol` needs, if the solver gains by that."""
        level, solver = draft_level(tol, pointwise), self._solver
        if isinstance(solver, Drafter) and solver.most_anchors and level > MARGIN * solver.accuracy:
            self._drafts = Drafts(self.parameters, level, solver.most_anchors)
            self.basis.loosen(level)

    @property
    def solver(self) -> Solver:
        """The problem's solver in this process."""
        return self._solver

    def prefer(self, solver: Solver | None) -> None:
        """Solve in this process with a cheaper and rougher `solver`, or with None as at first."""
        self._snapshots.divert(None if solver is None else Serial(solver, self._threads))

    def note(self, text: str) -> None:
        """Show the algorithm's state beside the progress bar."""
        self._progress.note(text)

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
        keys = self._solve(points, predict, Way(reuse))
        return stacked([self._coordinates[self._rows[key]] for key in keys], self.basis.rank)

    def hold_out(self, unit: np.ndarray, guess: Predictor) -> None:
        """Solve at points of the cube that are to measure an error, so that drafts are checked."""
        box = self.parameters
        self._solve(self._leftovers.points(unit), lambda p: guess(box.to_unit(p)), Way(strict=True))

    def sample_unit(self, unit: np.ndarray, guess: Predictor | None = None) -> np.ndarray:
        """The same for points of the unit cube, which `guess` takes too."""
        box = self.parameters
        predict = None if guess is None else lambda points: guess(box.to_unit(points))
        return self.sample(self._leftovers.points(unit), predict=predict)

    def stored_instead(self, unit: np.ndarray, depth: float) -> np.ndarray:
        """Points of the cube to ask for in place of these, if a run on other ranks has left any.

        They lie at least `depth` inside the cube.
        """
        return self._leftovers.instead_of(unit, self._rows, depth)

    def attempt(self, unit: np.ndarray, guess: Predictor) -> np.ndarray:
        """Solve at points of the cube where the equations may degenerate. Mark the successes."""
        box = self.parameters
        with np.errstate(all="ignore"):
            keys = self._solve(
                box.from_unit(unit),
                lambda p: guess(box.to_unit(p)),
                Way(strict=True, lenient=True),
            )
        return np.array([key in self._rows for key in keys], bool)

    def _solve(self, points: np.ndarray, predict: Predictor | None, way: Way) -> list[bytes]:
        points = np.asarray(points, dtype=float) + 0.0  # makes -0.0 and 0.0 one point
        keys = [point.tobytes() for point in points]
        hopeless = self._snapshots.failed if way.lenient else ()
        new = {k: i for i, k in enumerate(keys) if k not in self._rows and k not in hopeless}
        if len(new) > self.remaining:
            raise InputError(
                f"The next step needs {self.solves + len(new):,} solves in all, but max_solves is "
                f"{self.max_solves:,}. Raise it."
            )
        if new and self._drafts is not None:
            self._draft(self._drafts, points[list(new.values())], predict, way)
        elif new:
            self._extend(points[list(new.values())], predict, way)
        return keys

    def _draft(
        self, drafts: Drafts, points: np.ndarray, predict: Predictor | None, way: Way
    ) -> None:
        """Solve for drafts and check a few. If one of these is wrong, solve all again in full."""
        first = not drafts.anchors
        checks = drafts.checks(points, way.strict)
        for wave in drafts.waves(points):
            self._extend(wave, predict, way._replace(checks=checks))
            drafts.learn(self._known(wave), lambda at: self.basis.expand(self.sample(at[None]))[0])
        points = self._known(points)
        if way.strict and predict is not None and len(points) and self.remaining:
            misses = self.sample(points) - self.basis.widened(predict(points.copy()))
            worst = drafts.beside_the_worst(points, self.basis.norms(misses))
            self._extend(worst, predict, way._replace(checks={worst.tobytes(): "fresh"}))
        if drafts.refuted():
            self._drafts, self._snapshots.polishes = None, False
            self.basis.loosen(0)
            # The first drafts may have followed their neighbours to another branch.
            self._extend(np.array(list(map(np.frombuffer, drafts.made))), None, Way(cold=first))

    def _known(self, points: np.ndarray) -> np.ndarray:
        return points[[point.tobytes() in self._rows for point in points]]

    def _extend(self, points: np.ndarray, predict: Predictor | None, way: Way) -> None:
        reuse, lenient, drafts = way.reuse, way.lenient, self._drafts
        failed = self._snapshots.failed if lenient else ()
        waiting = (point for point in points if point.tobytes() not in failed)
        guess = (lambda index: None) if way.cold else self._guess(points, predict)

        def request(index: int) -> Request:
            point = points[index].copy()
            check = (way.checks or {}).get(point.tobytes(), "")
            drafting = None if drafts is None else drafts.request(point, way.strict, check)
            return Request(point, guess(index), self._encoder.wanted, reuse, drafting=drafting)

        cold = way.cold or not (reuse or self.basis.rank)
        level = 0.0 if drafts is None else drafts.level_of(way.strict)
        batch = self._snapshots.blocks(points, request, cold=cold, lenient=lenient, level=level)
        with closing(batch) as blocks:
            for block in blocks:
                if self._encoder.structure is None:
                    self._start(points[0], block[0])
                made = [snapshot.draft for snapshot in block]
                added = self._encoder.add(block, solutions=not lenient)
                for coordinates, draft, point in zip(added, made, waiting, strict=False):
                    self._record(point.tobytes(), coordinates)
                    if drafts is not None and draft is not None:
                        drafts.made[point.tobytes()] = draft

    def _record(self, key: bytes, coordinates: np.ndarray) -> None:
        if key in self._rows:
            self._coordinates[self._rows[key]] = coordinates
        else:
            self._rows[key] = len(self._coordinates)
            self._coordinates.append(coordinates)
            self._points += key

    def _start(self, point: np.ndarray, first: Snapshot) -> None:
        """Set up the basis of a black box, from its first snapshot."""
        if self._encoder.lies_elsewhere(self._snapshots.structure or Structure(), first):
            self._snapshots.describe(point)
        self._encoder.start(self._snapshots.structure or Structure(), first)

    def _guess(self, points: np.ndarray, predict: Predictor | None) -> Guess:
        if not self._solver.takes_guess or not self.basis.rank:
            return lambda index: None
        if predict is not None:
            return Guesses(self.basis, predict(points.copy()), np.arange(len(points)))
        to_unit = self.parameters.to_unit
        return nearest(self.basis, to_unit(points), to_unit(self.points), self._coordinates)

    def _make_runner(self, source: ProblemSource, count: int, executor: Any) -> Runner:
        if executor is not None:
            return Remote(executor, source, self.problem)
        if count > 1:
            from rom.execution.pool import LocalPool

            return LocalPool(count, source, self.problem)
        return rank_runner(source, self.problem) or Serial(self._solver, self._threads)

    def _how_to_resume(self) -> str:
        if self._store is None:
            return "To be able to resume a run, give it a store (store=PATH, --store PATH)."
        count = len(self._store)
        return (
            f"The store {self._store.path} holds {count:,} solve{'' if count == 1 else 's'}. "
            "Run again with the same store to resume."
        )
