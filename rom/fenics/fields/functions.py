"""Dof vectors as DOLFINx Functions, in whatever numbering the target space has."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any
from weakref import WeakKeyDictionary

import dolfinx
import numpy as np

from rom.errors import InputError
from rom.fenics.fields.evaluation import evaluation, pull
from rom.fenics.fields.matching import Match, match
from rom.fenics.fields.space import Layout, layout_of
from rom.problem.dolfinx_internals import cell_nodes
from rom.problem.elements import orientation_matrices
from rom.problem.finite_elements import cell_dofs, cell_orientations, element_data
from rom.problem.space import Space

#: Sets a Function from a real dof vector in the model's numbering.
Filler = Callable[[Any, np.ndarray], None]

Renumbering = Callable[[np.ndarray], np.ndarray]

#: A model keeps its maps to this many spaces. Each holds a mesh, and MPI has few communicators.
_MOST_KEPT = 4
_KEPT: WeakKeyDictionary[Layout, deque[tuple[Any, Renumbering]]] = WeakKeyDictionary()


def new_function(V: Any, values: np.ndarray, name: str) -> Any:
    """A Function with these dofs, which are in the numbering of `V`."""
    dtype = V.mesh.geometry.x.dtype
    if np.iscomplexobj(values) or np.issubdtype(dolfinx.default_scalar_type, np.complexfloating):
        dtype = np.result_type(dtype, np.complex64)
    function = dolfinx.fem.Function(V, name=name, dtype=dtype)
    function.x.array[:] = values
    return function


def renumbering(
    space: Space | None, size: int, V: Any, *, moved: np.ndarray | None = None
) -> Renumbering:
    """The map from a model's dof vectors to those of `V`, a space on the same mesh.

    With the model's element, and cells that list their nodes in the same order, the dofs are
    only moved. Any other space with the same fields is interpolated, cell by cell. If the model's
    mesh moves, give its present points as `moved`: that of `V` may then have any geometry.
    """
    if not isinstance(V, dolfinx.fem.FunctionSpace) or len(V.component()):
        raise InputError(f"Expected a whole or collapsed DOLFINx function space, not {V!r:.80}.")
    if space is None:
        count = len(dolfinx.fem.Function(V, dtype=V.mesh.geometry.x.dtype).x.array)
        if count != size:
            raise InputError(
                f"The model has {size:,} values, but the space has {count:,} dofs. "
                "Use the space that the solver used."
            )
        return np.array
    layout = layout_of(space, size)
    kept = _KEPT.setdefault(layout, deque(maxlen=_MOST_KEPT))
    if known := next((convert for own, convert in kept if own is V), None):
        return known
    found = match(layout, V.mesh, moved)
    aligned = all(V.mesh.comm.allgather(np.array_equal(found.nodes, cell_nodes(V.mesh))))
    # The map holds a copy of the layout, or it would keep its own key alive.
    if aligned and _has_element(V, space):
        fill = _mover(layout.placed(layout.points), found.cells, V)
    else:
        _check_shapes(layout, V)
        fill = _interpolator(layout.placed(layout.points.copy()), found, V)
    work = dolfinx.fem.Function(V, dtype=V.mesh.geometry.x.dtype)

    def real(dofs: np.ndarray) -> np.ndarray:
        fill(work, dofs)
        return work.x.array.copy()

    def convert(dofs: np.ndarray) -> np.ndarray:
        return real(dofs.real) + 1j * real(dofs.imag) if np.iscomplexobj(dofs) else real(dofs)

    kept.append((V, convert))
    return convert


def _has_element(V: Any, space: Space) -> bool:
    try:
        return element_data(V.ufl_element()) == space.description["element"]
    except NotImplementedError:
        return False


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


def _check_shapes(layout: Layout, V: Any) -> None:
    shapes = [tuple(part.value_shape) for part in _unmixed_spaces(V)]
    ours = [tuple(part.value_shape) for part in _unmixed_spaces(layout.function_space)]
    if shapes != ours:
        raise InputError(
            f"The model has fields with the value shapes {ours}, but the space has {shapes}. "
            "Use a space like the one that the model was built on."
        )


def _interpolator(layout: Layout, found: Match, V: Any) -> Filler:
    """It moves the points of `layout` to wherever those of `V` lie at each call."""
    parts, gdim = list(_unmixed_spaces(V)), layout.points.shape[1]
    nodes = layout.cells[found.cells]
    matrices: dict[int, Any] = {}

    def values(index: int, x: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        if index not in matrices:  # DOLFINx lists the points of one cell after another
            owners = np.repeat(found.cells, x.shape[1] // max(1, len(found.cells)))
            places = pull(layout, owners, x[:gdim].T.astype(float))
            matrices[index] = evaluation(layout, layout.fields[index], places)
        width = int(np.prod(parts[index].value_shape))
        return (matrices[index] @ dofs).reshape(x.shape[1], width).T

    def fill(function: Any, dofs: np.ndarray) -> None:
        theirs = V.mesh.geometry.x[found.nodes, :gdim]
        if not np.array_equal(layout.points[nodes], theirs):
            layout.points[nodes] = theirs
            matrices.clear()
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
