"""Small linear problems in which the parameters enter in the ways that users write them."""

import numpy as np

import rom
from rom.fenics import VariationalProblem

# isort: split
import ufl
from basix.ufl import element, mixed_element
from dolfinx import default_scalar_type, fem, mesh
from mpi4py import MPI
from ufl import div, dx, grad, inner


def square(n):
    return mesh.create_unit_square(MPI.COMM_SELF, n, n)


def constant(domain, value=1.0):
    return fem.Constant(domain, np.array(value, default_scalar_type))


def left(x):
    return np.isclose(x[0], 0)


def plate(n=8, **options):
    """Lamé's constants of a parameter, a stiffer half, and a parameter in the boundary value."""
    domain = square(n)
    V = fem.functionspace(domain, ("Lagrange", 1, (2,)))
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    E, nu, shift = constant(domain), constant(domain, 0.3), constant(domain, [0, 0])
    strain = ufl.sym(grad(u))
    stress = (strain + nu / (1 - 2 * nu) * ufl.tr(strain) * ufl.Identity(2)) / (1 + nu)
    a = ufl.conditional(x[0] < 0.5, E, 1e11) * inner(stress, grad(v)) * dx
    return VariationalProblem(
        a == inner(1e8 * x[0], v[1]) * ufl.ds,
        fem.Function(V),
        bcs=[fem.dirichletbc(shift, fem.locate_dofs_geometrical(V, left), V)],
        parameters={"E": (5e10, 2e11), "nu": (0.2, 0.4), "shift": (0, 0.01)},
        constants={"E": E, "nu": nu, "shift": shift[0]},
        **options,
    )


class Transport:
    """-div(k ∇u) + b ∂u/∂x + c u = 1, where Functions hold the data, and u = g at x = 0."""

    def __init__(self, n=12):
        self.domain = square(n)
        self.V = V = fem.functionspace(self.domain, ("Lagrange", 1))
        self.k, self.g = fem.Function(fem.functionspace(self.domain, ("DG", 0))), fem.Function(V)
        self.b, self.c = constant(self.domain, 0), constant(self.domain, 0)
        self.k.x.array[:], self.middles = 1, self.k.function_space.tabulate_dof_coordinates()
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        a = self.k * inner(grad(u), grad(v)) * dx + inner(self.b * u.dx(0) + self.c * u, v) * dx
        self.equation = a == inner(1, v) * dx
        self.bcs = [fem.dirichletbc(self.g, fem.locate_dofs_geometrical(V, left))]

    def problem(self, parameters, **options):
        options = {"bcs": self.bcs} | options
        return VariationalProblem(
            self.equation, fem.Function(self.V), parameters=parameters, **options
        )

    def inclusion(self):
        """`update` fills the cells of an inclusion, and the wind makes the matrix unsymmetric."""
        inside = (abs(self.middles[:, :2] - 0.5) < 0.25).all(axis=1)

        def update(values):
            self.k.x.array[inside] = values["k"]

        box = {"k": rom.Parameter(0.3, 3, scale="log"), "b": (-1, 2)}
        return self.problem(box, constants={"b": self.b}, update=update)

    def waves(self):
        """An indefinite matrix between two resonances, and an interpolated boundary value."""
        phase, y = constant(self.domain), ufl.SpatialCoordinate(self.domain)[1]
        return self.problem(
            {"c": (-20, -15), "phase": (0, 2)},
            constants={"c": self.c, "phase": phase},
            interpolate={self.g: ufl.sin(3 * y + phase)},
        )

    def moving_spot(self):
        """A coefficient that no short sum gives."""

        def update(values):
            gaps = self.middles[:, :2] - [values["x"], values["y"]]
            self.k.x.array[:] = 1 + np.exp(-4 * np.sum(gaps**2, axis=1))

        return self.problem({"x": (0, 1), "y": (0, 1)}, update=update)


def cavity(n=5, **options):
    """Enclosed Stokes flow of two fluids: a saddle point whose pressure is free up to a level."""
    domain = square(n)
    parts = [element("P", "triangle", 2, shape=(2,)), element("P", "triangle", 1)]
    W = fem.functionspace(domain, mixed_element(parts))
    (u, p), (v, q), x = ufl.TrialFunctions(W), ufl.TestFunctions(W), ufl.SpatialCoordinate(domain)
    upper, lower = constant(domain), constant(domain)
    nu = ufl.conditional(x[1] > 0.6, upper, lower)
    a = (nu * inner(grad(u), grad(v)) - inner(p, div(v)) + inner(div(u), q)) * dx
    domain.topology.create_connectivity(1, 2)
    velocities = W.sub(0).collapse()[0]
    walls = mesh.exterior_facet_indices(domain.topology)
    dofs, level = fem.locate_dofs_topological((W.sub(0), velocities), 1, walls), fem.Function(W)
    level.sub(1).interpolate(lambda x: 1 + 0 * x[0])
    return VariationalProblem(
        a == inner(1e6 * x[0] * x[1], v[1]) * dx,
        fem.Function(W),
        bcs=[fem.dirichletbc(fem.Function(velocities), dofs, W.sub(0))],
        parameters={"upper": (1e6, 1e7), "lower": (1e6, 1e7)},
        constants={"upper": upper, "lower": lower},
        nullspace=[level],
        **options,
    )
