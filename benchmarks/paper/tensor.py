"""A tabulated tensor, and cheap errors of its approximations over the whole grid."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from benchmarks.paper.cases import Case, problem_of
from benchmarks.paper.exact import read_slabs, slab_files
from benchmarks.paper.solving import Cost, Map
from benchmarks.paper.surrogate import Surrogate, load_surrogate, surrogate_file
from rom.hilbert.matrices import mode_rows
from rom.hilbert.tensors import Tucker, mode_svd, multiply

#: Errors are measured against an HOSVD that drops this relative amount in each mode.
_COMPRESSION = 1e-7


@dataclass(frozen=True)
class Origin:
    """How a tensor was made.

    Attributes:
        case: Which tensor.
        mode: "exact" or "quick".
        error: Its relative ℓ2(H¹) distance from `checks` direct solves, projection included.
        checks: The number of those solves.
        cost: The solves that gave the entries.
    """

    case: Case
    mode: str
    error: float
    checks: int
    cost: Cost


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Every entry, as coordinates (n, n, n, r) in `basis` (r, N), which is orthonormal in H¹."""

    array: np.ndarray
    basis: np.ndarray
    origin: Origin

    def hosvd_error(self, ranks: tuple[int, ...]) -> float:
        """The relative error of the truncated HOSVD: what lies outside a corner of its core."""
        outside = self._energy.copy()
        outside[tuple(map(slice, ranks))] = 0
        return float(np.sqrt(outside.sum() / self._energy.sum()))

    def error(self, approximation: Tucker) -> float:
        """The relative ℓ2(H¹) error, split into the parts within and outside the factors' span."""
        spans, triangles = zip(*map(np.linalg.qr, approximation.factors), strict=True)
        overlaps = [q.T @ u for q, u in zip(spans, self._hosvd.factors, strict=True)]
        projected, total = multiply(self._hosvd.core, overlaps), self._energy.sum()
        within = np.linalg.norm(projected - multiply(approximation.core, triangles)) ** 2
        return float(np.sqrt((within + max(total - np.linalg.norm(projected) ** 2, 0)) / total))

    @cached_property
    def _hosvd(self) -> Tucker:
        factors = tuple(self._leading_vectors(mode) for mode in range(3))
        return Tucker(multiply(self.array, [factor.T for factor in factors]), factors)

    @cached_property
    def _energy(self) -> np.ndarray:
        return np.einsum("ijkl,ijkl->ijk", self._hosvd.core, self._hosvd.core)

    def _leading_vectors(self, mode: int) -> np.ndarray:
        """The singular vectors of a mode, from triangular factors of one fibre bundle at a time."""
        planes = np.moveaxis(self.array, mode, 2)
        bundles = (bundle for plane in planes for bundle in np.array_split(plane, len(plane) // 2))
        triangles = [np.linalg.qr(mode_rows(bundle, 1).T, mode="r") for bundle in bundles]
        vectors, values = mode_svd(np.concatenate(triangles), 1)
        tails = np.sqrt(np.cumsum(values[::-1] ** 2)[::-1])
        return vectors[:, tails > _COMPRESSION * tails[0]]


def tabulate(case: Case, mode: str, cache: Path, apply: Map) -> Tabulated:
    """The tensor of a case: every entry solved ("exact"), or from the surrogate ("quick")."""
    path = surrogate_file(case, cache, apply)
    surrogate = load_surrogate(path)
    if mode == "exact":
        array, cost = read_slabs(slab_files(case, path, apply))
    else:
        array, cost = surrogate.tucker.full(), surrogate.cost
    error = _checked_error(case, array, surrogate)
    return Tabulated(
        array, surrogate.basis, Origin(case, mode, error, len(surrogate.check_dofs), cost)
    )


def _checked_error(case: Case, array: np.ndarray, surrogate: Surrogate) -> float:
    gram, solved = problem_of(case).gram, surrogate.check_dofs
    difference = array[tuple(surrogate.check_indices.T)] @ surrogate.basis - solved
    error, norm = (
        surrogate.check_weights @ (v * (v @ gram)).sum(axis=1) for v in (difference, solved)
    )
    return float(np.sqrt(error / norm))
