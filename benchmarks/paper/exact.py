"""Solving every entry of a tensor, in slabs that go to disk as they are finished."""

import hashlib
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.paper.cases import Case, problem_of
from benchmarks.paper.solving import Cost, Map, save, solve_path, stopwatch
from benchmarks.paper.surrogate import load_surrogate
from rom.cross.grid import snake
from rom.hilbert.tensors import multiply


def slab_files(case: Case, surrogate: Path, apply: Map) -> list[Path]:
    """One file for each index of the first mode. Those that the cache lacks are solved."""
    # A slab holds coordinates, which mean nothing in the basis of another surrogate.
    digest = hashlib.sha256(load_surrogate(surrogate).basis.tobytes()).hexdigest()[:8]
    paths = [surrogate.parent / f"exact-{digest}" / f"{i}.npz" for i in range(case.grid)]
    missing = [path for path in paths if not path.exists()]
    list(apply(partial(_solve_slab, case, surrogate), missing, f"{case.name}: every entry"))
    return paths


def read_slabs(paths: list[Path]) -> tuple[np.ndarray, Cost]:
    """The whole tensor in coordinates, and what it cost over all the runs that made it."""
    array, cost = np.empty(0), Cost()
    for i, path in enumerate(paths):
        with np.load(path) as file:
            slab = file["slab"]
            cost += Cost.from_array(file["cost"])
        if not i:
            array = np.empty((len(paths), *slab.shape))
        array[i] = slab
    return array, cost


def _solve_slab(case: Case, surrogate_path: Path, path: Path) -> None:
    """Solve each entry to convergence. The surrogate only supplies the starting guess."""
    cost, index = stopwatch(), int(path.stem)
    surrogate = load_surrogate(surrogate_path)
    first, *others = surrogate.tucker.factors
    slab = multiply(surrogate.tucker.core, [first[[index]], *others])[0]
    projector = problem_of(case).gram @ surrogate.basis.T
    for places in np.array_split(snake(case.shape[1:]), max(case.grid // 8, 1)):
        where = tuple(places.T)
        indices = np.insert(places, 0, index, axis=1)
        slab[where] = solve_path(case, indices, slab[where] @ surrogate.basis) @ projector
    save(path, slab=slab, cost=cost(case.grid**2).as_array())
