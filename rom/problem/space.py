"""Finite element spaces as plain data, so that a model keeps them without DOLFINx."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

#: A mesh that is moved and moved back ends within this many roundings of where it was.
_ROUNDINGS = 100


@dataclass(frozen=True, eq=False)
class Space:
    """The mesh, element and dof layout of a solution. `describe` fills it.

    Attributes:
        description: What JSON can hold, such as the element and the names of the fields.
        arrays: Numeric arrays, such as the mesh's points and cells and the dof map.
    """

    description: Mapping[str, Any]
    arrays: Mapping[str, np.ndarray]

    @property
    def width(self) -> float:
        """The shortest side of the mesh's bounding box."""
        sides = np.ptp(self.arrays["points"], axis=0)
        return float(sides[sides > 0].min(initial=np.inf))


@dataclass(frozen=True, eq=False)
class Block:
    """One array or Function of a solver's result.

    Attributes:
        name: Its key, or the Function's name.
        shape: That of its values. They lie among all values in C order, from `start` on.
        space: The space of a Function, if that can be described.
        nodes: Where `space.arrays["points"]` starts among the coordinates of all meshes. Functions
            on one mesh have the same.
    """

    name: str
    shape: tuple[int, ...]
    start: int = 0
    space: Space | None = None
    nodes: int = 0

    @property
    def values(self) -> slice:
        """Where it lies among all values."""
        return slice(self.start, self.start + math.prod(self.shape))

    def placed(self, coordinates: np.ndarray) -> "Block":
        """The block with its mesh where these coordinates of all meshes put it."""
        if self.space is None:
            return self
        old = self.space.arrays["points"]
        points = coordinates[self.nodes : self.nodes + old.size].reshape(old.shape)
        space = Space(self.space.description, {**self.space.arrays, "points": points})
        return replace(self, space=space)


def shape_of(blocks: tuple[Block, ...], length: int) -> tuple[int, ...]:
    """The shape of the values at one time: that of a lone array, or else one row of them."""
    return blocks[0].shape if len(blocks) == 1 else (length,)


def displacement(points: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """How far the coordinates of meshes have moved. Rounding counts as not at all."""
    moved = points - reference
    slack = _ROUNDINGS * np.finfo(float).eps * abs(reference).max()
    return moved if abs(moved).max() > slack else np.zeros_like(moved)
