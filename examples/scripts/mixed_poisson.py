"""Seepage from a well in layered ground: Poisson in mixed form, with Raviart–Thomas fluxes."""

import rom.fenics  # +

# isort: split
import basix.ufl
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI
from ufl import div, dot, dx

ground = mesh.create_unit_square(MPI.COMM_WORLD, 10, 10)
parts = [basix.ufl.element("RT", "triangle", 1), basix.ufl.element("DG", "triangle", 0)]
W = fem.functionspace(ground, basix.ufl.mixed_element(parts))
contrast, position = fem.Constant(ground, 1.0), fem.Constant(ground, 0.5)

(sigma, u), (tau, v), x = ufl.TrialFunctions(W), ufl.TestFunctions(W), ufl.SpatialCoordinate(ground)
permeability = 1e-6 * ufl.conditional(x[1] < 0.5, contrast, 1)
well = 1e-3 * ufl.exp(-25 * ((x[0] - position) ** 2 + (x[1] - 0.6) ** 2))
darcy = LinearProblem(
    (dot(sigma, tau) / permeability - u * div(tau) + div(sigma) * v) * dx,
    well * v * dx(degree=4),
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    petsc_options_prefix="darcy",
)


def solve(mu):
    contrast.value, position.value = mu
    flux, head = darcy.solve().split()
    return {"flux": flux, "head": head}


ranges = {"contrast": rom.Parameter(0.1, 10, scale="log"), "position": (0.3, 0.7)}  # +
model = rom.build(rom.Problem(solve, ranges, norm="L2"), tol=1e-3)  # +
print(model)  # +
