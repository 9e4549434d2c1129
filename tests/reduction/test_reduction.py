"""The terms of the equations, their Galerkin solves, and the full solves that these speed up."""

import numpy as np
import pytest
from linear_cases import Transport, cavity, plate
from scipy import sparse
from scipy.sparse.linalg import spsolve

import rom
from rom.problem.contract import Request
from rom.problem.parameters import Box
from rom.reduction.affine import decomposition
from rom.reduction.growth import Reduction, Work
from rom.reduction.solver import DeflatedSolver


@pytest.mark.parametrize(
    ("make", "terms"),
    [(plate, (4, 1, 1)), (lambda: Transport().waves(), (2, 1, 2)), (cavity, (3, 1, 0))],
)
def test_a_few_cells_give_the_coefficients_of_the_fewest_terms(make, terms):
    problem, rng = make(), np.random.default_rng(0)
    equations, box = problem.snapshot_solver().linear_equations(), problem.parameters
    affine = decomposition(equations, lambda: box.from_unit(rng.random((8, len(box)))), rng)
    assert (len(affine.matrices), len(affine.loads), len(affine.boundary)) == terms

    point, x = box.high, rng.standard_normal(len(equations.fields))
    values, residual = equations.assign(point), equations.residual(x)
    equations.assign(box.low)
    equations.assign = equations.residual = None  # nothing may be assembled in full
    theta = affine.coefficients(point)
    found = theta.matrix @ [term @ x for term in affine.matrices] - theta.load @ affine.loads
    found[equations.fixed] = 0
    np.testing.assert_allclose(found, residual, atol=1e-10 * abs(residual).max())
    np.testing.assert_allclose(theta.boundary @ affine.boundary, values, atol=1e-12)


def test_full_solves_are_as_accurate_as_they_claim_where_corrections_hide_the_error():
    case = Transport()
    inside = (abs(case.middles[:, :2] - 0.5) < 0.25).all(axis=1)

    def update(values):
        case.k.x.array[inside] = values["k"]

    problem = case.problem({"k": rom.Parameter(1e-4, 1e4, scale="log")}, update=update)
    own, work = problem.snapshot_solver(), Work()
    reduction = Reduction(
        own.linear_equations(), problem.parameters, np.random.default_rng(0), work
    )
    with np.errstate(all="ignore"):
        reduction.grow(0.3, 0, pointwise=False)
    solver, points = DeflatedSolver(reduction, own, 1e-5), np.logspace(-4, 4, 5)[:, None]
    assert solver.is_as_accurate_as_claimed()
    found = [solver.solve(Request(point)) for point in points]
    assert work.factorisations == 1 and {snapshot.accuracy for snapshot in found} == {1e-5}
    for point, snapshot in zip(points, found, strict=True):
        exact = problem.solve(point)
        miss = snapshot.values - exact
        assert miss @ problem.gram @ miss <= 1e-10 * (exact @ problem.gram @ exact)


class DampedString:
    """-u'' - (k - i d x) u = 1 with u(0) = exp(i k), which a real PETSc cannot state."""

    size = 200
    fields, fixed, result = np.zeros(size, int), np.array([0]), slice(None)
    gram = sparse.eye(size, format="csr")

    def assign(self, point):
        k, d = point
        shift = (k - 1j * d * np.linspace(0, 1, self.size)) / self.size**2
        self._matrix = sparse.diags([-1, 2 - shift, -1], [-1, 0, 1], self.gram.shape, "csr")
        return np.exp([1j * k])

    def residual(self, x):
        return np.r_[0, (self._matrix @ x)[1:] - self.size**-2]

    def matrix(self):
        return self._matrix

    def entries(self, states, rows, values):
        return None

    def factor(self):
        self._factored = self._matrix[1:, 1:]

    def solve(self, residuals, rtol=0):
        return np.array([np.r_[0, spsolve(self._factored, row[1:])] for row in residuals])


def test_complex_equations_converge():
    equations, box = DampedString(), Box({"k": (5, 60), "d": (5, 20)})
    reduction = Reduction(equations, box, np.random.default_rng(0), Work())
    with np.errstate(all="ignore"):
        reduction.grow(1e-4, 0, pointwise=True)
    point = np.array([41.0, 7.0])
    found = reduction.space.expand(reduction.solve(point[None]))[0]
    exact = np.r_[equations.assign(point), np.zeros(equations.size - 1)]
    equations.factor()
    exact -= equations.solve([equations.residual(exact)])[0]
    assert len(reduction.space.galerkin) < 60
    assert np.linalg.norm(found - exact) <= 1e-4 * np.linalg.norm(exact)
