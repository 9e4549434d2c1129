"""A rubber bar whose end is turned by most of a revolution, in load steps."""

import rom.fenics  # +

# isort: split
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI

corners = [[-0.5, -0.4, 0], [0.5, 0.4, 5]]
bar = mesh.create_box(MPI.COMM_WORLD, corners, [1, 1, 10], mesh.CellType.hexahedron)
V = fem.functionspace(bar, ("Lagrange", 1, (3,)))
u, grip = fem.Function(V, name="displacement"), fem.Function(V)
angle, bulk = fem.Constant(bar, 0.0), fem.Constant(bar, 2.0)

gradient = ufl.Identity(3) + ufl.grad(u)
J = ufl.det(gradient)
stored = (ufl.inner(gradient, gradient) - 3) / 2 - ufl.ln(J) + bulk / 2 * (J - 1) ** 2
F = ufl.derivative(stored * ufl.dx(degree=2), u, ufl.TestFunction(V))
ends = [fem.locate_dofs_geometrical(V, lambda x, z=z: np.isclose(x[2], z)) for z in (0, 5)]
bcs = [fem.dirichletbc(np.zeros(3), ends[0], V), fem.dirichletbc(grip, ends[1])]
options = {"pc_type": "lu", "snes_linesearch_type": "none", "snes_error_if_not_converged": True}
newton = NonlinearProblem(F, u, bcs=bcs, petsc_options=options, petsc_options_prefix="bar")


def turned(x):
    shift = (np.exp(1j * angle.value) - 1) * (x[0] + 1j * x[1])
    return np.array([shift.real, shift.imag, 0 * x[2]])


def solve(mu):
    u.x.array[:], bulk.value = 0, mu[1]
    for angle.value in np.linspace(0, mu[0], 25)[1:]:
        grip.interpolate(turned)
        newton.solve()
    return u


ranges, constants = {"angle": (4, 5.5), "bulk": (1, 3)}, {"angle": angle, "bulk": bulk}  # +
data = {"bcs": bcs, "constants": constants, "interpolate": {grip: turned}}  # +
problem = rom.fenics.VariationalProblem(F, u, parameters=ranges, ramp={"angle": 0}, **data)  # +
model = rom.build(problem, tol=1e-3)  # +
print(model)  # +
