"""Heat conduction through blocks of different materials, with one parameter for each block.

Strong form, with k = kᵢ on the block Ωᵢ:

    -div(k ∇u) = 1  in Ω,      u = 0  on ∂Ω.

Weak form:

    Σ kᵢ (∇u, ∇v)_Ωᵢ = (1, v).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from dolfinx.mesh import Mesh, MeshTags, entities_to_geometry, meshtags
from ufl import grad, inner

import rom
from problems import checks
from problems.boundary import boundary_facets, fixed
from rom.fenics import VariationalProblem


class ThermalBlock(VariationalProblem):
    """The temperature, in the H¹ norm, as a function of the conductivities `k1`, `k2`, ...

    Args:
        mesh: Any mesh with a boundary.
        blocks: How many equal blocks the mesh's bounding box has along each axis; they are numbered
            from 1, along x first. Or cell tags, which then number the blocks.
        conductivity: The range of each conductivity, as `(low, high)` or a `Parameter`.
        degree: The degree of the elements.
        rtol: The relative accuracy of a solve.
    """

    def __init__(
        self,
        mesh: Mesh,
        blocks: Sequence[int] | MeshTags = (3, 3),
        *,
        conductivity: Any = (0.1, 1.0),
        degree: int = 1,
        rtol: float = 1e-8,
    ) -> None:
        mesh = checks.domain(mesh, "The thermal block")
        tags = _checked_tags(mesh, blocks) if isinstance(blocks, MeshTags) else _grid(mesh, blocks)
        labels = _labels(mesh, tags.values)
        conductivity = _positive_range(conductivity)

        V = fem.functionspace(mesh, ("Lagrange", checks.count("degree", degree, most=10)))
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        k = fem.Constant(mesh, np.ones(len(labels), default_scalar_type))
        dx = ufl.Measure("dx", mesh, subdomain_data=tags)
        a = sum(k[i] * inner(grad(u), grad(v)) * dx(label) for i, label in enumerate(labels))
        L = inner(1, v) * dx

        super().__init__(
            a == L,
            fem.Function(V),
            bcs=[fixed(V, boundary_facets(mesh), 0.0)],
            parameters={f"k{label}": conductivity for label in labels},
            constants={f"k{label}": k[i] for i, label in enumerate(labels)},
            names="temperature",
            rtol=rtol,
        )


def _labels(mesh: Mesh, values: np.ndarray) -> list[int]:
    """The distinct values on all ranks."""
    return np.unique(np.concatenate(mesh.comm.allgather(np.unique(values)))).tolist()


def _positive_range(given: Any) -> rom.Parameter:
    if isinstance(given, tuple | list) and len(given) == 2:
        given = rom.Parameter(*given)
    if not isinstance(given, rom.Parameter) or given.low <= 0:
        raise rom.InputError(f"conductivity must be a range above zero, not {given!r}.")
    return given


def _checked_tags(mesh: Mesh, tags: MeshTags) -> MeshTags:
    index_map = mesh.topology.index_map(mesh.topology.dim)
    cells, own = index_map.size_global, index_map.size_local
    untagged = own - np.sum(tags.indices < own)
    if checks.anywhere(mesh, tags.dim != mesh.topology.dim or untagged or (tags.values < 0).any()):
        raise rom.InputError(
            f"The blocks' tags must give each of the mesh's {cells:,} cells a number from 0 up. "
            "Tag all cells, or give the number of blocks along each axis."
        )
    return tags


def _grid(mesh: Mesh, blocks: Any) -> MeshTags:
    """Tag each cell with the block that holds its middle."""
    dim = mesh.geometry.dim
    if not isinstance(blocks, tuple | list) or not 1 <= len(blocks) <= dim:
        raise rom.InputError(
            f"blocks must be cell tags, or a count for each of up to {dim} axes, not {blocks!r}."
        )
    counts = [checks.count("Each count of blocks", count, most=1000) for count in blocks]
    low, high = checks.extent(mesh)
    cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
    mesh.topology.create_connectivity(mesh.topology.dim, mesh.topology.dim)
    middles = mesh.geometry.x[entities_to_geometry(mesh, mesh.topology.dim, cells), :dim].mean(
        axis=1
    )
    unit = ((middles - low) / np.where(high > low, high - low, 1))[:, : len(counts)]
    places = (unit * counts).astype(int).T
    labels = 1 + np.ravel_multi_index(tuple(places), counts, mode="clip", order="F")
    if len(_labels(mesh, labels)) < np.prod(counts):
        raise rom.InputError(
            f"Some of the {' × '.join(map(str, counts))} blocks hold no cell of this mesh. Use "
            "fewer blocks, a finer mesh, or cell tags."
        )
    return meshtags(mesh, mesh.topology.dim, cells, labels.astype(np.int32))
