"""The onset of phase separation: Cahn–Hilliard in a mixed space, with Newton in each step."""

import rom.fenics  # +

# isort: split
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI

square = mesh.create_unit_square(MPI.COMM_WORLD, 10, 10)
P1 = basix.ufl.element("Lagrange", "triangle", 1)
W = fem.functionspace(square, basix.ufl.mixed_element([P1, P1]))
w, w_old = fem.Function(W), fem.Function(W)
width, dt, steps = fem.Constant(square, 0.12), 0.004, 10

(c, potential), (q, v) = ufl.split(w), ufl.TestFunctions(W)
F = ((c - w_old[0]) * q + dt * ufl.dot(ufl.grad(potential), ufl.grad(q))) * ufl.dx
F += ((potential - c**3 + c) * v - width**2 * ufl.dot(ufl.grad(c), ufl.grad(v))) * ufl.dx
options = {"pc_type": "lu", "snes_rtol": 1e-10, "snes_error_if_not_converged": True}
step = NonlinearProblem(F, w, petsc_options=options, petsc_options_prefix="phases")


def solve(mu):
    width.value, mean = mu
    w.x.array[:] = 0
    w.sub(0).interpolate(lambda x: mean + 0.3 * np.cos(np.pi * x[0]) * np.cos(np.pi * x[1]))
    for _ in range(steps):
        w_old.x.array[:] = w.x.array
        step.solve()
        yield {"concentration": w.sub(0), "potential": w.sub(1)}


ranges = {"width": (0.11, 0.16), "mean": (0, 0.3)}  # +
problem = rom.Problem(solve, ranges, norm="L2", times=dt * np.arange(1, steps + 1))  # +
model = rom.build(problem, tol=1e-3)  # +
print(model)  # +
