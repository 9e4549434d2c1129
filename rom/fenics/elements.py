"""Finite elements as JSON data, which is read back without running any of it."""

from collections.abc import Iterator, Mapping
from typing import Any

import basix
import basix.ufl
import numpy as np

#: Far above any degree in use. It keeps a damaged file from asking for a huge element.
MAX_DEGREE = 24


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
    if element.is_real:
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


def make_element(data: Mapping[str, Any], cell: basix.CellType) -> Any:
    """The element that `element_data` described, in double precision."""
    match data["kind"]:
        case "mixed":
            return basix.ufl.mixed_element([make_element(part, cell) for part in data["parts"]])
        case "blocked":
            if not 0 < np.prod(data["shape"], dtype=float) <= 10**4:
                raise ValueError(f"an element has the shape {data['shape']}")
            scalar = make_element(data["scalar"], cell)
            return basix.ufl.blocked_element(
                scalar, tuple(data["shape"]), symmetry=data["symmetric"] or None
            )
        case "real":
            return basix.ufl.real_element(cell, dtype=np.float64)
        case "custom":
            return _custom_element(data, cell)
        case "family":
            return basix.ufl.element(
                basix.ElementFamily[data["family"]],
                cell,
                _degree(data["degree"]),
                basix.LagrangeVariant[data["lagrange_variant"]],
                basix.DPCVariant[data["dpc_variant"]],
                data["discontinuous"],
                dof_ordering=data["dof_ordering"] or None,
                dtype=np.float64,
            )
    raise ValueError(f"an element is of the unknown kind {data['kind']!r}")


def unmixed(element: Any) -> Iterator[Any]:
    """The parts of an element that are not mixed themselves, in the order of their dofs."""
    if element.is_mixed:
        for part in element.sub_elements:
            yield from unmixed(part)
    else:
        yield element


def orientation_matrices(
    element: Any, orientations: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Which cells are turned alike, and the matrix from the reference basis to theirs.

    It yields nothing for elements such as Lagrange, whose dof map takes care of that.
    """
    if element.is_real or element.basix_element.dof_transformations_are_permutations:
        return
    basic = element.basix_element
    for orientation in np.unique(orientations):
        matrix = np.eye(basic.dim)
        basic.T_apply(matrix.reshape(-1), basic.dim, int(orientation))
        yield orientations == orientation, matrix


def _degree(degree: int) -> int:
    if not 0 <= degree <= MAX_DEGREE:
        raise ValueError(f"an element has the degree {degree}")
    return degree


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


def _custom_element(data: Mapping[str, Any], cell: basix.CellType) -> Any:
    def array(item: Mapping[str, Any]) -> np.ndarray:
        return np.array(item["values"], dtype=float).reshape(item["shape"])

    return basix.ufl.custom_element(
        cell,
        data["value_shape"],
        array(data["span"]),
        [[array(part) for part in entities] for entities in data["points"]],
        [[array(part) for part in entities] for entities in data["functionals"]],
        _degree(data["derivatives"]),
        basix.MapType[data["map"]],
        basix.SobolevSpace[data["sobolev_space"]],
        data["discontinuous"],
        data["subdegree"],
        _degree(data["superdegree"]),
        basix.PolysetType[data["polyset"]],
        dtype=np.float64,
    )
