"""Point values of finite element functions, as sparse matrices that act on dof vectors."""

from typing import Any, NamedTuple

import basix
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from rom.fenics.fields.space import Field, Layout
from rom.problem.elements import orientation_matrices

#: Points that are handled together, which bounds the scratch memory.
_CHUNK = 8192
#: A point counts as inside a cell up to this fraction of the cell's size, which admits boundary
#: points that were typed with seven digits.
_SLACK = 1e-5


class Places(NamedTuple):
    """Points by their cell (n,) and their coordinates (n, tdim) in the reference cell."""

    cells: np.ndarray
    reference: np.ndarray


def push(layout: Layout, places: Places) -> tuple[np.ndarray, np.ndarray]:
    """The physical points (n, gdim), and the Jacobians (n, gdim, tdim) of their cells' maps."""
    table = layout.geometry.tabulate(1, places.reference)[..., 0]
    mapped = np.einsum("dpn,png->pgd", table, layout.points[layout.cells[places.cells]])
    return mapped[:, :, 0], mapped[:, :, 1:]


def pull(layout: Layout, cells: np.ndarray, points: np.ndarray) -> Places:
    """Find points (n, gdim) in the reference coordinates of their cells, by Newton's method."""
    reference = np.tile(basix.geometry(layout.cell).mean(axis=0), (len(cells), 1))
    active = np.arange(len(cells))
    for _ in range(20):
        if not active.size:
            break
        image, jacobian = push(layout, Places(cells[active], reference[active]))
        step = np.einsum("ptg,pg->pt", _inverse(jacobian), points[active] - image)
        moved = np.clip(reference[active] + step, -0.5, 1.5)  # a curved map folds further out
        change = abs(moved - reference[active]).max(axis=1)
        reference[active] = moved
        active = active[change > 1e-11]
    return Places(cells, reference)


def locate(layout: Layout, points: np.ndarray) -> Places:
    """Find points (n, gdim) in the mesh. The cell of a point outside it is -1."""
    nodes = layout.points[layout.cells]
    centres = nodes.mean(axis=1)
    radii = np.linalg.norm(nodes - centres[:, None], axis=2).max(axis=1)
    near = KDTree(points).query_ball_point(centres, 1.25 * radii)  # curved cells bulge
    cells = np.repeat(np.arange(len(near)), [len(found) for found in near])
    which = np.concatenate(near).astype(int)

    result = Places(np.full(len(points), -1), np.zeros((len(points), layout.tdim)))
    best = np.full(len(points), _SLACK)
    for start in range(0, len(cells), _CHUNK):
        point = which[start : start + _CHUNK]
        places = pull(layout, cells[start : start + _CHUNK], points[point])
        gap = np.linalg.norm(push(layout, places)[0] - points[point], axis=1)
        miss = np.maximum(_excess(layout.cell, places.reference), gap / radii[places.cells])
        np.minimum.at(best, point, miss)
        wins = np.flatnonzero(miss <= best[point])
        wins = wins[np.unique(point[wins], return_index=True)[1]]
        result.cells[point[wins]] = places.cells[wins]
        result.reference[point[wins]] = places.reference[wins]
    return result


def evaluation(layout: Layout, field: Field, places: Places) -> sparse.csr_array:
    """The matrix from a dof vector to a field's values: point by point, components within."""
    blocks = []
    for start in range(0, max(1, len(places.cells)), _CHUNK):
        part = Places(*(array[start : start + _CHUNK] for array in places))
        values = _basis_values(layout, field.element, part)
        dofs = field.dofmap[part.cells][:, None, :]
        if field.element.block_shape:
            blocked = dofs.reshape(len(dofs), values.shape[2], field.element.block_size)
            dofs = blocked.transpose(0, 2, 1)[:, _components(field.element)]
        values, dofs = np.broadcast_arrays(values, dofs)
        starts = np.arange(0, values.size + 1, values.shape[2])
        block = sparse.csr_array(
            (values.flatten(), dofs.flatten(), starts), (len(starts) - 1, layout.size)
        )
        block.eliminate_zeros()
        blocks.append(block)
    return sparse.csr_array(sparse.vstack(blocks))


def _basis_values(layout: Layout, element: Any, places: Places) -> np.ndarray:
    """The physical values (n, components, functions) of one block's basis functions."""
    if element.is_real:
        return np.ones((len(places.cells), 1, 1))
    basic = element.basix_element
    values = basic.tabulate(0, places.reference)[0]
    values[abs(values) < 1e-14] = 0  # at its node, a Lagrange function is then a single entry
    for rows, matrix in orientation_matrices(element, layout.orientations[places.cells]):
        values[rows] = matrix @ values[rows]
    if basic.map_type != basix.MapType.identity and len(values):
        jacobian = np.ascontiguousarray(push(layout, places)[1])
        if jacobian.shape[1] == jacobian.shape[2]:
            volume = np.linalg.det(jacobian)
        else:
            volume = np.sqrt(np.linalg.det(jacobian.transpose(0, 2, 1) @ jacobian))
        inverse = np.ascontiguousarray(_inverse(jacobian))
        values = basic.push_forward(np.ascontiguousarray(values), jacobian, volume, inverse)
    return values.transpose(0, 2, 1)


def _components(element: Any) -> np.ndarray:
    """The place in a block of each component. A symmetric tensor stores its lower triangle."""
    if not element.is_symmetric:
        return np.arange(element.block_size)
    column, row = np.sort(np.indices(element.block_shape), axis=0)
    return (row * (row + 1) // 2 + column).ravel()


def _inverse(jacobian: np.ndarray) -> np.ndarray:
    if jacobian.shape[1] == jacobian.shape[2] and np.linalg.det(jacobian).all():
        return np.linalg.inv(jacobian)
    return np.linalg.pinv(jacobian)


def _excess(cell: basix.CellType, reference: np.ndarray) -> np.ndarray:
    """How far points lie beyond the reference cell's facets; negative inside."""
    if reference.shape[1] == 1:
        return abs(reference[:, 0] - 0.5) - 0.5
    normals = basix.cell.facet_outward_normals(cell)
    corners = basix.geometry(cell)[[facet[0] for facet in basix.topology(cell)[-2]]]
    return (reference @ normals.T - (normals * corners).sum(axis=1)).max(axis=1)
