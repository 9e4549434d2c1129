"""A quarter of a stretched plate with an elliptic hole. The solver moves the mesh to its size."""

import rom.fenics  # +

# isort: split
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI

# The unit square is wrapped round the hole: s runs outwards, and t from the x axis to the y axis.
plate = mesh.create_unit_square(MPI.COMM_WORLD, 6, 8, mesh.CellType.quadrilateral)
s, t = plate.geometry.x[:, :2].T.copy()
V = fem.functionspace(plate, ("Lagrange", 2, (2,)))
displacement = fem.Function(V, name="displacement")

bcs = []
for axis, side in ((1, 0.0), (0, 1.0)):
    facets = mesh.locate_entities_boundary(plate, 1, lambda x, side=side: np.isclose(x[1], side))
    bcs += [fem.dirichletbc(0.0, fem.locate_dofs_topological(V.sub(axis), 1, facets), V.sub(axis))]
right = mesh.locate_entities_boundary(plate, 1, lambda x: (x[0] > 0.999) & (x[1] < 0.501))
ds = ufl.Measure("ds", plate, subdomain_data=mesh.meshtags(plate, 1, right, 1))


def stress(u):
    return 2 * ufl.sym(ufl.grad(u)) + ufl.div(u) * ufl.Identity(2)


u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
elasticity = LinearProblem(
    ufl.inner(stress(u), ufl.grad(v)) * ufl.dx(degree=4),
    0.01 * v[0] * ds(1),
    u=displacement,
    bcs=bcs,
    petsc_options={"ksp_type": "preonly", "pc_type": "lu"},
    petsc_options_prefix="plate",
)


def solve(mu):
    hole = mu * np.c_[np.cos(np.pi / 2 * t), np.sin(np.pi / 2 * t)]
    rim = np.minimum(1, np.c_[2 - 2 * t, 2 * t])
    plate.geometry.x[:, :2] = hole + s[:, None] ** 2 * (rim - hole)
    return elasticity.solve()


problem = rom.Problem(solve, {"width": (0.15, 0.5), "height": (0.15, 0.5)}, norm="H1")  # +
model = rom.build(problem, tol=1e-3)  # +
print(model)  # +
