"""Slow flow of a shear-thickening fluid, driven by a drop in pressure from x = 0 to x = 1.

Strong form, with ν = ν₀ + α ‖∇u‖^β and p₀ = γ (1 - x):

    -div(2 ν ε(u) - p I) = 0,   div u = 0     in Ω,
    -(2 ν ε(u) - p I) n = p₀ n                on the sides x = 0 and x = 1,
    u = 0                                     on the rest of ∂Ω.

Weak form, with Taylor–Hood elements:

    (2 ν ε(u), ε(v)) - (p, div v) - (div u, q) + ⟨p₀ n, v⟩ = 0.
"""

from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from dolfinx.mesh import Mesh, locate_entities_boundary
from ufl import div, ds, grad, inner, sym

import rom
from problems import checks
from problems.boundary import boundary_facets, fixed
from rom.fenics import VariationalProblem

#: The power of ∇u:∇u in each viscosity law, for β = 1.
_POWERS = {"norm": 0.5, "squared-norm": 1.0}


def function_space(mesh: Mesh) -> fem.FunctionSpace:
    """The space of (u, p)."""
    cell = mesh.basix_cell()
    velocity = basix.ufl.element("Lagrange", cell, 2, shape=(mesh.geometry.dim,))
    pressure = basix.ufl.element("Lagrange", cell, 1)
    return fem.functionspace(mesh, basix.ufl.mixed_element([velocity, pressure]))


def operator(w: fem.Function, nu0: Any, alpha: Any, power: Any, quadrature: int = 4) -> ufl.Form:
    """The integrals over Ω at w = (u, p), with ν = ν₀ + α (∇u:∇u)^power."""
    u, p = ufl.split(w)
    v, q = ufl.TestFunctions(w.function_space)
    dx = ufl.dx(degree=quadrature)
    shear = ufl.tr(grad(u).T * grad(u)) + 1e-20  # the shift gives a Jacobian at u = 0
    nu = nu0 + alpha * shear**power
    viscous = 2 * nu * inner(sym(grad(u)), sym(grad(v))) * dx
    return viscous - inner(p, div(v)) * dx - inner(div(u), q) * dx


class NonlinearStokes(VariationalProblem):
    """Velocity and pressure, in the H¹ norm, as a function of `alpha`, `beta` and `gamma`.

    Args:
        mesh: A mesh in 2D or 3D that spans 0 ≤ x ≤ 1, with flat sides at both ends.
        law: "norm" for ν = ν₀ + α ‖∇u‖^β, or "squared-norm" for ν = ν₀ + α (∇u:∇u)^β.
        nu0: The viscosity ν₀ at rest.
        quadrature: The degree of the rule in the cells.
        rtol: The relative accuracy of a solve.
    """

    def __init__(
        self,
        mesh: Mesh,
        *,
        law: str = "norm",
        nu0: float = 0.01,
        quadrature: int = 4,
        rtol: float = 1e-8,
    ) -> None:
        mesh = checks.domain(mesh, "Stokes", dimensions=(2, 3))
        checks.choice("law", law, tuple(_POWERS))
        nu0 = checks.positive("nu0", nu0)
        quadrature = checks.count("quadrature", quadrature, most=30)
        walls = _walls(mesh)

        W = function_space(mesh)
        w = fem.Function(W)
        alpha, beta, gamma = (fem.Constant(mesh, default_scalar_type(1)) for _ in range(3))
        v, _ = ufl.TestFunctions(W)
        p0 = gamma * (1 - ufl.SpatialCoordinate(mesh)[0])
        F = operator(w, nu0, alpha, _POWERS[law] * beta, quadrature)
        F += inner(p0 * ufl.FacetNormal(mesh), v) * ds  # v vanishes on the walls

        super().__init__(
            F,
            w,
            bcs=[fixed(W.sub(0).sub(axis), walls, 0.0) for axis in range(mesh.geometry.dim)],
            parameters={"alpha": (0, 1), "beta": (0, 1), "gamma": (1, 5)},
            constants={"alpha": alpha, "beta": beta, "gamma": gamma},
            names=["velocity", "pressure"],
            rtol=rtol,
        )


def _walls(mesh: Mesh) -> np.ndarray:
    """The boundary facets, apart from the inlet at x = 0 and the outlet at x = 1."""
    dim = mesh.topology.dim - 1
    inlet = locate_entities_boundary(mesh, dim, lambda x: abs(x[0]) < 1e-8)
    outlet = locate_entities_boundary(mesh, dim, lambda x: abs(x[0] - 1) < 1e-8)
    has_inlet, has_outlet = (checks.anywhere(mesh, len(facets)) for facets in (inlet, outlet))
    if not (has_inlet and has_outlet):
        raise rom.InputError(
            "Stokes needs a mesh with an inlet on x = 0 and an outlet on x = 1, but this one has "
            f"no boundary on x = {int(has_inlet)}; it spans {checks.box_text(mesh)}. "
            "Shift or scale the mesh."
        )
    return np.setdiff1d(boundary_facets(mesh), np.concatenate([inlet, outlet]))
