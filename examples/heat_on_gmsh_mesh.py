"""Nonlinear heat conduction through an insulated pipe, on a Gmsh mesh with named tags.

    -div(k grad T) = 0         with k = 15 in the steel, and k = k0 (1 + b T) in the wool,
    T = fluid                  on the inner wall,
    -k ∂T/∂n = h T             on the outer wall,

where T is the temperature above that of the air. By symmetry a quarter of the pipe is enough.
"""

import meshio
import numpy as np
from scipy.optimize import brentq

import meshes
import rom
import rom.fenics  # before DOLFINx, whose libraries it may have to load

# isort: split
import ufl
from dolfinx import default_scalar_type, fem

INNER, JOINT, OUTER = 0.05, 0.06, 0.1
STEEL, B = 15.0, 0.004


def write_mesh(path: str, sectors: int = 32) -> None:
    """Write the file that Gmsh would, with physical groups for the materials and the walls."""
    radii = np.r_[INNER, np.linspace(JOINT, OUTER, 7)]
    ring = np.outer(radii, np.exp(1j * np.linspace(0, np.pi / 2, sectors + 1)))
    points = np.c_[ring.real.ravel(), ring.imag.ravel(), np.zeros(ring.size)]
    n = np.arange(ring.size).reshape(ring.shape)
    quads = np.stack([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], axis=-1).reshape(-1, 4)
    lines = np.stack([n[[0, -1], :-1], n[[0, -1], 1:]], axis=-1).reshape(-1, 2)
    tags = [np.repeat([1, 2], sectors), np.repeat([3, 4], [sectors, len(quads) - sectors])]
    meshio.Mesh(
        points,
        [("line", lines), ("quad", quads)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"inner": [1, 1], "outer": [2, 1], "steel": [3, 2], "wool": [4, 2]},
    ).write(path, file_format="gmsh22", binary=True)


# An ordinary DOLFINx script.
write_mesh("pipe.msh")
data = meshes.read("pipe.msh")
mesh, tag = data.mesh, data.names
dx = ufl.Measure("dx", mesh, subdomain_data=data.cell_tags)
ds = ufl.Measure("ds", mesh, subdomain_data=data.facet_tags)

V = fem.functionspace(mesh, ("Lagrange", 2))
T, v = fem.Function(V), ufl.TestFunction(V)
k0, h, fluid = (fem.Constant(mesh, default_scalar_type(value)) for value in (0.04, 10, 200))
flux = ufl.inner(ufl.grad(T), ufl.grad(v))
F = STEEL * flux * dx(tag["steel"]) + k0 * (1 + B * T) * flux * dx(tag["wool"])
F += h * ufl.inner(T, v) * ds(tag["outer"])
inner_dofs = fem.locate_dofs_topological(V, 1, data.facet_tags.find(tag["inner"]))
bcs = [fem.dirichletbc(fluid, inner_dofs, V)]

# The lines that make a model of it.
problem = rom.fenics.VariationalProblem(
    F,
    T,
    bcs=bcs,
    parameters={"k0": (0.03, 0.1), "h": rom.Parameter(5, 50, scale="log"), "fluid": (50, 400)},
    constants={"k0": k0, "h": h, "fluid": fluid},
    names="temperature",
)
model = rom.build(problem, tol=1e-4)
print(model)
model.plot(k0=0.05, h=10, fluid=300).savefig("pipe.png")
model.export("pipe_spread.vtu", "std")

# How hot is the pipe to the touch, and what decides that?
surface = model.output(ufl.conj(v) / (np.pi / 2 * OUTER) * ds(tag["outer"]))
print(f"\nMean surface temperature: {surface.mean()[0].real:.1f} K above the air")
print(surface.sobol())


def imbalance(outside: float) -> float:
    """Heat through the wool less heat to the air, per radian, by Kirchhoff's transform."""
    loss = 10 * outside * OUTER
    joint = 300 - loss * np.log(JOINT / INNER) / STEEL
    return 0.05 * (joint - outside) * (1 + B * (joint + outside) / 2) / np.log(OUTER / JOINT) - loss


exact = brentq(imbalance, 0, 300)
predicted = surface(k0=0.05, h=10, fluid=300)[0].real
print(f"\nSurface temperature at one point: {predicted:.2f} K, closed form {exact:.2f} K")
assert abs(predicted / exact - 1) < 2e-3
