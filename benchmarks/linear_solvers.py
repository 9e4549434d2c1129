"""What the built-in LU earns over whole builds, against MUMPS and SuperLU.

    python -m benchmarks.linear_solvers [--problems monge-ampere stokes] [--tol 1e-2]

Each request of one build goes to every linear solver in turn, inside the same Newton iteration or
chord steps, so all meet the same points, guesses, anchors and load on the machine. A build's
processor time is that of setting up the problem, of its solves, and of the engine.

The libraries get more than `petsc_options` gives them: no fixed dofs, no entries that are always
zero, and one symbolic analysis for the whole build, beside one for each anchor.
"""

import argparse
import copy
import time
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import rom
from benchmarks.cases import PROBLEMS
from rom.fenics.solvers import frontal, starts, strategy
from rom.problem.contract import Request, Snapshot

# isort: split
from petsc4py import PETSc

Substitution = Callable[[np.ndarray], np.ndarray]
#: Analyses a pattern once, and returns what factors values on it.
Analysis = Callable[[sparse.csr_matrix], Callable[[np.ndarray], Substitution]]


def by_petsc(package: str, **options: Any) -> Analysis:
    """PETSc repeats only the numerical factorisation while the matrix keeps its pattern."""

    def analyse(block: sparse.csr_matrix) -> Callable[[np.ndarray], Substitution]:
        indices = block.indptr.astype(PETSc.IntType), block.indices.astype(PETSc.IntType)
        values = block.data.astype(float)
        matrix = PETSc.Mat().createAIJWithArrays(
            block.shape, (*indices, values), comm=PETSc.COMM_SELF
        )
        pc = PETSc.PC().create(PETSc.COMM_SELF)
        prefix = f"benchmark_{id(options)}_"
        database: Any = PETSc.Options(prefix)
        for name, value in dict(options, pc_type="lu", pc_factor_mat_solver_type=package).items():
            database[name] = value
        pc.setOptionsPrefix(prefix)
        pc.setOperators(matrix)
        pc.setFromOptions()
        given, found = matrix.createVecLeft(), matrix.createVecRight()

        def substitute(b: np.ndarray) -> np.ndarray:
            given.array[:] = b
            pc.apply(given, found)
            return found.array_r

        def factor(data: np.ndarray) -> Substitution:
            values[:] = data
            matrix.stateIncrease()
            pc.setUp()
            return substitute

        return factor

    return analyse


def by_scipy(block: sparse.csr_matrix) -> Callable[[np.ndarray], Substitution]:
    """Serial SuperLU in single precision. It can keep an ordering, but no symbolic factors."""
    columns = sparse.csr_matrix((np.arange(block.nnz), block.indices, block.indptr)).tocsc()

    def factor(data: np.ndarray) -> Substitution:
        values = data[columns.data].astype(np.float32)
        matrix = sparse.csc_matrix((values, columns.indices, columns.indptr))
        lu = splu(matrix, "NATURAL", diag_pivot_thresh=1e-4, options={"SymmetricMode": True})
        return lambda b: lu.solve(b.astype(np.float32))

    return factor


class Library:
    """A `LinearSolver` in place of the built-in one, whose ordering of the dofs it is offered."""

    iterative = False
    #: These size the anchors' memory and cost, but the requests name the built-in LU's anchors.
    operations, entries = 0, 1

    def __init__(
        self, analyse: Analysis, setup_cost: int, matrix: sparse.csr_matrix, V: Any, dofs: Any
    ) -> None:
        self._analyse, self.setup_cost, self._matrix = analyse, setup_cost, matrix
        if analyse is by_scipy:  # the others order by themselves
            dofs = np.concatenate([node.dofs for node in frontal.ordering(matrix, V, dofs)])
        self._dofs, self._zeros = dofs, np.arange(matrix.nnz)

    def twin(self) -> "Library":
        """A solver with factors of its own, for an anchor."""
        twin = copy.copy(self)
        twin._zeros = np.arange(self._matrix.nnz)  # so that it analyses first
        return twin

    def factor(self) -> None:
        """Analyse again only when an entry is first seen to differ from zero."""
        data = self._matrix.data
        if data[self._zeros].any():
            self._zeros = self._zeros[data[self._zeros] == 0]
            numbered = self._matrix.copy()
            numbered.data[:] = np.arange(1, len(data) + 1)
            diagonal = numbered.diagonal()
            numbered.data[self._zeros] = 0
            numbered.setdiag(diagonal)
            numbered.eliminate_zeros()
            block = numbered[self._dofs][:, self._dofs].sorted_indices()
            self._entries, self._factor = block.data.astype(int) - 1, self._analyse(block)
        self._substitute = self._factor(data[self._entries])

    def solve(self, b: np.ndarray, inexact: bool = False) -> np.ndarray:
        """Solve for the block's dofs. The others keep their values in `b`."""
        x = b.copy()
        x[self._dofs] = self._substitute(b[self._dofs])
        return x


