"""A tight surrogate of a tensor: interpolation from direct solves on a dense subgrid.

A few whole fibres show which nodes of a mode determine the others, and with which weights. Every
combination of those nodes is then solved. Neither symmetry nor a scaling law is used.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.paper.cases import Case, problem_of
from benchmarks.paper.solving import Cost, Map, save, solve_path, stopwatch
from rom.cross.abc import draw_entries
from rom.cross.grid import snake
from rom.hilbert.basis import Basis
from rom.hilbert.matrices import gram_schmidt, least_squares, mode_rows
from rom.hilbert.tensors import Tucker

#: The direct solves that check a tensor start from zero and are a hundred times as accurate.
_CHECK_RTOL = 1e-9


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The surrogate, its spatial basis, and independent solves to check a tensor with.

    Attributes:
        tucker: The entries, as coordinates in `basis`.
        basis: Orthonormal in H, shape (dimension, N).
        check_indices: Random grid entries, shape (checks, 3).
        check_weights: Their importance weights.
        check_dofs: The direct solves there.
        cost: All the solves.
    """

    tucker: Tucker
    basis: np.ndarray
    check_indices: np.ndarray
    check_weights: np.ndarray
    check_dofs: np.ndarray
    cost: Cost


def surrogate_file(case: Case, cache: Path, apply: Map) -> Path:
    """The file of the case's surrogate, which is made unless the cache has it."""
    path = cache / case.key / "surrogate.npz"
    if not path.exists():
        save(path, **_build(case, apply))
    return path


@lru_cache(maxsize=1)
def load_surrogate(path: Path) -> Surrogate:
    """Read the file of a surrogate."""
    with np.load(path) as file:
        tucker = Tucker(file["core"], tuple(file[f"factor{k}"] for k in range(3)))
        cost = Cost.from_array(file["cost"])
        return Surrogate(
            tucker, file["basis"], file["indices"], file["weights"], file["dofs"], cost
        )


def _build(case: Case, apply: Map) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    gram = problem_of(case).gram  # This also compiles the forms before any worker needs them.
    costs: list[Cost] = []

    def solve(paths: list[np.ndarray], label: str, direct: bool = False) -> np.ndarray:
        results = list(apply(partial(_solve, case, direct), paths, f"{case.name}: {label}"))
        costs.extend(cost for _, cost in results)
        return np.concatenate([dofs for dofs, _ in results])

    nodes, factors = [], []
    for mode in range(3):
        dofs = solve(_fibres(case, mode, rng), f"fibres of mode {mode + 1}")
        short = Basis(gram, case.tail / 10).add(dofs).reshape(case.fibres, case.grid, -1)
        chosen, factor = _interpolation(mode_rows(short, 1), case.tail)
        nodes.append(chosen)
        factors.append(factor)

    ranks = [len(chosen) for chosen in nodes]
    places = snake(ranks)
    indices = np.stack([chosen[p] for chosen, p in zip(nodes, places.T, strict=True)], axis=1)
    dofs = solve(np.array_split(indices, math.ceil(len(indices) / 1000)), "subgrid")
    basis = _leading_space(dofs, gram, case.dimension, rng)
    core = np.empty((*ranks, len(basis)))
    core[tuple(places.T)] = dofs @ (gram @ basis.T)

    indices, weights = draw_entries(Tucker(core, tuple(factors)), case.checks, rng)
    dofs = solve(np.array_split(indices, math.ceil(len(indices) / 25)), "checks", direct=True)
    return {
        "core": core,
        **{f"factor{k}": factor for k, factor in enumerate(factors)},
        "basis": basis,
        "indices": indices,
        "weights": weights,
        "dofs": dofs,
        "cost": sum(costs, Cost()).as_array(),
    }


def _solve(case: Case, direct: bool, indices: np.ndarray) -> tuple[np.ndarray, Cost]:
    cost = stopwatch()
    if direct:
        dofs = np.array([problem_of(case, _CHECK_RTOL).solve(p) for p in case.points(indices)])
    else:
        dofs = solve_path(case, indices)
    return dofs, cost(len(indices))


def _fibres(case: Case, mode: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Fibres whose other indices are spread evenly, from end to end, and paired at random."""
    spread = np.linspace(0, case.grid - 1, case.fibres).round().astype(int)
    anchors = np.stack([rng.permutation(spread) for _ in range(3)], axis=1)
    fibres = np.repeat(anchors[:, None], case.grid, axis=1)
    fibres[:, :, mode] = np.arange(case.grid)
    return list(fibres)


def _interpolation(rows: np.ndarray, tail: float) -> tuple[np.ndarray, np.ndarray]:
    """The fewest pivots that give all `rows` to the relative error `tail`, and the weights."""
    _, triangle, order = gram_schmidt(rows, 1e-15)
    remainders = np.sqrt(np.cumsum((triangle**2).sum(axis=1)[::-1])[::-1])
    count = np.count_nonzero(remainders > tail * remainders[0])
    if count > 0.75 * len(rows):  # So rough a mode has features that a few fibres do not show.
        return np.arange(len(rows)), np.eye(len(rows))
    chosen = np.sort(order[:count])
    return chosen, least_squares(rows[chosen], rows).T


def _leading_space(dofs: np.ndarray, gram: Any, size: int, rng: np.random.Generator) -> np.ndarray:
    """Close to the `size` leading POD modes of the rows of `dofs`, by subspace iteration."""
    mixtures = rng.standard_normal((len(dofs), min(size, len(dofs))))
    for last in (False, True):
        basis = Basis(gram, 1e-12)
        basis.add(mixtures.T @ dofs)
        vectors = basis.expand(np.eye(basis.rank))
        if not last:
            mixtures = np.linalg.qr(dofs @ (gram @ vectors.T))[0]
    return vectors[:size]
