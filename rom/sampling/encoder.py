"""Turning snapshots into coordinates, in a basis that suits what the solver returns."""

from dataclasses import replace
from typing import Any

import numpy as np

from rom.errors import warn
from rom.hilbert.fields import FieldBasis
from rom.hilbert.span import Trajectory, Values
from rom.hilbert.trajectories import TrajectoryBasis
from rom.problem.contract import Snapshot, Structure, first_points
from rom.problem.problem import Problem
from rom.problem.space import displacement

#: The shares of `tol` that the compression of trajectories takes: of each alone, as it is stored,
#: and of all together. The first leaves room for a small variation, and for a tighter run.
_OWN_SHARE, _JOINT_SHARE = 1e-3, 0.1
#: Stands in for `tol` in a run without one.
_DEFAULT_TOL = 1e-5
#: Compression is poor if, after the first solves, this share of all steps has added a vector...
_FIRST_SOLVES, _POOR_SHARE = 4, 0.5
#: ...and that matters once the vectors hold this many numbers, which are 32 MB.
_NOTABLE_NUMBERS = 2**22


class Encoder:
    """Holds the basis. That of a black box gets its parts when a solve has shown them.

    Args:
        problem: The problem.
        structure: That of the solutions, if it is known.
        accuracy: The relative error of the best solves.
        tol: The tolerance of the run, if it has one.
        geometry: Whether snapshots come with the points of their meshes.

    Attributes:
        structure: The structure, if it is known. Its `points` are those of the first snapshot.
        wanted: The accuracy to ask of a solve.
        accuracy: The relative error that the basis adds.
    """

    def __init__(
        self,
        problem: Problem,
        structure: Structure | None,
        accuracy: float,
        tol: float | None,
        geometry: bool,
    ) -> None:
        self._gram, self.geometry = problem.gram, geometry
        kind: type[FieldBasis] = FieldBasis
        self.wanted, self.accuracy = accuracy, 0.0
        self._solves, self._steps, self._warned = 0, 0, False
        if problem._times is not None:
            self._steps = len(problem._times)
            kind, self.accuracy = TrajectoryBasis, _JOINT_SHARE * (tol or _DEFAULT_TOL)
            self.wanted = max(accuracy, _OWN_SHARE * (tol or _DEFAULT_TOL))
        self.structure: Structure | None = None
        self.basis = kind(None, max(accuracy, self.accuracy))
        if structure is not None:
            self._arrange(structure)

    def lies_elsewhere(self, structure: Structure, first: Snapshot) -> bool:
        """Whether `structure` has a Gram matrix from another geometry than this snapshot's."""
        if structure.gram is None or structure.points is None or first.points is None:
            return False
        return bool(displacement(first_points(first.points), structure.points).any())

    def start(self, structure: Structure, first: Snapshot) -> None:
        """Arrange the basis on the first snapshot's geometry, which no worker or store changes."""
        if structure.points is not None and first.points is not None:
            points = first_points(first.points)
            blocks = tuple(block.placed(points) for block in structure.blocks)
            structure = replace(structure, blocks=blocks, points=points)
        self._arrange(structure)

    def add(self, snapshots: list[Snapshot], solutions: bool) -> np.ndarray:
        """The coordinates of a block of snapshots. The list is emptied, which frees them early."""
        motions = [self._motion(snapshot.points) for snapshot in snapshots]
        if isinstance(self.basis, TrajectoryBasis):
            found = self.basis.add(snapshots.pop().values, solutions=solutions, motion=motions[0])
            self._watch_growth()
            return found
        values, motion = np.array([snapshot.values for snapshot in snapshots]), None
        snapshots.clear()
        if moved := [own for own in motions if isinstance(own, np.ndarray)]:
            motion = np.array([0 * moved[0] if own is None else own for own in motions])
        return self.basis.add(values, solutions=solutions, motion=motion)

    def _watch_growth(self) -> None:
        """Tell once, and early, if the spatial basis grows like the steps times the solves."""
        self._solves += 1
        vectors = max(part.basis.rank for part in self.basis.parts)
        grows = self._solves >= _FIRST_SOLVES and vectors > _POOR_SHARE * self._solves * self._steps
        if grows and vectors * self.basis.size > _NOTABLE_NUMBERS and not self._warned:
            self._warned = True
            warn(
                f"The trajectories hardly compress: {self._solves} solves of {self._steps:,} times "
                f"need {vectors:,} spatial vectors, so time and memory will grow. If the solver "
                f"is iterative, tighten it to about {self.wanted:.0e}. Otherwise list fewer times."
            )

    def _arrange(self, structure: Structure) -> None:
        self.structure, gram = structure, structure.gram if self._gram is None else self._gram
        meshed = self.geometry and structure.points is not None
        self.basis.arrange(gram, structure.partition(meshed))

    def _motion(self, points: Values | None) -> Any:
        """The displacement from the first snapshot's geometry, or None if there is none."""
        if points is None or not self.basis.parts[-1].is_motion:
            return None
        assert self.structure is not None and self.structure.points is not None
        moved = displacement(first_points(points), self.structure.points)
        if not isinstance(points, Trajectory):
            return moved if moved.any() else None
        vectors = np.vstack([moved, points.vectors[1:]])
        return Trajectory(points.weights, vectors) if vectors.any() else None
