"""Dof vectors as DOLFINx Functions, in whatever numbering the target space has."""

from collections.abc import Callable, Iterator
from typing import Any

import dolfinx
import numpy as np
from scipy.spatial import KDTree

from rom.errors import InputError
from rom.fenics.fields.evaluation import evaluation, pull
from rom.fenics.fields.space import Layout, layout_of
from rom.problem.dolfinx_internals import cell_nodes
from rom.problem.elements import orientation_matrices
from rom.problem.finite_elements import cell_dofs, cell_orientations, element_data
from rom.problem.space import Space

#: Sets a Function from a real dof vector in the model's numbering.
Filler = Callable[[Any, np.ndarray], None]

#: Two nodes are the same up to this fraction of their cell's size, as after a text file.
_SAME = 1e-3


def as_function(space: Space | None, dofs: np.ndarray, V: Any = None) -> Any:
    """A new Function with a model's dof vector, on `V` or else on the model's own space."""
    name = "u"
    if space is not None:
        layout = layout_of(space, len(dofs))
        V = layout.function_space if V is None else V
        name = layout.fields[0].name if len(layout.fields) == 1 else name
    values = renumbering(space, len(dofs), V)(dofs)
    dtype = V.mesh.geometry.x.dtype
    if np.iscomplexobj(values) or np.issubdtype(dolfinx.default_scalar_type, np.complexfloating):
        dtype = np.result_type(dtype, np.complex64)
    function = dolfinx.fem.Function(V, name=name, dtype=dtype)
    function.x.array[:] = values
    return function


def renumbering(space: Space | None, size: int, V: Any) -> Callable[[np.ndarray], np.ndarray]:
    """The map from a model's dof vectors to those of `V`, a space on the same mesh.

    With the model's element, and cells that list their nodes in the same order, the dofs are
    only moved. Any other space with the same fields is interpolated, cell by cell.
    """
    if not isinstance(V, dolfinx.fem.FunctionSpace) or len(V.component()):
        raise InputError(f"Expected a whole or collapsed DOLFINx function space, not {V!r:.80}.")
    work = dolfinx.fem.Function(V, dtype=V.mesh.geometry.x.dtype)
    if space is None:
        if len(work.x.array) != size:
            raise InputError(
                f"The model has {size:,} values, but the space has {len(work.x.array):,} dofs. "
                "Use the space that the solver used."
            )
        return np.array
    layout = layout_of(space, size)
    cells, aligned = _matching_cells(layout, V.mesh)
    same = aligned and _has_element(V, space)
    fill = _mover(layout, cells, V) if same else _interpolator(layout, cells, V)

    def convert(dofs: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(dofs):
            return convert(dofs.real) + 1j * convert(dofs.imag)
        fill(work, dofs)
        return work.x.array.copy()

    return convert


def _has_element(V: Any, space: Space) -> bool:
    try:
        return element_data(V.ufl_element()) == space.description["element"]
    except NotImplementedError:
        return False


def _matching_cells(layout: Layout, mesh: Any) -> tuple[np.ndarray, bool]:
    """The model's cell for each cell of `mesh`, and whether all list their nodes alike."""
    theirs = mesh.geometry.x[:, : mesh.geometry.dim][cell_nodes(mesh)]
    ours = layout.points[layout.cells]
    count = mesh.topology.index_map(mesh.topology.dim).size_global
    fault = "The space is on another mesh than the model"
    remedy = "Use the mesh that the model was built on, or model.function(mu).function_space."
    if mesh.basix_cell() != layout.cell or (count, *theirs.shape[1:]) != ours.shape:
        raise InputError(
            f"{fault}: {count:,} {mesh.basix_cell().name} cells of {theirs.shape[1]} nodes in "
            f"{theirs.shape[2]}D, not {len(ours):,} {layout.cell.name} cells of {ours.shape[1]} "
            f"nodes in {ours.shape[2]}D. {remedy}"
        )
    cells = KDTree(ours.mean(axis=1)).query(theirs.mean(axis=1))[1]
    ours = ours[cells]
    slack = _SAME * np.ptp(ours, axis=1).max(axis=1)[:, None, None]
    if (abs(np.sort(ours, axis=1) - np.sort(theirs, axis=1)) > slack).any():
        raise InputError(f"{fault}: its cells lie elsewhere. {remedy}")
    return cells, bool((abs(ours - theirs) <= slack).all())


def _mover(layout: Layout, cells: np.ndarray, V: Any) -> Filler:
    source, target = layout.dofmap[cells], cell_dofs(V)
    before, after = layout.orientations[cells], cell_orientations(V)
    turned = np.flatnonzero(before != after)
    ends = np.cumsum([field.element.dim for field in layout.fields])[:-1]

    def fill(function: Any, dofs: np.ndarray) -> None:
        local = dofs[source].astype(float)
        for field, part in zip(layout.fields, np.split(local, ends, axis=1), strict=True):
            # Through the reference cell, in which edges and faces have one fixed direction.
            blocks = part[turned].reshape(len(turned), *_block_layout(field.element))
            for rows, matrix in orientation_matrices(field.element, before[turned]):
                blocks[rows] = matrix.T @ blocks[rows]
            for rows, matrix in orientation_matrices(field.element, after[turned]):
                blocks[rows] = np.linalg.inv(matrix).T @ blocks[rows]
            part[turned] = blocks.reshape(len(turned), field.element.dim)
        function.x.array[target] = local

    return fill


def _block_layout(element: Any) -> tuple[int, int]:
    return element.dim // element.block_size, element.block_size


def _interpolator(layout: Layout, cells: np.ndarray, V: Any) -> Filler:
    parts = list(_unmixed_spaces(V))
    shapes = [tuple(part.value_shape) for part in parts]
    ours = [tuple(part.value_shape) for part in _unmixed_spaces(layout.function_space)]
    if shapes != ours:
        raise InputError(
            f"The model has fields with the value shapes {ours}, but the space has {shapes}. "
            "Use a space like the one that the model was built on."
        )
    matrices: dict[int, Any] = {}

    def values(index: int, x: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        if index not in matrices:  # DOLFINx lists the points of one cell after another
            owners = np.repeat(cells, x.shape[1] // max(1, len(cells)))
            places = pull(layout, owners, x[: layout.points.shape[1]].T.astype(float))
            matrices[index] = evaluation(layout, layout.fields[index], places)
        return (matrices[index] @ dofs).reshape(x.shape[1], int(np.prod(shapes[index]))).T

    def fill(function: Any, dofs: np.ndarray) -> None:
        for index, part in enumerate(parts):
            target = dolfinx.fem.Function(part, function.x, dtype=function.dtype)
            target.interpolate(lambda x, index=index: values(index, x, dofs))

    return fill


def _unmixed_spaces(V: Any) -> Iterator[Any]:
    if V.ufl_element().is_mixed:
        for index in range(V.num_sub_spaces):
            yield from _unmixed_spaces(V.sub(index))
    else:
        yield V
