"""Finite elements from their JSON data, which is read without running any of it."""

from collections.abc import Iterator, Mapping
from typing import Any

import basix
import basix.ufl
import numpy as np

#: Far above any degree in use. It keeps a damaged file from asking for a huge element.
MAX_DEGREE = 24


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
