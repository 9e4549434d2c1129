"""A wall with a stud and a layer of insulation, whose conductivities NumPy fills cell by cell."""

import rom.fenics  # +

# isort: split
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI

wall = mesh.create_unit_square(MPI.COMM_WORLD, 12, 12)
V = fem.functionspace(wall, ("Lagrange", 1))
T = fem.Function(V, name="temperature")
k = fem.Function(fem.functionspace(wall, ("DG", 0)), name="conductivity")
layer = mesh.locate_entities(wall, 2, lambda x: abs(x[0] - 0.5) < 0.26)
stud = mesh.locate_entities(wall, 2, lambda x: (abs(x[0] - 0.5) < 0.26) & (abs(x[1] - 0.5) < 0.09))

u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
a = k * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx
L = ufl.conditional(ufl.SpatialCoordinate(wall)[0] > 0.999, 1, 0) * v * ufl.ds
bcs = [fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)]
options = {"ksp_type": "preonly", "pc_type": "lu"}
conduction = LinearProblem(a, L, u=T, bcs=bcs, petsc_options=options, petsc_options_prefix="wall")


def fill(values):
    k.x.array[:] = 1.0
    k.x.array[layer] = values["insulation"]
    k.x.array[stud] = values["stud"]


def solve(mu):
    fill({"insulation": mu[0], "stud": mu[1]})
    return conduction.solve()


ranges = {"insulation": (0.03, 0.3), "stud": (0.1, 5)}  # +
problem = rom.fenics.VariationalProblem(a == L, T, bcs=bcs, parameters=ranges, update=fill)  # +
model = rom.build(problem, tol=1e-3)  # +
print(model)  # +
