"""The multifrontal factorisation against dense solves."""

import numpy as np
import pytest
from scipy import sparse

from rom.fenics.solvers.dissection import dissect, extents
from rom.fenics.solvers.frontal import Frontal, _borders
from rom.fenics.solvers.linear import Breakdown


def random_system(seed):
    """Cells at random places that share dofs with their neighbours, and a few dofs left out."""
    rng = np.random.default_rng(seed)
    dim, count, size = 1 + seed % 3, rng.integers(1, 120), rng.integers(1, 5)
    centres = rng.random((count, dim))
    near = np.linalg.norm(centres[:, None] - centres, axis=2).argsort(axis=1)[:, :4]
    cells = (size * near[:, :, None] + np.arange(size)).reshape(count, -1)
    dense = np.zeros((count * size,) * 2)
    for dofs in cells:
        dense[np.ix_(dofs, dofs)] += rng.standard_normal((len(dofs),) * 2)
    # The large entries are off the diagonal, so that rows have to be exchanged.
    dense += 60 * np.kron(np.eye(count), np.roll(np.eye(size), 1, axis=0))
    dense *= 10.0 ** rng.uniform(-60, 60, (len(dense), 1))
    matrix = sparse.csr_matrix(dense)
    free = np.flatnonzero(np.repeat(np.arange(count) % 7 < 6, size))
    nodes = dissect([free], *extents(matrix, cells, centres))
    return matrix, free, Frontal(matrix, nodes, _borders(matrix, nodes))


@pytest.mark.parametrize("seed", range(30))
def test_solves_the_block_to_single_precision(seed):
    matrix, free, solver = random_system(seed)
    solver = solver.twin(precise=seed % 2 == 1)
    x = np.random.default_rng(seed).standard_normal(matrix.shape[0])
    b = x.copy()
    b[free] = matrix.toarray()[np.ix_(free, free)] @ x[free]
    solver.factor()
    assert solver.solve(b) == pytest.approx(x, abs=1e-4)


@pytest.mark.parametrize("fault", [0.0, np.nan, np.inf])
def test_a_failed_factorisation_leaves_no_trace(fault):
    matrix, free, solver = random_system(4)
    b, values = matrix @ np.ones(matrix.shape[0]), matrix.data.copy()
    solver.factor()
    expected = solver.solve(b)
    matrix.data[matrix.indptr[free[9]] : matrix.indptr[free[9] + 1]] = fault
    with pytest.raises(Breakdown):
        solver.factor()
    matrix.data[:] = values
    solver.factor()
    assert np.array_equal(solver.solve(b), expected)


def test_an_elimination_in_double_precision_resolves_a_beam():
    size = 400  # a condition number of 1e10
    second = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    matrix, cells = sparse.csr_matrix(second @ second * np.pi), np.arange(size - 2)[:, None]
    matrix.sort_indices()
    nodes = dissect([np.arange(size)], *extents(matrix, cells + np.arange(3), cells * 1.0))
    solver = Frontal(matrix, nodes, _borders(matrix, nodes)).twin(precise=True)
    solver.factor()
    found = solver.solve(np.ones(size))
    assert found == pytest.approx(np.linalg.solve(matrix.toarray(), np.ones(size)), rel=1e-3)
