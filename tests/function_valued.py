"""Random function-valued tensors, and their dense images under a Cholesky factor."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

SIZE = 14
CASES = [
    ("real", "none"),
    ("real", "sparse"),
    ("complex", "none"),
    ("complex", "dense"),
    ("complex", "operator"),
]


class Space:
    """H of dimension SIZE. `flat` maps it isometrically onto Euclidean space."""

    def __init__(self, field, kind, seed=0):
        self.rng = np.random.default_rng(seed)
        self.complex = field == "complex"
        matrix = np.eye(SIZE)
        if kind != "none":
            vectors = self.orthonormal(SIZE, SIZE)
            matrix = (vectors * np.geomspace(0.1, 30, SIZE)) @ vectors.conj().T
        forms = {"dense": np.array, "sparse": sparse.csr_array, "operator": aslinearoperator}
        self.gram = forms[kind](matrix) if kind != "none" else None
        self._root = np.linalg.cholesky(matrix).conj()

    def random(self, *shape):
        values = self.rng.standard_normal(shape)
        return values + 1j * self.rng.standard_normal(shape) if self.complex else values

    def orthonormal(self, rows, columns):
        return np.linalg.qr(self.random(rows, columns))[0]

    def flat(self, array):
        return array @ self._root

    def unflat(self, array):
        return array @ np.linalg.inv(self._root)

    def stacked(self, matrix):
        """The scalar matrix (m N, n) with the same column geometry."""
        return self.flat(matrix).transpose(0, 2, 1).reshape(-1, matrix.shape[1])

    def norm(self, array):
        return np.linalg.norm(self.flat(array))

    def distance(self, approximation, exact):
        return self.norm(approximation - exact) / self.norm(exact)

    def tucker(self, shape, ranks):
        factors = [self.random(n, r) for n, r in zip(shape, ranks, strict=True)]
        return product(self.random(*ranks, SIZE), factors)

    def with_singular_values(self, rows, columns, values):
        left, right = (
            self.orthonormal(rows * SIZE, len(values)),
            self.orthonormal(columns, len(values)),
        )
        stacked = (left * values) @ right.conj().T
        return self.unflat(stacked.reshape(rows, SIZE, columns).transpose(0, 2, 1))


def product(core, factors):
    for mode, factor in enumerate(factors):
        core = np.moveaxis(np.tensordot(factor, core, (1, mode)), 0, mode)
    return core


def dense_cross(flat, sets):
    """The paper's Tucker-cross formula with NumPy's pseudoinverse, in Euclidean coordinates."""
    factors = []
    for mode, chosen in enumerate(sets):
        wanted = [range(flat.shape[k]) if k == mode else other for k, other in enumerate(sets)]
        rows = np.moveaxis(flat[np.ix_(*wanted)], mode, -1).reshape(-1, flat.shape[mode])
        factors.append((np.linalg.pinv(rows[:, list(chosen)], 1e-13) @ rows).T)
    return product(flat[np.ix_(*sets)], factors)
