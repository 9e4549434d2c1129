"""The measurement of one case."""

import argparse
import json
import resource
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import qmc

import rom
from benchmarks.cases import CACHE, solve_in_sequence
from benchmarks.cost.cases import CASES, Case, Solve
from benchmarks.cost.reduced_basis import greedy

TEST_POINTS = 24
#: Newton's method takes more steps at some points, so the unit is a mean over so many.
TIMED_POINTS = 4


def plain_seconds(case: Case, make: Callable[[], Solve]) -> np.ndarray:
    """The times (2, TIMED_POINTS) of a new solver's first solve, and of its second elsewhere."""
    box, seconds = case.problem.parameters, []
    points = box.from_unit(np.random.default_rng(0).uniform(0.2, 0.8, (TIMED_POINTS, len(box))))
    for pair in zip(points, np.roll(points, -1, axis=0), strict=True):
        solve = make()
        seconds.append([solve(point)[0] for point in pair])
    return np.transpose(seconds)


def truth(case: Case, stem: str, fastest: str, guess: Any) -> tuple[np.ndarray, np.ndarray]:
    """Test points, and accurate solves there: plain ones, unless these take Newton's method."""
    path, box = CACHE / f"{stem}.npy", case.problem.parameters
    points = box.from_unit(qmc.LatinHypercube(len(box), seed=1).random(TEST_POINTS))
    if not path.exists():
        if case.linear:
            solve = case.plain[fastest]()
            np.save(path, [solve(point)[1] for point in points])
        else:
            np.save(path, [solve_in_sequence(case.problem, p, guess(p)) for p in points])
    return points, np.load(path)


def true_error(gram: Any, found: np.ndarray, exact: np.ndarray) -> float:
    """The root mean square error, relative to the solutions."""
    squares = [sum(x @ (gram @ x) for x in rows) for rows in (found - exact, exact)]
    return float(np.sqrt(squares[0] / squares[1]))


def run(name: str, options: argparse.Namespace) -> None:
    """Measure one case, and print what was found."""
    start = time.process_time()
    case = CASES[name](options.scale)
    problem, stated = case.problem, time.process_time()
    model = rom.build(problem, options.tol, coarse=case.coarse, seed=options.seed, progress=False)
    seconds = time.process_time() - stated
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20

    dofs, report = problem.gram.shape[0], model.report
    counts = {
        "solves": report.solves,
        "factorisations": report.factorisations,
        "reduced solves": report.reduced_solves,
        "coarse solves": report.coarse_solves,
    }
    print(f"{name}, {dofs:,} values")
    _show("set-up", f"{stated - start:.1f} s to make the mesh and state the problem")
    _show("build", f"{seconds:.1f} s, with a peak memory of {peak:.2f} GB")
    _show("counts", ", ".join(f"{n:,} {what}" for what, n in counts.items() if n))
    _show("report", f"{report.error:.2e}. {report.reason}")

    stem = f"cost-{case.label}-{dofs}"
    plain = {name: plain_seconds(case, make) for name, make in case.plain.items()}
    for how, (first, second) in plain.items():
        each = f"{first.mean():.2f} s ({first.min():.2f} to {first.max():.2f})"
        later = f"{seconds / second.mean():.1f} second ones"
        _show(how, f"{seconds / first.mean():.1f} plain solves of {each}, or {later}")
    points, exact = truth(case, stem, min(plain, key=lambda how: plain[how][0].mean()), model)
    _show("true error", f"{true_error(problem.gram, model(points), exact):.2e}")
    if case.greedy:
        path = CACHE / f"{stem}-pymor-{options.tol:g}.json"
        if options.retime or not path.exists():
            path.write_text(json.dumps(greedy(problem, options.tol, points, exact)))
        _show("pyMOR", "{:.1f} s for {} solves and {:.2e}".format(*json.loads(path.read_text())))


def _show(label: str, text: str) -> None:
    print(f"  {label:<12}{text}", flush=True)
