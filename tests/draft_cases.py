"""Small problems that make drafts as large ones do. The scalar ones share their compiled forms."""

from unittest.mock import patch

import basix.ufl
import numpy as np

import rom
from rom.fenics import VariationalProblem
from rom.fenics.solvers import tuning

# isort: split
import ufl
from dolfinx import default_scalar_type, fem, mesh
from mpi4py import MPI

DEFAULTS = {"k": 1, "layer": 1, "q": 1, "f": 1, "robin": 0, "offset": 0, "linear": 0, "cubic": 0}


def drafting(*arguments, **options):
    with patch.object(tuning, "LARGE_ORDER", 0):
        return VariationalProblem(*arguments, **options)


def heat(parameters=None, *, clamped=True, start=None, values=None, **options):
    """-div(k (1 + q w²) ∇u) + linear w + cubic w³ = f with w = u - offset, and a Robin term.

    `layer` multiplies the conductivity in a thin strip, and a parameter `height` moves the mesh.
    """
    parameters = parameters or {"layer": rom.Parameter(0.05, 5, scale="log"), "f": (1, 10)}
    square = mesh.create_unit_square(MPI.COMM_SELF, 20, 20)
    V = fem.functionspace(square, ("Lagrange", 1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    values = DEFAULTS | (values or {})
    c = {name: fem.Constant(square, default_scalar_type(x)) for name, x in values.items()}
    u.x.array[:] = values["offset"] if start is None else start
    strip = ufl.lt(abs(ufl.SpatialCoordinate(square)[0] - 0.5), 0.05)
    w, dx = u - c["offset"], ufl.dx(degree=2)
    k = c["k"] * ufl.conditional(strip, c["layer"], 1) * (1 + c["q"] * w**2)
    F = ufl.inner(k * ufl.grad(u), ufl.grad(v)) * dx + ufl.inner(c["robin"] * w, v) * ufl.ds
    F += ufl.inner(c["linear"] * w + c["cubic"] * w**3 - c["f"], v) * dx
    side = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
    bcs = [fem.dirichletbc(c["offset"], side, V)] if clamped else []
    if "height" in parameters:
        heights = square.geometry.x[:, 1].copy()

        def stretch(mu):
            square.geometry.x[:, 1] = mu["height"] * heights

        options["update"] = stretch
    constants = {name: c[name] for name in parameters if name in c}
    return drafting(F, u, bcs=bcs, parameters=parameters, constants=constants, **options)


def cavity():
    """A thickening fluid in a closed box, with a pressure that is 1e6 times the velocity."""
    square = mesh.create_unit_square(MPI.COMM_SELF, 6, 6)
    parts = [
        basix.ufl.element("P", "triangle", 2, shape=(2,)),
        basix.ufl.element("P", "triangle", 1),
    ]
    W = fem.functionspace(square, basix.ufl.mixed_element(parts))
    w, level = fem.Function(W), fem.Function(W)
    level.sub(1).interpolate(lambda x: 1 + 0 * x[0])
    (u, p), (v, q), x = ufl.split(w), ufl.TestFunctions(W), ufl.SpatialCoordinate(square)
    nu, push = (fem.Constant(square, default_scalar_type(1)) for _ in range(2))
    strain = ufl.sym(ufl.grad(u))
    stress = 1e6 * nu * (1 + 50 * ufl.tr(strain * strain)) * strain - p * ufl.Identity(2)
    F = ufl.inner(stress, ufl.grad(v)) - ufl.inner(ufl.div(u), q)
    F = (F - ufl.inner(1e6 * push * x[1], v[0])) * ufl.dx(degree=2)
    square.topology.create_connectivity(1, 2)
    walls, V = mesh.exterior_facet_indices(square.topology), W.sub(0).collapse()[0]
    dofs = fem.locate_dofs_topological((W.sub(0), V), 1, walls)
    return drafting(
        F,
        w,
        bcs=[fem.dirichletbc(fem.Function(V), dofs, W.sub(0))],
        parameters={"nu": (0.1, 10), "push": (1, 5)},
        constants={"nu": nu, "push": push},
        nullspace=[level],
    )


def true_error(model, problem, count=24, centred=False):
    """Against the problem's best solves, relative to their size or else to their variation."""
    box = problem.parameters
    points = box.from_unit(np.random.default_rng(1).random((count, len(box))))
    exact = np.array([problem.solve(point) for point in points])
    rows = model(points) - exact, exact - centred * exact.mean(axis=0)
    errors, sizes = (np.vdot(v.T, problem.gram @ v.T).real for v in rows)
    return np.sqrt(errors / sizes)
