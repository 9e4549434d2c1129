"""The sampler, which algorithms ask for batches of solutions."""

import time
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from rom.hilbert.basis import Basis, widened
from rom.problem.problem import Problem
from rom.problem.space import Space

#: Maps parameter points (m, d) to predicted coordinates (m, k) in the first k basis vectors.
Predictor = Callable[[np.ndarray], np.ndarray]


class Sampler:
    """Solves each parameter point once, and returns solutions as coordinates in `basis`.

    Use it as a context manager. Results depend on the order of the requests alone, not on the
    workers or on what the store holds.

    Attributes:
        parameters: The problem's parameters.
        basis: The orthonormal basis of all solutions so far.
        new_solves: How many of `solves` were not in the store.
        solve_seconds: The time spent inside the solver.
    """

    def __init__(
        self,
        problem: Problem | Callable[[], Problem],
        *,
        workers: int | None = None,
        executor: Any = None,
        store: Any = None,
        progress: bool | None = None,
        max_solves: int | None = None,
    ) -> None:
        self.problem = problem if isinstance(problem, Problem) else problem()
        self.parameters = self.problem.parameters
        self.basis = Basis(self.problem.gram, self.problem._accuracy)
        self.max_solves = max_solves
        self.new_solves = 0
        self.solve_seconds = 0.0
        self._started = time.perf_counter()
        self._known: dict[tuple[float, ...], np.ndarray] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    @property
    def solves(self) -> int:
        """The number of distinct points asked for."""
        return len(self._known)

    @property
    def points(self) -> np.ndarray:
        """The distinct points asked for, in order, shape (solves, d)."""
        return np.array(list(self._known)).reshape(-1, len(self.parameters))

    @property
    def space(self) -> Space | None:
        """The finite element space of the solutions, if there is one."""
        return self.problem._space()

    def costs(self) -> dict[str, Any]:
        """The fields of a report that tell what the run has cost so far."""
        return {
            "solves": self.solves,
            "new_solves": self.new_solves,
            "seconds": time.perf_counter() - self._started,
            "solve_seconds": self.solve_seconds,
        }

    def note(self, text: str) -> None:
        """Show the algorithm's state beside the progress bar."""

    def sample(
        self, points: np.ndarray, *, predict: Predictor | None = None, reuse: bool = False
    ) -> np.ndarray:
        """The solutions at parameter points (m, d), as coordinates (m, basis.rank).

        Args:
            points: Parameter values. Repeated and known points cost nothing.
            predict: Gives starting guesses. Without it the nearest snapshot serves.
            reuse: Whether the solver may keep work from one point to the next. That is faster
                along fibres, but the last digits then depend on the workers.
        """
        keys = [tuple(point) for point in points.tolist()]
        new = np.array([key for key in dict.fromkeys(keys) if key not in self._known])
        if len(new):
            guesses: Any = [None] * len(new)
            if predict and self.problem._takes_guess and self.basis.rank:
                guesses = self.basis.expand(predict(new))
            start = time.perf_counter()
            vectors = [self.problem._solve(p, g, reuse) for p, g in zip(new, guesses, strict=True)]
            self.solve_seconds += time.perf_counter() - start
            self.new_solves += len(new)
            self._known.update(
                zip(map(tuple, new.tolist()), self.basis.add(np.array(vectors)), strict=True)
            )
        return np.array([widened(self._known[key], self.basis.rank) for key in keys])
