"""A hot spot that spreads over a plate and is lost through its edges, by implicit Euler."""

import rom.fenics  # +

# isort: split
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI

plate = mesh.create_unit_square(MPI.COMM_WORLD, 16, 16)
V = fem.functionspace(plate, ("Lagrange", 1))
T, T_old = fem.Function(V, name="temperature"), fem.Function(V)
conductivity, transfer = fem.Constant(plate, 0.1), fem.Constant(plate, 1.0)
dt, steps = 0.02, 20

u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
a = (u * v + dt * conductivity * ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx
a += dt * transfer * u * v * ufl.ds
options = {"ksp_type": "preonly", "pc_type": "lu"}
step = LinearProblem(a, T_old * v * ufl.dx, u=T, petsc_options=options, petsc_options_prefix="heat")


def solve(mu):
    conductivity.value, transfer.value = mu
    T.interpolate(lambda x: np.exp(-30 * ((x[0] - 0.3) ** 2 + (x[1] - 0.4) ** 2)))
    for _ in range(steps):
        T_old.x.array[:] = T.x.array
        yield step.solve()


ranges = {"conductivity": (0.05, 0.5), "transfer": (0.1, 2)}  # +
problem = rom.Problem(solve, ranges, norm="H1", times=dt * np.arange(1, steps + 1))  # +
model = rom.build(problem, tol=1e-3)  # +
print(model)  # +
