"""A cantilever in 3D linear elasticity, clamped at x = 0 and loaded on its end x = L.

    (σ(u), ε(v)) = ⟨traction, v⟩,      σ(u) = 2 μ ε(u) + λ tr ε(u) I.

The parameters are the material and two components of a vector Constant.
"""

import numpy as np

import rom
import rom.fenics  # before DOLFINx, whose libraries it may have to load

# isort: split
import ufl
from dolfinx import default_scalar_type, fem, mesh
from mpi4py import MPI

L, WIDTH, HEIGHT = 1.0, 0.12, 0.08

# COMM_SELF: each process has the whole mesh, and solves other parameter values.
beam = mesh.create_box(
    MPI.COMM_SELF, [(0, 0, 0), (L, WIDTH, HEIGHT)], (14, 2, 2), mesh.CellType.hexahedron
)
root = mesh.locate_entities_boundary(beam, 2, lambda x: np.isclose(x[0], 0))
end = mesh.locate_entities_boundary(beam, 2, lambda x: np.isclose(x[0], L))
ds = ufl.Measure("ds", beam, subdomain_data=mesh.meshtags(beam, 2, end, 1))

V = fem.functionspace(beam, ("Lagrange", 2, (3,)))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
E, nu = (fem.Constant(beam, default_scalar_type(value)) for value in (2e11, 0.3))
traction = fem.Constant(beam, np.zeros(3, default_scalar_type))
strain = ufl.sym(ufl.grad(u))
stress = E / (1 + nu) * (strain + nu / (1 - 2 * nu) * ufl.tr(strain) * ufl.Identity(3))
a = ufl.inner(stress, ufl.sym(ufl.grad(v))) * ufl.dx(degree=4)
clamp = fem.dirichletbc(
    np.zeros(3, default_scalar_type), fem.locate_dofs_topological(V, 2, root), V
)

problem = rom.fenics.VariationalProblem(
    a == ufl.inner(traction, v) * ds(1),
    fem.Function(V),
    bcs=[clamp],
    parameters={
        "E": rom.Parameter(5e10, 2.5e11, scale="log"),
        "nu": (0.2, 0.4),
        "side": (-1e6, 1e6),
        "down": (-2e6, 0),
    },
    constants={"E": E, "nu": nu, "side": traction[1], "down": traction[2]},
    names="displacement",
)
model = rom.build(problem, tol=1e-3)
print(model, model.sobol(), sep="\n\n")

steel = {"E": 2.1e11, "nu": 0.3, "side": 0.0, "down": -1e6}
model.plot(steel).savefig("beam.png")
model.export("beam.pvd", steel | {"side": np.linspace(-1e6, 1e6, 5)})

tip = model.output(points=[[L, WIDTH / 2, HEIGHT / 2]])
deflection = tip(steel)[2].real
theory = 4 * steel["down"] * L**3 / (steel["E"] * HEIGHT**2)
print(f"\nTip deflection: {1e3 * deflection:.3f} mm, beam theory {1e3 * theory:.3f} mm")
assert abs(deflection / theory - 1) < 0.03

# The displacement is proportional to 1 / E, which the model has had to learn.
exponent = tip.jacobian(steel)[2, 0].real * steel["E"] / deflection
print(f"d log(deflection) / d log(E): {exponent:.3f}")
assert abs(exponent + 1) < 0.05
