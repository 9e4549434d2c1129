"""The problems that the benchmarks share, with test solves that no method is fitted to.

Every solve is kept on disk, so an interrupted benchmark resumes and a second one is free.
"""

import sqlite3
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc

import meshes
import problems
import rom
from rom.problem.contract import Failure, Request

CACHE = Path("out/cache")
TEST_POINTS = 1024

PROBLEMS: dict[str, Callable[[], rom.Problem]] = {
    "monge-ampere": lambda: problems.MongeAmpere(meshes.square(25), boundary="clamped"),
    "stokes": lambda: problems.NonlinearStokes(meshes.dolphin(), law="squared-norm"),
    "thermal-block": lambda: problems.ThermalBlock(meshes.square(18), blocks=(3, 3)),
    "diffusion-expansion": lambda: problems.DiffusionExpansion(meshes.square(18), terms=20),
    "monge-ampere-printed": lambda: problems.MongeAmpere(meshes.square(25)),
    "stokes-printed": lambda: problems.NonlinearStokes(meshes.dolphin()),
}


def solve_in_sequence(problem: rom.Problem, point: np.ndarray, guess: Any) -> np.ndarray:
    """Solve with whatever the solver has kept from its earlier solves."""
    reply = problem.snapshot_solver().solve(Request(point, guess, reuse=True))
    if isinstance(reply, Failure):
        raise reply.error(problem.parameters.label(point))
    return np.asarray(reply.values)


class Solves:
    """Real solves of one problem, each done once and kept in a file.

    The file is emptied if the problem no longer gives the solutions in it.
    """

    def __init__(self, problem: rom.Problem, path: Path) -> None:
        self._problem, self._path = problem, path
        path.parent.mkdir(parents=True, exist_ok=True)
        box = problem.parameters
        probe = box.from_unit(np.random.default_rng(0).random(len(box)))
        fresh = problem.solve(probe)
        with closing(self._connect()) as file:
            file.execute("CREATE TABLE IF NOT EXISTS solves (point BLOB PRIMARY KEY, dofs BLOB)")
            kept = self._get(file, probe)
            same = kept is not None and kept.shape == fresh.shape
            if not (same and np.linalg.norm(kept - fresh) <= 1e-6 * np.linalg.norm(fresh)):
                file.execute("DELETE FROM solves")
                self._put(file, probe, fresh)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The solutions (m, N) at parameter values (m, d)."""
        solutions = []
        with closing(self._connect()) as file:
            rows = file.execute("SELECT point FROM solves")
            known = np.array([np.frombuffer(point) for (point,) in rows])
            for point in np.asarray(points, dtype=float):
                dofs = self._get(file, point)
                if dofs is None:
                    dofs = self._solve(file, point, known)
                    self._put(file, point, dofs)
                    known = np.vstack([known, point])
                solutions.append(dofs)
        return np.array(solutions)

    def _solve(self, file: sqlite3.Connection, point: np.ndarray, known: np.ndarray) -> np.ndarray:
        guess = None
        if (
            self._problem.snapshot_solver().takes_guess and len(point) <= 4
        ):  # beyond that, no neighbour is near
            box = self._problem.parameters
            near, weights = _local_weights(box.to_unit(known) - box.to_unit(point))
            guess = weights @ np.array([self._get(file, known[k]) for k in near])
        return solve_in_sequence(self._problem, point, guess)

    def _connect(self) -> sqlite3.Connection:
        file = sqlite3.connect(self._path, timeout=60, isolation_level=None)
        file.execute("PRAGMA synchronous = OFF")
        return file

    @staticmethod
    def _get(file: sqlite3.Connection, point: np.ndarray) -> np.ndarray | None:
        row = file.execute("SELECT dofs FROM solves WHERE point = ?", [point.tobytes()]).fetchone()
        return None if row is None else np.frombuffer(row[0])

    @staticmethod
    def _put(file: sqlite3.Connection, point: np.ndarray, dofs: np.ndarray) -> None:
        file.execute("REPLACE INTO solves VALUES (?, ?)", [point.tobytes(), dofs.tobytes()])


def _local_weights(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest points, and the weights of their cubic spline's value at offset zero."""
    distances = np.linalg.norm(offsets, axis=1)
    near = np.argsort(distances)[:40]
    if len(offsets) < 100:
        return near[:1], np.ones(1)
    x = offsets[near] / distances[near].max()
    linear = np.column_stack([np.ones(len(x)), x])
    system = np.block([[cdist(x, x) ** 3, linear], [linear.T, np.zeros([linear.shape[1]] * 2)]])
    target = np.concatenate([np.linalg.norm(x, axis=1) ** 3, np.eye(linear.shape[1])[0]])
    return near, np.linalg.lstsq(system, target, rcond=1e-10)[0][: len(x)]


@dataclass(frozen=True)
class Case:
    """A problem with its test solves.

    Attributes:
        name: Its key in `PROBLEMS`.
        problem: The problem.
        points: Parameter values (m, d), spread uniformly over the box.
        solutions: The solutions there, (m, N).
        solve: Gives the solutions at any other points.
    """

    name: str
    problem: Any
    points: np.ndarray
    solutions: np.ndarray
    solve: Solves

    @classmethod
    def of(cls, name: str, problem: rom.Problem, folder: Path, count: int = TEST_POINTS) -> "Case":
        """Solve at scrambled Sobol points, which reach thin layers more evenly than random ones."""
        solve = Solves(problem, folder / f"{name}.sqlite")
        unit = qmc.Sobol(len(problem.parameters), seed=2511).random(count)
        points = problem.parameters.from_unit(unit)
        return cls(name, problem, points, solve(points), solve)

    @property
    def black_box(self) -> rom.Problem:
        """The problem as a plain function with its Gram matrix, which joins all fields."""
        return rom.Problem(self.problem.solve, self.problem.parameters, self.problem.gram)

    def norm(self, dofs: np.ndarray) -> float:
        """The root of the sum of the rows' squared norms in H."""
        return float(np.sqrt(np.sum(dofs.T * (self.problem.gram @ dofs.T))))


@cache
def case(name: str, folder: Path = CACHE) -> Case:
    """The case with this name in `PROBLEMS`."""
    return Case.of(name, PROBLEMS[name](), folder)


def true_error(model: Callable[[np.ndarray], np.ndarray], case: Case) -> float:
    """The relative root mean square error in H over the test solves."""
    return case.norm(model(case.points) - case.solutions) / case.norm(case.solutions)
