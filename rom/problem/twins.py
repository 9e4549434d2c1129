"""Serial twins of distributed meshes and spaces. Importing this loads DOLFINx.

The leading rank makes a twin from the cells and nodes in the order of the mesh's source. So it has
the numbering that DOLFINx gives that mesh on one rank. All calls are collective.
"""

from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from scipy import sparse

from rom.errors import InputError
from rom.problem.dof_transfer import CellDofs, transfer_matrix
from rom.problem.dolfinx_internals import cell_nodes, cell_origins, collapsed, has_one_cell_type
from rom.problem.finite_elements import cell_dofs, cell_orientations
from rom.problem.ranks import Ranks

_ALONE = "Make it on MPI.COMM_SELF, so that each rank solves whole problems."


class MeshTwin:
    """A distributed mesh as a whole.

    Attributes:
        mesh: The twin, on the leading rank.
        cells: There, the global index of each of its cells in the distributed mesh.
    """

    def __init__(self, mesh: Any, ranks: Ranks) -> None:
        if not has_one_cell_type(mesh):
            raise InputError(f"A mesh with several cell types cannot be gathered. {_ALONE}")
        count, nodes = _owned_cells(mesh), mesh.geometry.index_map()
        cells, origins, node_origins, points = (
            _gathered(ranks, array)
            for array in (
                _global_indices(nodes)[cell_nodes(mesh)[:count]],
                cell_origins(mesh)[:count],
                np.asarray(mesh.geometry.input_global_indices)[: nodes.size_local],
                mesh.geometry.x[: nodes.size_local, : mesh.geometry.dim],
            )
        )
        if ranks.leads:
            order = np.argsort(node_origins, kind="stable")
            cells = np.argsort(order)[cells]
            if np.array_equal(np.sort(origins), np.arange(len(cells))):
                listed = np.argsort(origins)
            else:  # a submesh keeps the origins of its nodes alone
                listed = np.lexsort(np.sort(cells, axis=1).T[::-1])
            domain = ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element())
            # A mesh of lower dimension may branch, as a network of pipes does.
            solid = mesh.topology.dim == mesh.geometry.dim
            branching: Any = {} if solid else {"max_facet_to_cell_links": None}
            self.mesh = dolfinx.mesh.create_mesh(
                MPI.COMM_SELF, cells[listed], domain, points[order], **branching
            )
            self.cells = listed[self.mesh.topology.original_cell_index]
            self._nodes = order[self.mesh.geometry.input_global_indices]
        ranks.share()

    def follow(self, mesh: Any, ranks: Ranks) -> None:
        """Move the twin to where `mesh` lies now."""
        size, dimension = mesh.geometry.index_map().size_local, mesh.geometry.dim
        points = _gathered(ranks, mesh.geometry.x[:size, :dimension])
        if ranks.leads:
            self.mesh.geometry.x[:, :dimension] = points[self._nodes]


class SpaceTwin:
    """A distributed function space as a whole. A sub-space is collapsed.

    Attributes:
        V: The twin, on the leading rank.
    """

    def __init__(self, V: Any, mesh: MeshTwin, ranks: Ranks) -> None:
        own: tuple[Any, Any] = collapsed(V) if len(V.component()) else (V, slice(None))
        V, self._dofs = own
        blocks, size, count = V.dofmap.index_map, V.dofmap.index_map_bs, _owned_cells(V.mesh)
        self._owned = blocks.size_local * size
        indices = (_global_indices(blocks)[:, None] * size + np.arange(size)).ravel()
        parts = indices[cell_dofs(V)[:count]], cell_orientations(V)[:count]
        source = CellDofs(*(_gathered(ranks, part) for part in parts))
        if ranks.leads:
            self.V = dolfinx.fem.functionspace(mesh.mesh, V.ufl_element())
            target = CellDofs(cell_dofs(self.V), cell_orientations(self.V))
            if target.dofs.max() + 1 != blocks.size_global * size:
                raise InputError(
                    "The mesh joins cells that share no nodes, as a periodic one does, and cannot "
                    f"be gathered. {_ALONE}"
                )
            source = source.take(mesh.cells)
            self._inward = transfer_matrix(V.ufl_element(), source, target)
            self._outward = self._inward.T  # which undoes a change of order and signs
            if (abs(self._inward.data) != 1).any() or self._inward.nnz > self._inward.shape[0]:
                self._outward = transfer_matrix(V.ufl_element(), target, source)
        ranks.share()

    def gather(self, array: np.ndarray, ranks: Ranks) -> np.ndarray:
        """The twin's dofs on the leading rank, from each rank's `x.array`. Ghosts are ignored."""
        values = _gathered(ranks, array[self._dofs][: self._owned])
        return self._inward @ values if ranks.leads else values

    def gather_matrix(self, matrix: Any, ranks: Ranks) -> sparse.csr_matrix | None:
        """The twin's matrix on the leading rank, from a `MatrixCSR` without blocks."""
        ends = matrix.indptr[: self._owned + 1]
        columns = _global_indices(matrix.index_map(1))[matrix.indices[: ends[-1]]]
        parts = matrix.data[: ends[-1]], columns, np.diff(ends)
        values, columns, counts = (_gathered(ranks, part) for part in parts)
        if not ranks.leads:
            return None
        whole = sparse.csr_matrix(
            (values, columns, np.r_[0, np.cumsum(counts)]), shape=self._outward.shape
        )
        return (self._outward.T @ whole @ self._outward).tocsr()


def partition(V: Any) -> list[np.ndarray]:
    """What this rank holds of a space. Where it is equal on all ranks, the same twin serves."""
    mesh = V.mesh
    maps = V.dofmap.index_map, mesh.geometry.index_map()
    origins = cell_origins(mesh), mesh.geometry.input_global_indices
    arrays = V.dofmap.list, cell_orientations(V), cell_nodes(mesh), *map(_global_indices, maps)
    return [np.array(array) for array in (*arrays, *origins, repr(V.ufl_element()))]


def _owned_cells(mesh: Any) -> int:
    return mesh.topology.index_map(mesh.topology.dim).size_local


def _global_indices(index_map: Any) -> np.ndarray:
    return np.r_[np.arange(*index_map.local_range), index_map.ghosts].astype(np.int64)


def _gathered(ranks: Ranks, array: np.ndarray) -> np.ndarray:
    """The arrays of all ranks in a row on the leading one. The others get theirs back."""
    parts = ranks.comm.gather(np.array(array, order="C"))
    return array if parts is None else np.concatenate(parts)
