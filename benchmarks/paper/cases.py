"""The tensors of the paper, and the sizes at which they are studied."""

import hashlib
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

import meshes

#: The relative accuracy of every solve that a tensor is made from.
SOLVE_RTOL = 1e-7


@dataclass(frozen=True)
class Case:
    """The solutions of one discrete PDE on a uniform grid of its three parameters.

    Attributes:
        equation: "stokes" or "monge-ampere".
        variant: The viscosity law, or the boundary condition.
        divisions: For Monge–Ampère, the n of `meshes.square(n)`.
        quadrature: The degree of the rule in the cells (Stokes) or for the source.
        grid: The number of nodes of each parameter.
        dimension: The size of the spatial basis on which the entries are projected.
        fibres: The number of whole fibres of each mode from which the surrogate learns it.
        tail: The relative error that the surrogate aims at in each mode.
        checks: The number of direct solves that the tensor is compared with.
    """

    equation: str
    variant: str
    divisions: int
    quadrature: int
    grid: int
    dimension: int
    fibres: int
    tail: float
    checks: int = 250

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of the tensor."""
        return (self.grid,) * 3

    @property
    def elements(self) -> int:
        """The number of triangles of the square."""
        return 2 * self.divisions**2

    @property
    def name(self) -> str:
        """A label for people."""
        mesh = "dolphin" if self.equation == "stokes" else self.elements
        return f"{self.equation}-{self.variant}-{mesh}"

    @property
    def key(self) -> str:
        """A folder name that changes with any setting."""
        return f"{self.name}-{hashlib.sha256(repr((self, SOLVE_RTOL)).encode()).hexdigest()[:8]}"

    def points(self, indices: np.ndarray) -> np.ndarray:
        """The parameter values at multi-indices (m, 3) of the grid."""
        return problem_of(self).parameters.from_unit(indices / (self.grid - 1))


@lru_cache(maxsize=2)
def problem_of(case: Case, rtol: float = SOLVE_RTOL) -> Any:
    """The case's problem, set up once in each process."""
    from problems import MongeAmpere, NonlinearStokes

    options: dict[str, Any] = {"quadrature": case.quadrature, "rtol": rtol}
    if case.equation == "stokes":
        return NonlinearStokes(meshes.dolphin(), law=case.variant, **options)
    return MongeAmpere(meshes.square(case.divisions), boundary=case.variant, **options)


@dataclass(frozen=True)
class Scale:
    """The sizes of a whole reproduction.

    Attributes:
        stokes: The tensor of the first table and of the study of the options.
        monge_ampere: The tensor of the second table.
        divisions: The four meshes of the other tables, from coarse to fine.
        seeds: The number of TuckerABC runs behind a row of a table.
        runs: The same for a curve of the study.
    """

    stokes: Case
    monge_ampere: Case
    divisions: tuple[int, ...]
    seeds: int
    runs: int

    @property
    def refinements(self) -> list[Case]:
        """Monge–Ampère on each mesh."""
        return [replace(self.monge_ampere, divisions=n) for n in self.divisions]


# The variants are those whose HOSVD errors match the published ones, not the printed equations.
PAPER = Scale(
    Case("stokes", "squared-norm", 0, 4, grid=64, dimension=100, fibres=16, tail=3e-7),
    Case("monge-ampere", "clamped", 25, 12, grid=50, dimension=800, fibres=24, tail=5e-6),
    divisions=(8, 16, 25, 32),
    seeds=10,
    runs=20,
)
TINY = Scale(
    replace(PAPER.stokes, grid=4, dimension=20, fibres=2, tail=1e-3, checks=8),
    replace(PAPER.monge_ampere, divisions=4, grid=7, dimension=50, fibres=4, tail=1e-2, checks=30),
    divisions=(2, 3, 4, 5),
    seeds=2,
    runs=2,
)
