"""A case as the peers see it: a map from the unit cube to short H-orthonormal coordinates."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from benchmarks.cases import Case
from rom.problem.parameters import Box, Parameter

# The peers get this basis for nothing. It only spares them arithmetic on whole solutions.
PILOT_SOLVES = 1024


def halton(count: int, dimension: int) -> np.ndarray:
    """A design whose every beginning is a design too."""
    return qmc.Halton(dimension, seed=0).random(count)


def pod(snapshots: np.ndarray, gram: np.ndarray, tol: float) -> np.ndarray:
    """H-orthonormal rows that span the snapshots, but for singular values below `tol` (> 1e-7)."""
    squares, vectors = np.linalg.eigh(snapshots @ (gram @ snapshots.T))
    kept = squares > tol**2 * squares[-1]
    return (vectors[:, kept] / np.sqrt(squares[kept])).T[::-1] @ snapshots


@dataclass(frozen=True)
class View:
    """A case under one map of the unit cube to its parameters.

    Attributes:
        label: What to add to the name of a setting.
        case: The case.
        box: The map.
        dual: Takes dofs to coordinates, (N, r).
        expected: The coordinates of the test solutions.
        floor: The norm of the rest of the test solutions, which counts as error.
    """

    label: str
    case: Case
    box: Box
    dual: np.ndarray
    expected: np.ndarray
    floor: float

    @property
    def test_points(self) -> np.ndarray:
        return self.box.to_unit(self.case.points)

    def sample(self, unit: np.ndarray) -> np.ndarray:
        return self.case.solve(self.box.from_unit(unit)) @ self.dual

    def error(self, predicted: np.ndarray) -> float:
        """The true error of coordinates predicted at the test points."""
        norms = [
            np.hypot(np.linalg.norm(x), self.floor)
            for x in (predicted - self.expected, self.expected)
        ]
        return float(np.nan_to_num(norms[0] / norms[1], nan=np.inf))


def views(case: Case) -> list[View]:
    """The case on its own scales and, where a range spans a decade, on log scales too."""
    box, gram = case.problem.parameters, case.problem.gram
    basis = pod(case.solve(box.from_unit(halton(PILOT_SOLVES, len(box)))), gram, 1e-6)
    dual = gram @ basis.T
    expected = case.solutions @ dual
    floor = case.norm(case.solutions - expected @ basis)
    scales = {name: "log" if 0 < 10 * p.low <= p.high else p.scale for name, p in box.items()}
    boxes = {"": box}
    if changed := [name for name in box if scales[name] != box[name].scale]:
        logs = Box({name: Parameter(p.low, p.high, scales[name]) for name, p in box.items()})
        boxes = {f", log of {', '.join(changed) if len(changed) < 4 else 'all'}": logs} | boxes
    return [View(label, case, box, dual, expected, floor) for label, box in boxes.items()]
