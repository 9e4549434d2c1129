"""From the arrays of a file to one tag for each cell or facet."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshes.backend import load_dolfinx
from meshes.cells import Block, distinct, find, label
from meshes.formats.gmsh import TAGS
from meshes.geometry import Geometry
from rom.errors import InputError, RomWarning

_NOT_TAGS = ("gmsh:geometrical", "gmsh:bounding", "vtk")
_USUAL_NAMES = (TAGS, "name_to_read", "cell_tags", "facet_tags", "CellEntityIds")


@dataclass(frozen=True)
class Tags:
    """Tagged cells or facets: their vertices in a `Geometry`, and their values."""

    vertices: np.ndarray
    values: np.ndarray


def warn(message: str) -> None:
    warnings.warn(message, RomWarning, stacklevel=4)


def collect(blocks: list[Block], mesh: Geometry, dim: int, array: str | None) -> Tags | None:
    """The tags that `blocks` give to entities of dimension `dim`, or None if they give none.

    Args:
        blocks: Blocks of that dimension, with the point numbers of the mesh file.
        mesh: The mesh.
        dim: The dimension of its cells or of its facets.
        array: The name of the array with the tags, if the user chose one.
    """
    kind = "cell" if dim == mesh.shape.dim else "facet"
    name = _tag_array(blocks, kind, array)
    if name is None:
        return None
    entities = mesh.entities(dim)
    entities = entities[distinct(entities)]
    rows, values = _rows_and_values(blocks, name, entities, mesh.numbers)
    if name == TAGS:  # Gmsh writes 0 for no group
        rows, values = rows[values != 0], np.abs(values[values != 0])
    elif kind == "facet" and len(np.unique(rows[rows >= 0])) == len(entities):
        rows, values = rows[values != 0], values[values != 0]  # a function that is 0 elsewhere
    if not len(rows):
        return None
    if (stray := rows < 0).any():
        warn(
            f"{stray.sum():,} entities tagged {_listed(values[stray])} are not {kind}s of the "
            "mesh, and were left out. In Gmsh, embed them in the domain."
        )
        rows, values = rows[~stray], values[~stray]
    rows, values = _one_each(rows, values, kind)
    return Tags(entities[rows], values.astype(np.int32)) if len(rows) else None


def _is_whole(values: np.ndarray) -> bool:
    scalar = values.size == len(values) and values.dtype.kind in "biuf"
    return scalar and bool((values == np.round(values)).all())


def _tag_array(blocks: list[Block], kind: str, chosen: str | None) -> str | None:
    arrays = [(name, values) for block in blocks for name, values in block.arrays.items()]
    fields = {name for name, values in arrays if not _is_whole(values)}
    names = [name for name in dict(arrays) if name not in fields]
    if chosen in fields:
        raise InputError(f"its array {chosen!r} is not one whole number for each {kind}.")
    for name in (chosen, *_USUAL_NAMES):
        if name in names:
            return name
    names = [name for name in names if not name.startswith(_NOT_TAGS)]
    integers = {name for name, values in arrays if values.dtype.kind != "f"}
    names = [name for name in names if name in integers] or names
    if len(names) > 1:
        warn(
            f"Any of the arrays {', '.join(map(repr, names))} could hold the {kind} tags, so none "
            "was read. Choose one with meshes.read(..., array=NAME)."
        )
    return names[0] if len(names) == 1 else None


def _rows_and_values(
    blocks: list[Block], name: str, entities: np.ndarray, numbers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The row in `entities` (or -1) and the value of everything that the array tags."""
    vertices, values = [], []
    for block in (block for block in blocks if name in block.arrays):
        if len(block.arrays[name]) != len(block.nodes):
            raise InputError(f"its array {name!r} does not have one value for each element.")
        values.append(block.arrays[name].ravel().astype(float))
        if block.shape.vertices == entities.shape[1]:
            vertices.append(numbers[block.vertices])
        else:
            vertices.append(np.full((len(block.nodes), entities.shape[1]), -1))
    tags = np.concatenate(values)
    marked = tags < 2**32 - 1  # DOLFIN leaves the rest at the largest unsigned integer
    if (np.abs(tags[marked]) >= 2**31).any():
        raise InputError(f"its array {name!r} has tags beyond the limit of {2**31 - 1:,}.")
    tags = np.where(marked, tags, 0).astype(np.int64)
    return find(np.vstack(vertices), entities)[marked], tags[marked]


def _one_each(rows: np.ndarray, values: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Where groups overlap keep the smallest, which says the most: 'inlet' before 'boundary'."""
    pairs = np.column_stack([rows, values + 2**32])  # apart, since `label` sorts each pair
    once = np.unique(label(pairs), return_index=True)[1]
    rows, values = rows[once], values[once]
    _, group, sizes = np.unique(values, return_inverse=True, return_counts=True)
    order = np.lexsort((values, sizes[group]))
    kept = order[np.unique(rows[order], return_index=True)[1]]
    if len(kept) < len(rows):
        warn(
            f"Some {kind}s are in several groups, but each can carry one tag: that of its "
            f"smallest group. So the {kind}s tagged {_listed(np.delete(values, kept))} are "
            "not the whole of that group."
        )
    return rows[kept], values[kept]


def _listed(values: np.ndarray) -> str:
    return ", ".join(map(str, np.unique(values)[:10]))


def mesh_tags(mesh: Any, dim: int, tags: Tags | None) -> Any:
    """The tags on this process's entities of a DOLFINx mesh, ghosts included."""
    if tags is None:
        return None
    dolfinx, topology = load_dolfinx(), mesh.topology
    topology.create_connectivity(dim, topology.dim)
    topology.create_connectivity(topology.dim, dim)
    index_map = topology.index_map(dim)
    entities = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dim, entities)[:, : tags.vertices.shape[1]]
    rows = find(np.asarray(mesh.geometry.input_global_indices)[nodes], tags.vertices)
    result = dolfinx.mesh.meshtags(mesh, dim, entities[rows >= 0], tags.values[rows[rows >= 0]])
    result.name = "cell_tags" if dim == topology.dim else "facet_tags"
    return result
