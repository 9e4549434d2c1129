"""pyMOR's reduced-basis greedy. Unlike the other methods, it needs the matrices of the equation."""

import math
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from scipy import sparse
from scipy.sparse.linalg import eigsh

import problems
from benchmarks.cases import Case
from benchmarks.peers.curves import Curve, Step, allowance
from benchmarks.peers.data import halton, views

# Ten times the size of the basis. The estimator is evaluated at each, for each basis vector.
TRAINING_POINTS = 500
# Our solves are accurate to 1e-8, and pyMOR's are direct.
SAME_SOLUTION = 1e-6
CHECKED_POINTS = 8  # any wrong block would show at one


def greedy(case: Case, cap: int) -> list[Curve]:
    """`rb_greedy` with `CoerciveRBReductor`. It gives no curve but for the thermal block."""
    if not isinstance(case.problem, problems.ThermalBlock):
        return []
    block = ThermalBlock(case)
    curves: list[Curve] = []
    for view in views(case):
        curve = Curve(f"{TRAINING_POINTS} training points{view.label}")
        training = view.from_unit(halton(TRAINING_POINTS, view.dimension))
        _extend(curve, block, training, min(allowance(curves, cap), TRAINING_POINTS))
        curves.append(curve)
    return curves


class ThermalBlock:
    """A case with n × n equal blocks as a pyMOR model, on the dofs inside the domain."""

    def __init__(self, case: Case) -> None:
        from pymor.core.logger import set_log_levels
        from pymor.models.basic import StationaryModel
        from pymor.operators.constructions import LincombOperator
        from pymor.operators.numpy import NumpyMatrixOperator
        from pymor.parameters.functionals import ProjectionParameterFunctional

        set_log_levels({"pymor": "ERROR"})
        self.case = case
        self._free, blocks, load = assemble(case.problem)
        self.gram = sparse.csc_matrix(case.problem.gram)[self._free][:, self._free]
        # The coercivity constant is at least this, times the least conductivity.
        self.coercivity = eigsh(sum(blocks), 1, self.gram, sigma=0, return_eigenvectors=False)[0]
        weights = [ProjectionParameterFunctional("k", len(blocks), i) for i in range(len(blocks))]
        self.model = StationaryModel(
            LincombOperator([NumpyMatrixOperator(block) for block in blocks], weights),
            NumpyMatrixOperator(load[:, None]),
        )
        ours = case.solutions[:CHECKED_POINTS]
        theirs = self.dofs(self.solve(self.model, case.points[:CHECKED_POINTS]))
        if not case.norm(theirs - ours) <= SAME_SOLUTION * case.norm(ours):
            raise AssertionError(f"pyMOR's full-order solutions differ from those of {case.name}.")

    def solve(self, model: Any, points: np.ndarray) -> Any:
        """The solutions of the full or of a reduced model, as one `VectorArray`."""
        solutions = model.solution_space.empty()
        for point in points:
            solutions.append(model.solve({"k": point}))
        return solutions

    def dofs(self, solutions: Any) -> np.ndarray:
        """Full-order solutions as rows, with the zeros on the boundary put back."""
        dofs = np.zeros((len(solutions), self.case.solutions.shape[1]))
        dofs[:, self._free] = solutions.to_numpy().T
        return dofs


def assemble(problem: Any) -> tuple[np.ndarray, list[sparse.csc_matrix], np.ndarray]:
    """The free dofs, and on them each block's stiffness matrix and the load."""
    V = problem.function(np.zeros(problem.gram.shape[0])).function_space
    domain, side = V.mesh, math.isqrt(len(problem.parameters))
    domain.topology.create_connectivity(1, 2)
    fixed = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(domain.topology))
    free = np.setdiff1d(np.arange(problem.gram.shape[0]), fixed)

    k = fem.Function(fem.functionspace(domain, ("DG", 0)))
    nodes, middles = domain.geometry.x[:, :2], k.function_space.tabulate_dof_coordinates()[:, :2]
    column, row = (side * (middles - nodes.min(axis=0)) / np.ptp(nodes, axis=0)).astype(int).T
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    stiffness = fem.form(k * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx)
    blocks = []
    for block in range(len(problem.parameters)):
        k.x.array[:] = column + side * row == block
        blocks.append(sparse.csc_matrix(fem.assemble_matrix(stiffness).to_scipy()[free][:, free]))
    return free, blocks, fem.assemble_vector(fem.form(ufl.inner(1, v) * ufl.dx)).array[free]


def _extend(curve: Curve, block: ThermalBlock, training: np.ndarray, cap: int) -> None:
    """Add one basis vector, and so one solve, for each step."""
    from pymor.algorithms.greedy import rb_greedy
    from pymor.bindings.scipy import ScipySpSolveSolver
    from pymor.operators.numpy import NumpyMatrixOperator
    from pymor.reductors.coercive import CoerciveRBReductor

    riesz_solves: list[int] = []

    class CountingSolver(ScipySpSolveSolver):
        def solve(self, operator: Any, V: Any, **options: Any) -> Any:
            riesz_solves.append(len(V))
            return super().solve(operator, V, **options)

    reductor = CoerciveRBReductor(
        block.model,
        product=NumpyMatrixOperator(block.gram, solver=CountingSolver()),
        coercivity_estimator=lambda mu: block.coercivity * mu["k"].min(),
    )
    training_set = [block.model.parameters.parse({"k": point}) for point in training]
    for solves in range(1, cap + 1):
        result = rb_greedy(block.model, reductor, training_set, max_extensions=1)
        if not result["extensions"]:
            break
        reduced = result["rom"]
        dofs = block.dofs(reductor.reconstruct(block.solve(reduced, block.case.points)))
        error = block.case.norm(dofs - block.case.solutions) / block.case.norm(block.case.solutions)
        curve.steps.append(Step(solves, error, riesz_solves=sum(riesz_solves)))
        if curve.done():
            break
