"""The cost of a solve inside a real run, beside DOLFINx's `NonlinearProblem` with MUMPS.

    python -m benchmarks.solve_speed [monge-ampere] [stokes] [--method tucker-abc | build]

Every so many solves of the run, the same point is also solved plainly from zero, so both solvers
meet the same machine. The plain solver runs on to rounding, which gives the reference solution,
but its clock is read at its first iterate that is as accurate as the problem asks.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import rom
from benchmarks.cases import PROBLEMS
from rom.problem.contract import Request, Snapshot

# isort: split
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem

#: The paper's settings for each problem.
SETTINGS: dict[str, dict[str, Any]] = {
    "monge-ampere": {"grid": 50, "auxiliary": 5},
    "stokes": {"grid": 64, "auxiliary": 2},
}
PLAIN = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "bt",
    "snes_rtol": 1e-12,
    "snes_stol": 1e-10,
    "snes_atol": 0,
    "snes_error_if_not_converged": True,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,
}


class Plain:
    """The problem's own residual and boundary values, in DOLFINx's solver."""

    def __init__(self, problem: Any) -> None:
        self._problem, self._u = problem, problem._u
        values = fem.Function(self._u.function_space)
        for condition in problem._statement.conditions:
            values.x.array[condition.dofs] = condition.values()
        dofs = np.unique(
            np.concatenate([condition.dofs for condition in problem._statement.conditions])
        )
        self._solver = NonlinearProblem(
            problem._statement.F,
            self._u,
            bcs=[fem.dirichletbc(values, dofs)],
            petsc_options_prefix="plain_",
            petsc_options=PLAIN,
        )
        self._iterates: list[tuple[float, np.ndarray]] = []
        self._solver.solver.setMonitor(self._note)

    def _note(self, snes: Any, step: int, residual: float) -> None:
        dofs = snes.getSolution().array_r[self._problem._statement.result.dofs].copy()
        self._iterates.append((time.process_time(), dofs))

    def iterates(self) -> list[tuple[float, np.ndarray]]:
        """Solve for the Constants' present values. Return each iterate with its time."""
        self._iterates, self._u.x.array[:] = [], 0
        start = time.process_time()
        self._solver.solve()
        return [(seconds - start, dofs) for seconds, dofs in self._iterates]


@dataclass
class Timings:
    """Processor seconds, and the relative errors at the points that were compared."""

    tuned: list[float] = field(default_factory=list)
    plain: list[float] = field(default_factory=list)
    tuned_errors: list[float] = field(default_factory=list)
    plain_errors: list[float] = field(default_factory=list)
    comparing: float = 0.0


def instrument(problem: Any, every: int) -> Timings:
    """Time all solves of the problem from now on, and compare one in `every`."""
    timings, plain, solver = Timings(), Plain(problem), problem.snapshot_solver()
    solve = solver.solve
    rng = np.random.default_rng(0)
    problem._statement.bindings.assign(problem.parameters.high)
    plain.iterates()  # its symbolic factorisation is not charged

    def error(dofs: np.ndarray, exact: np.ndarray) -> float:
        return np.sqrt(
            (dofs - exact) @ problem.gram @ (dofs - exact) / (exact @ problem.gram @ exact)
        )

    def timed(request: Request) -> Snapshot:
        start = time.process_time()
        snapshot = solve(request)
        timings.tuned.append(time.process_time() - start)
        if rng.random() < 1 / every or not timings.plain:
            start, iterates = time.process_time(), plain.iterates()
            exact = iterates[-1][1]
            errors = ((seconds, error(iterate, exact)) for seconds, iterate in iterates)
            seconds, reached = next(pair for pair in errors if pair[1] <= problem._options.rtol)
            timings.plain.append(seconds)
            timings.plain_errors.append(reached)
            timings.tuned_errors.append(error(snapshot.values, exact))
            timings.comparing += time.process_time() - start
        return snapshot

    solver.solve = timed
    return timings


def measure(problem: Any, run: Callable[[Any], Any], every: int) -> dict[str, str]:
    """Run a method on the problem, and return the lines of its report."""
    timings = instrument(problem, every)
    start = time.process_time()
    report = run(problem).report
    whole = time.process_time() - start - timings.comparing
    tuned, plain = np.mean(timings.tuned), np.mean(timings.plain)
    return {
        "solves (compared)": f"{len(timings.tuned):,} ({len(timings.plain)})",
        "tuned solve": f"{1e3 * tuned:.1f} ms, largest error {max(timings.tuned_errors):.0e}",
        "plain solve": f"{1e3 * plain:.1f} ms, largest error {max(timings.plain_errors):.0e}",
        "speed-up of a solve": f"{plain / tuned:.1f}",
        "speed-up of the run": f"{plain * len(timings.tuned) / whole:.1f}",
        "engine's share": f"{1 - sum(timings.tuned) / whole:.1%} of {whole:.0f} s",
        "error of the model": f"{report.error:.2e}"
        + ("" if np.isnan(report.grid_error) else f", on the grid {report.grid_error:.2e}"),
    }


def main() -> None:
    """Print a report for each problem."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("problems", nargs="*", help=f"of {', '.join(SETTINGS)}; by default both")
    parser.add_argument("--method", choices=["tucker-abc", "build"], default="tucker-abc")
    parser.add_argument("--iterations", type=int, default=10, help="for tucker-abc")
    parser.add_argument("--tol", type=float, default=1e-3, help="for build")
    parser.add_argument("--every", type=int, help="compare one solve in so many")
    options = parser.parse_args()
    if unknown := set(options.problems) - set(SETTINGS):
        parser.error(f"unknown problem {unknown.pop()!r}")

    for name in options.problems or SETTINGS:

        def run(problem: Any, name: str = name) -> Any:
            if options.method == "build":
                return rom.build(problem, tol=options.tol, seed=0)
            return rom.tucker_abc(problem, iterations=options.iterations, seed=0, **SETTINGS[name])

        every = options.every or (25 if options.method == "build" else 200)
        print(f"{name}, {options.method}", flush=True)
        for label, value in measure(PROBLEMS[name](), run, every).items():
            print(f"  {label:20} {value}", flush=True)


if __name__ == "__main__":
    main()
