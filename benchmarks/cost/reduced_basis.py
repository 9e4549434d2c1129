"""The processor time of pyMOR's reduced-basis greedy on the thermal block, with MUMPS.

It gets the terms of the matrix and the coercivity constant for free, and is stopped as soon as its
true error meets the tolerance, which its own bound would show only later.
"""

import time
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from benchmarks.cost.cases import MUMPS
from benchmarks.peers.data import halton
from benchmarks.peers.reduced_basis import TRAINING_POINTS, assemble

# isort: split
from petsc4py import PETSc

MOST_SOLVES = 100


class _Factored:
    """A matrix with its LU factors, by MUMPS as in a plain solve."""

    def __init__(self, matrix: Any) -> None:
        rows = sparse.csr_matrix(matrix)
        self._operator = PETSc.Mat().createAIJ(
            rows.shape, csr=(rows.indptr, rows.indices, rows.data), comm=PETSc.COMM_SELF
        )
        self._ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self._ksp.setType(MUMPS["ksp_type"])
        self._ksp.getPC().setType(MUMPS["pc_type"])
        self._ksp.getPC().setFactorSolverType(MUMPS["pc_factor_mat_solver_type"])
        self._ksp.setOperators(self._operator)

    def __call__(self, load: np.ndarray) -> np.ndarray:
        x, b = self._operator.createVecRight(), self._operator.createVecLeft()
        b.array[:] = load
        self._ksp.solve(b, x)
        return x.array.copy()


class _Done(Exception):
    """The true error meets the tolerance."""


def greedy(
    problem: Any, tol: float, points: np.ndarray, exact: np.ndarray
) -> tuple[float, int, float]:
    """The seconds, the solves and the true error at these points, when that first meets `tol`."""
    from pymor.algorithms.greedy import rb_greedy
    from pymor.core.logger import set_log_levels
    from pymor.models.basic import StationaryModel
    from pymor.operators.constructions import LincombOperator
    from pymor.operators.numpy import NumpyMatrixOperator
    from pymor.parameters.functionals import ProjectionParameterFunctional
    from pymor.reductors.coercive import SimpleCoerciveRBReductor
    from pymor.solvers.interface import Solver

    set_log_levels({"pymor": "ERROR"})
    free, blocks, load = assemble(problem)
    gram, exact = sparse.csr_matrix(problem.gram)[free][:, free], exact[:, free].T
    stiffness = LinearOperator(gram.shape, _Factored(sum(blocks)), dtype=float)
    coercivity = eigsh(sum(blocks), 1, gram, sigma=0, OPinv=stiffness, tol=1e-3)[0][0]

    class Mumps(Solver):
        def __init__(self, kept: Any = None) -> None:
            self.kept = kept

        def _solve(self, operator: Any, V: Any, mu: Any, initial_guess: Any) -> tuple[Any, dict]:
            solve = self.kept or _Factored(operator.assemble(mu).matrix)
            return operator.source.from_numpy(np.array([*map(solve, V.to_numpy().T)]).T), {}

    result, aside = (np.nan, 0, np.nan), 0.0

    # It is several times faster than `CoerciveRBReductor`, whose extra digits 1e-3 does not need.
    class Reductor(SimpleCoerciveRBReductor):
        def reduce(self, dims: Any = None) -> Any:
            nonlocal result, aside
            reduced, now = super().reduce(dims), time.process_time()
            found = [self.reconstruct(reduced.solve({"k": point})).to_numpy() for point in points]
            misses = np.hstack(found) - exact
            error = np.sqrt(np.sum(misses * (gram @ misses)) / np.sum(exact * (gram @ exact)))
            result = now - start - aside, len(self.bases["RB"]), float(error)
            aside += time.process_time() - now
            if error <= tol:
                raise _Done
            return reduced

    start = time.process_time()
    weights = [ProjectionParameterFunctional("k", len(blocks), i) for i in range(len(blocks))]
    operator = LincombOperator(list(map(NumpyMatrixOperator, blocks)), weights, solver=Mumps())
    model = StationaryModel(operator, NumpyMatrixOperator(load[:, None]))
    product = NumpyMatrixOperator(gram, solver=Mumps(_Factored(gram)))
    reductor = Reductor(
        model, product=product, coercivity_estimator=lambda mu: coercivity * mu["k"].min()
    )
    training = problem.parameters.from_unit(halton(TRAINING_POINTS, len(blocks)))
    with suppress(_Done):
        parsed = [model.parameters.parse({"k": point}) for point in training]
        rb_greedy(model, reductor, parsed, max_extensions=MOST_SOLVES)
    return result
