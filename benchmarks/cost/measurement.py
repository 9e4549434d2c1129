"""The measurement of one case."""

import argparse
import json
import resource
import time
from typing import Any

import numpy as np
from scipy.stats import qmc

import rom
from benchmarks.cases import CACHE, solve_in_sequence
from benchmarks.cost.cases import CASES, Case

TEST_POINTS = 24


def plain_seconds(case: Case, stem: str, retime: bool) -> dict[str, float]:
    """The time of each plain solver at one point inside the box."""
    path, box = CACHE / f"{stem}.json", case.problem.parameters
    if retime or not path.exists():
        first, second = box.from_unit(np.random.default_rng(0).uniform(0.2, 0.8, (2, len(box))))
        seconds = {}
        for name, make in case.plain.items():
            solve = make()
            solve(first)
            seconds[name] = solve(second)[0]
        path.write_text(json.dumps(seconds))
    return json.loads(path.read_text())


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
    stem = f"cost-{case.label}-{dofs}"
    plain = plain_seconds(case, stem, options.retime)
    fastest = min(plain, key=plain.__getitem__)
    points, exact = truth(case, stem, fastest, model)
    error = true_error(problem.gram, model(points), exact)
    counts = {
        "solves": report.solves,
        "factorisations": report.factorisations,
        "reduced solves": report.reduced_solves,
        "coarse solves": report.coarse_solves,
    }
    lines = [
        f"{name}, {dofs:,} values",
        "plain solve  " + ", ".join(f"{t:.2f} s with {how}" for how, t in plain.items()),
        f"build        {seconds:.1f} s = {seconds / plain[fastest]:.1f} plain solves"
        + "".join(f", {seconds / t:.1f} with {how}" for how, t in plain.items() if how != fastest),
        f"before it    {stated - start:.1f} s to make the mesh and state the problem",
        f"peak memory  {peak:.2f} GB",
        "counts       " + ", ".join(f"{n:,} {what}" for what, n in counts.items() if n),
        f"error        {error:.2e}, reported {report.error:.2e}; {report.reason}",
    ]
    print("\n  ".join(lines), flush=True)