#: The ordering is AMF. No other was clearly faster.
MUMPS = {"mat_mumps_icntl_7": 2, "mat_mumps_icntl_14": 100}
DIST = {
    "mat_superlu_dist_colperm": "MMD_AT_PLUS_A",
    "mat_superlu_dist_fact": "SamePattern_SameRowPerm",
}
#: Each library comes with its cost of a new Jacobian in iterations, rounded from measurements.
SOLVERS: dict[str, Callable[..., Any]] = {
    "built-in": frontal.frontal_solver,
    "MUMPS, single": partial(Library, by_petsc("mumps", **MUMPS, pc_precision="single"), 10),
    "MUMPS, double": partial(Library, by_petsc("mumps", **MUMPS), 10),
    "SuperLU, single": partial(Library, by_scipy, 15),
    "SuperLU_DIST, double": partial(Library, by_petsc("superlu_dist", **DIST), 15),
}


def compare(name: str, make: Callable[[], Any], tol: float) -> None:
    """Print a row of the table for each linear solver."""
    driver, problems, setup = make(), {}, {}  # the first also compiles the forms
    large = driver.snapshot_solver().most_anchors > 0
    for label, solver in SOLVERS.items():
        start = time.process_time()
        with (
            patch.object(strategy, "is_large", return_value=large),
            patch.object(strategy, "frontal_solver", solver),
            patch.object(starts, "frontal_solver", solver),
        ):
            problems[label] = make()
        setup[label] = time.process_time() - start
    solving, difference = dict.fromkeys(SOLVERS, 0.0), dict.fromkeys(SOLVERS, 0.0)
    factorisations = dict.fromkeys(SOLVERS, 0)

    def solve(request: Request) -> Snapshot:
        snapshots = {}
        for label, problem in problems.items():
            start = time.process_time()
            snapshots[label] = problem.snapshot_solver().solve(request)
            solving[label] += time.process_time() - start
            factorisations[label] += snapshots[label].factorisations
            ours = snapshots["built-in"].values
            gap = np.linalg.norm(snapshots[label].values - ours) / np.linalg.norm(ours)
            difference[label] = max(difference[label], gap)
        return snapshots["built-in"]

    driver.snapshot_solver().solve = solve
    start = time.process_time()
    report = rom.build(driver, tol=tol, seed=0, progress=False).report
    engine = time.process_time() - start - sum(solving.values())
    whole = {label: setup[label] + solving[label] + engine for label in SOLVERS}
    for label, problem in problems.items():
        fallbacks = problem.snapshot_solver().newton.solver.robust.factorisations
        print(
            f"| {name}, {report.solves} solves | {label} | "
            f"{solving[label] / solving['built-in']:.2f} | {whole[label] / whole['built-in']:.2f} "
            f"| {factorisations[label]} ({fallbacks}) | "
            f"{difference[label]:.0e} |",
            flush=True,
        )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "--problems", nargs="+", choices=PROBLEMS, default=["monge-ampere", "stokes"]
    )
    parser.add_argument("--tol", type=float, default=1e-2)
    options = parser.parse_args()
    print("| Problem | Solver | Solve time | Build time | Factorisations (fallback) | Difference |")
    print("|---" * 6 + "|")
    for name in options.problems:
        compare(name, PROBLEMS[name], options.tol)


if __name__ == "__main__":
    main()
