"""Catching a changed black-box solver, by solving one stored point again."""

from collections.abc import Callable

import numpy as np

from rom.errors import InputError
from rom.problem.parameters import Box
from rom.sampling.store import Store

#: Above what iterative solvers usually leave, and far below the tolerances of models.
_AGREEMENT = 1e-6


def recheck(
    store: Store, box: Box, batch: np.ndarray, solve: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray | None:
    """Refuse the store unless `solve` reproduces a snapshot, and return the point tried."""
    wanted = {point.tobytes() for point in batch}
    points = sorted(
        store.points(), key=lambda p: (_telling(box, p), p.tobytes() in wanted), reverse=True
    )
    if not points:
        return None
    point = next((p for p in points if np.any(store.get(p))), points[0])
    stored, fresh = np.asarray(store.get(point)), solve(point)
    if len(fresh) != len(stored):
        fault = f"has {len(fresh):,} values, not {len(stored):,}"
    else:
        scale = max(abs(stored).max(), abs(fresh).max()) or 1.0
        old, new = stored / scale, fresh / scale
        change, size = np.linalg.norm(new - old), max(np.linalg.norm(old), np.linalg.norm(new))
        if change <= _AGREEMENT * size:
            return point
        fault = f"differs from the stored one by {change / size:.1e}, relatively"
    raise InputError(
        f"The store {store.path} belongs to another solver: the solution at {box.label(point)} "
        f"{fault}. Give another path for the store. If the solver is unchanged, make it "
        f"repeatable to {_AGREEMENT:g}."
    )


def _telling(box: Box, point: np.ndarray) -> int:
    """Rate a point. A changed term may vanish at the ends and the centre of a range."""
    if (point < box.low).any() or (point > box.high).any():
        return -1
    halves = 2 * box.to_unit(point)
    return int((abs(halves - halves.round()) > 1e-6).sum())
