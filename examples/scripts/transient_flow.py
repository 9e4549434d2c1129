"""A cavity whose lid starts to move: Navier–Stokes by incremental pressure correction."""

import rom.fenics  # +

# isort: split
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI
from ufl import div, dot, dx, grad, inner

cavity = mesh.create_unit_square(MPI.COMM_WORLD, 6, 6)
V = fem.functionspace(cavity, ("Lagrange", 2, (2,)))
Q = fem.functionspace(cavity, ("Lagrange", 1))
velocity, pressure = fem.Function(V, name="velocity"), fem.Function(Q, name="pressure")
tentative, increment, walls = fem.Function(V), fem.Function(Q), fem.Function(V)
viscosity, dt, steps = fem.Constant(cavity, 0.02), 0.05, 10

edge = fem.locate_dofs_geometrical(V, lambda x: abs(x[:2] - 0.5).max(axis=0) > 0.499)
corner = fem.locate_dofs_geometrical(Q, lambda x: x[0] + x[1] < 1e-9)
u, v, p, q = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.TrialFunction(Q), ufl.TestFunction(Q)
momentum = inner((u - velocity) / dt + grad(u) * velocity + grad(pressure), v) * dx
momentum += viscosity * inner(grad(u), grad(v)) * dx
poisson = (dot(grad(p), grad(q)) + div(tentative) * q / dt) * dx
correction = inner(u - tentative + dt * grad(increment), v) * dx
stages = [
    LinearProblem(
        *ufl.system(form),
        u=unknown,
        bcs=bcs,
        petsc_options={"ksp_type": "preonly", "pc_type": "lu"},
        petsc_options_prefix=f"stage{number}",
    )
    for number, (form, unknown, bcs) in enumerate(
        [
            (momentum, tentative, [fem.dirichletbc(walls, edge)]),
            (poisson, increment, [fem.dirichletbc(0.0, corner, Q)]),
            (correction, velocity, []),
        ]
    )
]


def solve(mu):
    viscosity.value, speed = mu
    velocity.x.array[:] = pressure.x.array[:] = 0
    walls.interpolate(lambda x: [speed * 4 * x[0] * (1 - x[0]) * (x[1] > 0.999), 0 * x[0]])
    for _ in range(steps):
        for stage in stages:
            stage.solve()
        pressure.x.array[:] += increment.x.array
        yield [velocity, pressure]


ranges = {"viscosity": (0.01, 0.05), "speed": (0.5, 2)}  # +
norms = {"velocity": "H1", "pressure": "L2"}  # +
problem = rom.Problem(solve, ranges, norm=norms, times=dt * np.arange(1, steps + 1))  # +
model = rom.build(problem, tol=1e-3)  # +
print(model)  # +
