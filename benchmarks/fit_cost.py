"""The engine's own processor time and memory in `build`, apart from the solver's.

python -m benchmarks.fit_cost [cheap] [thermal] [growth]

Memory is the peak of the process so far, so run a part alone to see its own. `growth` needs
over seven minutes and 4 GB.
"""

import resource
import sys
import time
import warnings
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from scipy import linalg

import rom
from benchmarks.cases import case, true_error
from benchmarks.parts import run_parts
from rom.adaptive.active_learning import ActiveLearning


def small_thermal_block(shape: tuple[int, int], cells: int, low: float) -> rom.Problem:
    """Five-point conduction through blocks, solved exactly in the span of its solutions."""
    rng, count = np.random.default_rng(0), shape[0] * shape[1]
    slope = np.diff(np.eye(cells + 1), axis=0)[:, 1:-1]
    sides = np.eye(cells + 1)[:-1, 1:-1], np.eye(cells + 1)[1:, 1:-1]
    edges = [np.kron(*pair) for side in sides for pair in ((slope, side), (side, slope))]
    along = [np.arange(cells) * blocks // cells for blocks in shape]
    owners = np.add.outer(along[0] * shape[1], along[1]).ravel()
    terms = np.array([sum(e[owners == q].T @ e[owners == q] for e in edges) for q in range(count)])
    whiten = linalg.inv(np.linalg.cholesky(terms.sum(axis=0)))  # makes the norm that of H¹₀
    terms, load = whiten @ terms @ whiten.T, whiten.sum(axis=1)
    points = 10 ** rng.random((150, count))
    span = linalg.orth(
        np.array([linalg.solve(np.tensordot(k, terms, 1), load) for k in points]).T, 1e-11
    )
    terms, load = span.T @ terms @ span, span.T @ load
    ranges = {f"k{q}": (low, 10 * low) for q in range(count)}
    return rom.Problem(lambda k: np.linalg.solve(np.tensordot(k, terms, 1), load), ranges)


def measure(label: str, problem: rom.Problem, error: Any = None, **options: Any) -> float:
    """Print a build's figures, and return the engine's seconds."""
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=rom.RomWarning):
        model = rom.build(problem, progress=False, **options)
    report = model.report
    seconds = (time.process_time() - start) * (1 - report.solve_seconds / report.seconds)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    if error is None:
        box = problem.parameters
        points = box.from_unit(np.random.default_rng(1).random((2000, len(box))))
        exact = np.array([problem.solve(point) for point in points])
        found = np.linalg.norm(model(points) - exact) / np.linalg.norm(exact)
    else:
        found = error(model)
    print(
        f"{label}: {report.solves:,} solves, true error {found:.1e} (reported {report.error:.1e}), "
        f"{seconds:.1f} s in the engine, {megabytes:,.0f} MB",
        flush=True,
    )
    return seconds


def cheap() -> None:
    """Builds to 1e-3 that save time and not solves."""
    surrogate = partial(ActiveLearning, cheap=True)
    with mock.patch.object(sys.modules[rom.build.__module__], "ActiveLearning", surrogate):
        measure("Six blocks, cheap", small_thermal_block((3, 2), 18, 1.0), max_solves=50_000)
        measure("Nine blocks, cheap", small_thermal_block((3, 3), 18, 0.1), max_solves=50_000)


def thermal() -> None:
    """The thermal block of `solves`, to 1e-3."""
    tested = case("thermal-block")
    measure("Thermal block", tested.black_box, lambda model: true_error(model, tested))


def growth() -> None:
    """Builds that spend 2,000 and 20,000 solves, at tolerances just beyond their reach."""
    problem = small_thermal_block((3, 3), 18, 0.1)
    few = measure("Nine blocks", problem, tol=3e-4, max_solves=2_000)
    many = measure("Nine blocks", problem, tol=1e-5, max_solves=20_000)
    print(f"The engine's time grows {many / few:.1f}-fold")


if __name__ == "__main__":
    run_parts(__doc__, cheap, thermal, growth)
