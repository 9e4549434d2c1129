"""Flow through a channel with a porous plug: Stokes in nested blocks, by preconditioned MINRES."""

import rom.fenics  # +

# isort: split
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI
from ufl import div, dx, grad, inner

channel = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [2, 1]], [12, 6])
V = fem.functionspace(channel, ("Lagrange", 2, (2,)))
Q = fem.functionspace(channel, ("Lagrange", 1))
velocity, pressure = fem.Function(V, name="velocity"), fem.Function(Q, name="pressure")
viscosity, drag = fem.Constant(channel, 1.0), fem.Constant(channel, 10.0)

inflow = fem.Function(V)
inflow.interpolate(lambda x: [4 * x[1] * (1 - x[1]), 0 * x[0]])
held = fem.locate_dofs_geometrical(V, lambda x: (x[0] < 1e-9) | (abs(x[1] - 0.5) > 0.499))
u, v, p, q = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.TrialFunction(Q), ufl.TestFunction(Q)
x = ufl.SpatialCoordinate(channel)
plug = ufl.exp(-20 * ((x[0] - 1) ** 2 + (x[1] - 0.3) ** 2))
A = (viscosity * inner(grad(u), grad(v)) + drag * plug * inner(u, v)) * dx(degree=4)
stokes = LinearProblem(
    [[A, -p * div(v) * dx], [-div(u) * q * dx, None]],
    [inner(fem.Constant(channel, np.zeros(2)), v) * dx, fem.Constant(channel, 0.0) * q * dx],
    u=[velocity, pressure],
    bcs=[fem.dirichletbc(inflow, held)],
    P=[[A, None], [None, p * q / viscosity * dx]],
    kind="nest",
    petsc_options={
        "ksp_type": "minres",
        "ksp_rtol": 1e-10,
        "ksp_error_if_not_converged": True,
        "pc_type": "fieldsplit",
        "pc_fieldsplit_type": "additive",
    },
    petsc_options_prefix="stokes",
)


def solve(mu):
    viscosity.value, drag.value = mu
    return stokes.solve()


ranges = {"viscosity": (0.5, 2), "drag": rom.Parameter(1, 1000, scale="log")}  # +
problem = rom.Problem(solve, ranges, norm={"velocity": "H1", "pressure": "L2"})  # +
model = rom.build(problem, tol=1e-3)  # +
print(model)  # +
