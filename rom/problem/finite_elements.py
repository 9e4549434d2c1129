"""Reading a DOLFINx function space as plain data. This imports no DOLFINx.

The data says which dof belongs to which basis function of which cell. It therefore does not
depend on how a later run of DOLFINx numbers cells, vertices or dofs.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rom.errors import InputError
from rom.problem.contract import Structure
from rom.problem.dolfinx_internals import (
    blaming_version,
    cell_nodes,
    cell_permutations,
    collapsed,
    has_one_cell_type,
    is_real_element,
)
from rom.problem.space import Block, Space


def structure_of(V: Any, names: str | Sequence[str] | None = None) -> Structure:
    """The fields of a whole or collapsed function space, and its description."""
    with blaming_version("Or have the solver return an array, such as u.x.array."):
        fields = dict(zip(field_names(names, V.ufl_element()), _collapsed_dofs(V), strict=True))
        name = names if isinstance(names, str) else "u"
        size = sum(map(len, fields.values()))
        return Structure(fields, (Block(name, (size,), space=describe(V, names)),))


def _collapsed_dofs(V: Any) -> list[np.ndarray]:
    """The dofs of each field, in the order that its own collapsed space gives them."""
    if not V.ufl_element().is_mixed:
        return field_dofs(V)

    def leaves(space: Any) -> Iterator[Any]:
        for part in map(space.sub, range(space.num_sub_spaces)):
            yield from leaves(part) if part.ufl_element().is_mixed else [part]

    return [collapsed(leaf)[1] for leaf in leaves(V)]


def field_dofs(V: Any) -> list[np.ndarray]:
    """The dofs of each part of the element that is not mixed itself."""
    ends = np.cumsum([part.dim for part in unmixed(V.ufl_element())])
    return [np.unique(dofs) for dofs in np.split(cell_dofs(V), ends[:-1], axis=1)]


def describe(V: Any, names: str | Sequence[str] | None = None) -> Space | None:
    """The mesh, element and dof map of a function space.

    Args:
        V: A whole or collapsed function space.
        names: A name for each field, that is, for each part of a mixed element. A name that
            stands for several fields is numbered through them.

    Returns:
        None if the space cannot be described, since a model is useful without it: a distributed
        mesh, a sub-space that is not collapsed, or quadrature elements.
    """
    mesh = V.mesh
    fields = field_names(names, V.ufl_element())
    if mesh.comm.size > 1 or len(V.component()) or not has_one_cell_type(mesh):
        return None
    try:
        description = {
            "cell": mesh.basix_cell().name,
            "geometry": element_data(mesh.ufl_domain().ufl_coordinate_element().sub_elements[0]),
            "element": element_data(V.ufl_element()),
            "names": fields,
        }
    except NotImplementedError:
        return None
    arrays: dict[str, np.ndarray] = {
        "points": np.array(mesh.geometry.x[:, : mesh.geometry.dim], dtype=np.float64),
        "cells": np.array(cell_nodes(mesh), dtype=np.int32),
        "dofmap": cell_dofs(V),
        "orientations": cell_orientations(V),
    }
    return Space(description, arrays)


def cell_dofs(V: Any) -> np.ndarray:
    """The index in the dof vector of each basis function of each cell, blocks unrolled."""
    blocks, size = V.dofmap.list, V.dofmap.bs
    dofs = blocks[:, :, None] * size + np.arange(size, dtype=np.int32)
    return dofs.reshape(len(blocks), blocks.shape[1] * size)


def cell_orientations(V: Any) -> np.ndarray:
    """How each cell's edges and faces are turned, where that changes the basis functions."""
    if not V.element.needs_dof_transformations:
        return np.zeros(len(V.dofmap.list), np.uint32)
    return cell_permutations(V.mesh)


def field_names(names: str | Sequence[str] | None, element: Any) -> list[str]:
    """A name for each part of an element that is not mixed itself."""
    count = len(list(unmixed(element)))
    if names is None or isinstance(names, str):
        stem = names or "u"
        return [stem] if count == 1 else [f"{stem}_{i}" for i in range(count)]
    fields = list(names)
    valid = all(isinstance(name, str) and name and name.isprintable() for name in fields)
    if valid and element.is_mixed and len(fields) == len(element.sub_elements):
        parts = zip(fields, element.sub_elements, strict=True)
        fields = [inner for name, part in parts for inner in field_names(name, part)]
    if not valid or len(fields) != count or len(set(fields)) != count:
        raise InputError(
            f"The space has {count} field(s), so it needs as many distinct names, not {names!r}."
        )
    return fields


def element_data(element: Any) -> dict[str, Any]:
    """Describe a Basix UFL element, apart from its cell.

    Raises:
        NotImplementedError: For an element without basis functions, such as a quadrature element.
    """
    if element.is_mixed:
        return {"kind": "mixed", "parts": [element_data(part) for part in element.sub_elements]}
    if element.block_shape:
        return {
            "kind": "blocked",
            "scalar": element_data(element.sub_elements[0]),
            "shape": [int(n) for n in element.block_shape],
            "symmetric": bool(element.is_symmetric),
        }
    if is_real_element(element):
        return {"kind": "real"}
    basic = element.basix_element
    if element.is_custom_element:
        return _custom_data(basic)
    return {
        "kind": "family",
        "family": basic.family.name,
        "degree": basic.degree,
        "lagrange_variant": basic.lagrange_variant.name,
        "dpc_variant": basic.dpc_variant.name,
        "discontinuous": basic.discontinuous,
        "dof_ordering": [int(dof) for dof in basic.dof_ordering],
    }


def unmixed(element: Any) -> Iterator[Any]:
    """The parts of an element that are not mixed themselves, in the order of their dofs."""
    if element.is_mixed:
        for part in element.sub_elements:
            yield from unmixed(part)
    else:
        yield element


def _custom_data(basic: Any) -> dict[str, Any]:
    """Enriched elements, such as MINI, are custom elements to Basix."""

    def array(values: np.ndarray) -> dict[str, Any]:
        return {"shape": list(values.shape), "values": values.ravel().tolist()}

    return {
        "kind": "custom",
        "value_shape": [int(n) for n in basic.value_shape],
        "span": array(basic.wcoeffs),
        "points": [[array(part) for part in entities] for entities in basic.x],
        "functionals": [[array(part) for part in entities] for entities in basic.M],
        "derivatives": basic.interpolation_nderivs,
        "map": basic.map_type.name,
        "sobolev_space": basic.sobolev_space.name,
        "discontinuous": basic.discontinuous,
        "subdegree": basic.embedded_subdegree,
        "superdegree": basic.embedded_superdegree,
        "polyset": basic.polyset_type.name,
    }
