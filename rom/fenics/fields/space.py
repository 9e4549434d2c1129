"""The finite element space of a model, made again from its plain data."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from rom.errors import InputError
from rom.problem.elements import make_element
from rom.problem.finite_elements import field_names, unmixed
from rom.problem.space import Block, Space


class Field(NamedTuple):
    """One part of a mixed element, with its columns (cells, n) of the dof map."""

    name: str
    element: Any
    dofmap: np.ndarray


class Layout:
    """A `Space` that has been checked, with its elements made again.

    Attributes:
        size: The length of a dof vector.
        geometry: The scalar Basix element that maps the reference cell to each cell.
    """

    def __init__(self, space: Space) -> None:
        description, arrays = space.description, space.arrays
        self.cell = basix.CellType[description["cell"]]
        self.geometry = make_element(description["geometry"], self.cell).basix_element
        self.element = make_element(description["element"], self.cell)
        self.points = np.ascontiguousarray(arrays["points"], dtype=np.float64)
        self.cells, self.dofmap = arrays["cells"], arrays["dofmap"]
        self.orientations = np.ascontiguousarray(arrays["orientations"], dtype=np.uint32)
        self.size = int(self.dofmap.max()) + 1
        self.tdim = len(basix.topology(self.cell)) - 1
        self._check()
        parts = list(unmixed(self.element))
        columns = np.split(self.dofmap, np.cumsum([part.dim for part in parts])[:-1], axis=1)
        names = field_names(description["names"], self.element)
        self.fields = [Field(*field) for field in zip(names, parts, columns, strict=True)]

    def _check(self) -> None:
        """DOLFINx trusts its arrays, and would crash on those of a damaged file."""
        count = len(self.cells)
        shapes = (self.cells.shape, self.dofmap.shape, self.orientations.shape)
        if shapes != ((count, self.geometry.dim), (count, self.element.dim), (count,)):
            raise ValueError("its arrays do not fit its elements")
        if self.points.ndim != 2 or not self.tdim <= self.points.shape[1] <= 3:
            raise ValueError("its points do not fit its cells")
        if not np.isfinite(self.points).all():
            raise ValueError("a point is not finite")
        for indices, end in ((self.cells, len(self.points)), (self.dofmap, self.size)):
            if indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= end:
                raise ValueError("an index is out of range")
        if not np.diff(np.sort(self.cells, axis=1), axis=1).all():
            raise ValueError("a cell repeats a point")

    def placed(self, points: np.ndarray) -> "Layout":
        """The same cells and dofs, with the mesh's points elsewhere."""
        other = copy.copy(self)
        other.points = points
        for name in ("mesh", "function_space"):
            vars(other).pop(name, None)
        return other

    def share_mesh(self, other: "Layout") -> None:
        """Take the other's `mesh` if it is the same, so that their Functions can meet in a form."""
        same = np.array_equal(self.cells, other.cells) and np.array_equal(self.points, other.points)
        if same and vars(self).get("mesh") is not other.mesh:
            self.mesh = other.mesh
            vars(self).pop("function_space", None)

    @cached_property
    def mesh(self) -> Any:
        """The mesh in this process alone. Its `original_cell_index` refers to `cells`."""
        scalar = basix.ufl.wrap_element(self.geometry)
        domain = ufl.Mesh(basix.ufl.blocked_element(scalar, (self.points.shape[1],)))
        cells = np.ascontiguousarray(self.cells, dtype=np.int64)
        branching: Any = {"max_facet_to_cell_links": None}  # such as a network of pipes
        return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, domain, self.points, **branching)

    @cached_property
    def function_space(self) -> Any:
        """The space on `mesh`, in whichever numbering DOLFINx chooses."""
        return dolfinx.fem.functionspace(self.mesh, self.element)


# One mesh for each model, however often it is asked for: MPI has few communicators.
_LAYOUTS: WeakKeyDictionary[Space, Layout] = WeakKeyDictionary()


def layout_of(space: Space, size: int) -> Layout:
    """Read the space of a model whose dof vectors have the length `size`."""
    try:
        if space not in _LAYOUTS:
            _LAYOUTS[space] = Layout(space)
        if _LAYOUTS[space].size != size:
            raise ValueError(f"it has {_LAYOUTS[space].size:,} dofs, and the model {size:,}")
    except (ArithmeticError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"The model's finite element space cannot be read ({type(error).__name__}: {error}). "
            "The file is damaged, or from another version of DOLFINx. Build the model again."
        ) from error
    return _LAYOUTS[space]


def layouts_of(blocks: Sequence[Block]) -> list[Layout | None]:
    """The layout of each block that has a space. Blocks on one mesh share their `mesh`."""
    layouts = [layout_of(b.space, math.prod(b.shape)) if b.space else None for b in blocks]
    hosts: dict[int, Layout] = {}
    for block, layout in zip(blocks, layouts, strict=True):
        if layout and hosts.setdefault(block.nodes, layout) is not layout:
            layout.share_mesh(hosts[block.nodes])
    return layouts
