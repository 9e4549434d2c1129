"""The Monge–Ampère equation with a moving Gaussian source, by the vanishing moment method.

Strong form, with f = exp(-((x - α)² + (y - β)²) / γ):

    -ε Δ²u + det(∇²u) = f  in Ω,      u = 0  on ∂Ω.

Weak form, with the symmetric Hessian σ as a second unknown and quadratic elements for both:

    (σ, τ) + (div τ, ∇u) = 0,         ε (div σ, ∇v) + (det σ, v) = (f, v).
"""

from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from dolfinx.mesh import Mesh, entities_to_geometry
from ufl import det, div, dx, grad, inner

import rom
from problems import checks
from problems.boundary import boundary_facets, fixed
from rom.fenics import VariationalProblem


def function_space(mesh: Mesh) -> fem.FunctionSpace:
    """The space of (u, σ_xx, σ_xy, σ_yy)."""
    quadratic = basix.ufl.element("Lagrange", mesh.basix_cell(), 2)
    return fem.functionspace(mesh, basix.ufl.mixed_element([quadratic] * 4))


def operator(w: fem.Function, epsilon: Any) -> ufl.Form:
    """The left-hand sides of both equations, at w = (u, σ)."""
    u, sigma = _fields(w)
    v, tau = _fields(ufl.TestFunction(w.function_space))
    hessian = inner(sigma, tau) * dx + inner(grad(u), div(tau)) * dx
    return hessian + epsilon * inner(div(sigma), grad(v)) * dx + inner(det(sigma), v) * dx


def _fields(w: Any) -> tuple[Any, Any]:
    return w[0], ufl.as_matrix([[w[1], w[2]], [w[2], w[3]]])


class MongeAmpere(VariationalProblem):
    """The solution u, in the H¹ norm, as a function of `alpha`, `beta` and `gamma`.

    Args:
        mesh: A plane mesh that covers the source's positions, [-0.8, 0.8]².
        boundary: "normal" imposes nᵀσn = ε, and needs sides parallel to the axes. "clamped" leaves
            σ free, so that ∂u/∂n = 0 holds weakly.
        epsilon: The weight ε of the fourth-order term.
        quadrature: The degree of the rule for the source, which is 0.02 wide at its narrowest.
        rtol: The relative accuracy of a solve.
    """

    def __init__(
        self,
        mesh: Mesh,
        *,
        boundary: str = "normal",
        epsilon: float = 0.01,
        quadrature: int = 12,
        rtol: float = 1e-8,
    ) -> None:
        mesh = checks.domain(mesh, "Monge–Ampère", dimensions=(2,))
        checks.choice("boundary", boundary, ("normal", "clamped"))
        epsilon = checks.positive("epsilon", epsilon)
        quadrature = checks.count("quadrature", quadrature, most=30)
        low, high = checks.extent(mesh)
        if (low > -0.8).any() or (high < 0.8).any():
            raise rom.InputError(
                "The Monge–Ampère source moves over [-0.8, 0.8]², but the mesh spans "
                f"{checks.box_text(mesh)}. Use a mesh that covers it, such as meshes.square(25)."
            )

        W = function_space(mesh)
        w = fem.Function(W)
        alpha, beta, gamma = (fem.Constant(mesh, default_scalar_type(1)) for _ in range(3))
        x, y = ufl.SpatialCoordinate(mesh)
        f = ufl.exp(-((x - alpha) ** 2 + (y - beta) ** 2) / gamma)
        F = operator(w, epsilon) - inner(f, ufl.TestFunction(W)[0]) * dx(degree=quadrature)

        facets = boundary_facets(mesh)
        bcs = [fixed(W.sub(0), facets, 0.0)]
        if boundary == "normal":
            upright, level = _sides(mesh, facets)
            bcs += [fixed(W.sub(1), upright, epsilon), fixed(W.sub(3), level, epsilon)]

        super().__init__(
            F,
            w,
            bcs=bcs,
            parameters={"alpha": (-0.8, 0.8), "beta": (-0.8, 0.8), "gamma": (0.001, 0.1)},
            constants={"alpha": alpha, "beta": beta, "gamma": gamma},
            subspace=0,
            names=["u"],
            rtol=rtol,
        )


def _sides(mesh: Mesh, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split the boundary into the facets where n = ±e_x and those where n = ±e_y."""
    nodes = mesh.geometry.x[entities_to_geometry(mesh, 1, facets)]
    width, height = np.ptp(nodes[..., :2], axis=1).T
    upright, level = width < 1e-8 * height, height < 1e-8 * width
    if checks.anywhere(mesh, not (upright | level).all()):
        raise rom.InputError(
            "boundary='normal' needs a mesh whose sides are parallel to the axes. "
            "Use boundary='clamped' on this one."
        )
    return facets[upright], facets[level]
