"""Boundary conditions that the problems share."""

import numpy as np
from dolfinx import default_scalar_type, fem
from dolfinx.mesh import Mesh, exterior_facet_indices

from problems.checks import anywhere
from rom import InputError


def boundary_facets(mesh: Mesh) -> np.ndarray:
    """The indices of all facets on the boundary."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    facets = exterior_facet_indices(mesh.topology)
    if not anywhere(mesh, len(facets)):
        raise InputError("The mesh has no boundary for the problem's conditions. Use another mesh.")
    return facets


def fixed(V: fem.FunctionSpace, facets: np.ndarray, value: float) -> fem.DirichletBC:
    """The condition that a scalar field, or one component, equals `value` on the facets."""
    dofs = fem.locate_dofs_topological(V, V.mesh.topology.dim - 1, facets)
    return fem.dirichletbc(fem.Constant(V.mesh, default_scalar_type(value)), dofs, V)
