"""Small PDEs for the tests of `VariationalProblem`, and DOLFINx's own solvers to compare with."""

from types import SimpleNamespace

import numpy as np

from rom.fenics import VariationalProblem
from rom.problem.jit import cached_build

# isort: split
import basix.ufl
import ufl
from dolfinx import default_scalar_type, fem, mesh
from dolfinx.fem.petsc import LinearProblem, NonlinearProblem
from mpi4py import MPI
from ufl import dx, grad, inner

from problems.boundary import boundary_facets

LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
SCHUR = {
    "ksp_type": "fgmres",
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_precondition": "selfp",
    "fieldsplit_0_pc_type": "lu",
}


def unit_square(n=8, cell="triangle"):
    return mesh.create_unit_square(MPI.COMM_SELF, n, n, mesh.CellType[cell])


def unit_cube(n=3, cell="tetrahedron"):
    return mesh.create_unit_cube(MPI.COMM_SELF, n, n, n, mesh.CellType[cell])


def constant(domain, value=1.0):
    return fem.Constant(domain, np.array(value, default_scalar_type))


def boundary_dofs(V):
    return fem.locate_dofs_topological(V, V.mesh.topology.dim - 1, boundary_facets(V.mesh))


def side(domain, axis, value):
    """The boundary facets where x[axis] = value, which must exist.

    Coordinates of dofs are rounded differently by each BLAS kernel, so `==` may find some or none.
    """
    dim = domain.topology.dim - 1
    facets = mesh.locate_entities_boundary(domain, dim, lambda x: np.isclose(x[axis], value))
    assert len(facets), f"the mesh has no side at x[{axis}] = {value}"
    return facets


def side_dofs(V, axis, value):
    dofs = fem.locate_dofs_topological(V, V.mesh.topology.dim - 1, side(V.mesh, axis, value))
    assert len(dofs), "the space has no dofs on facets"
    return dofs


def heat(domain=None, *, unit=1.0, weight=1.0, **options):
    """-div((1 + k u²) ∇u) = f with u = g on the boundary, in the given units of u and of F."""
    domain = domain or unit_square()
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    k, f, g, size, scale = (constant(domain, value) for value in (1, 1, 0, unit, weight))
    F = scale * ((1 + k * (u / size) ** 2) * inner(grad(u), grad(v)) - inner(size * f, v)) * dx
    bcs = [fem.dirichletbc(g, boundary_dofs(V), V)]
    arguments = {
        "bcs": bcs,
        "parameters": {"k": (0, 5), "f": (-30, 30), "g": (-1, 1)},
        "constants": {"k": k, "f": f, "g": g},
        **options,
    }
    case = SimpleNamespace(F=F, u=u, v=v, V=V, k=k, f=f, g=g, bcs=bcs, scale=scale)
    case.make = lambda F=F, u=u, **changes: VariationalProblem(F, u, **{**arguments, **changes})
    return case


def by_dolfinx(equation, u, bcs, *, start=0, **options):
    """Solve for the present values of the Constants as a user's script would.

    For a list of Functions, `equation` is a list of residuals or the tuple (a, L).
    """
    functions = u if isinstance(u, list) else [u]
    if isinstance(equation, ufl.equation.Equation):
        equation = equation.lhs, equation.rhs

    def solve(folder):
        common = {"bcs": bcs, "petsc_options_prefix": "test_", "jit_options": {"cache_dir": folder}}
        if isinstance(equation, tuple):
            return LinearProblem(*equation, petsc_options=LU, **common, **options).solve()
        tight = {"snes_rtol": 1e-12, "snes_stol": 1e-12, "snes_error_if_not_converged": True}
        for function in functions:
            function.x.array[:] = start
        return NonlinearProblem(equation, u, petsc_options=LU | tight, **common, **options).solve()

    found = cached_build(_signature(equation), solve)
    return np.concatenate([f.x.array for f in (found if isinstance(u, list) else [found])])


def _signature(item):
    if isinstance(item, list | tuple):
        return "".join(map(_signature, item))
    return item.signature() if isinstance(item, ufl.Form) else ""


def distance(problem, dofs, reference):
    """The relative error in the problem's norm."""
    error, size = (np.vdot(x, problem.gram @ x).real for x in (dofs - reference, reference))
    return np.sqrt(error / size)


def cavity(domain):
    """Stokes flow on two spaces, under a lid and a swirling force. The pressure's level is free."""
    V, Q = fem.functionspace(domain, ("P", 2, (2,))), fem.functionspace(domain, ("P", 1))
    W = ufl.MixedFunctionSpace(V, Q)
    (u, p), (v, q), x = ufl.TrialFunctions(W), ufl.TestFunctions(W), ufl.SpatialCoordinate(domain)
    nu, lid, level = constant(domain), fem.Function(V, name="lid"), fem.Function(Q)
    level.x.array[:] = 1
    viscous = nu * inner(grad(u), grad(v)) * dx
    a = viscous - inner(p, ufl.div(v)) * dx - inner(ufl.div(u), q) * dx
    L = inner(ufl.as_vector([x[1], -3 * x[0]]), v) * dx
    case = SimpleNamespace(a=a, L=L, V=V, Q=Q, W=W, nu=nu, lid=lid, level=level)
    case.P = viscous + inner(p / nu, q) * dx
    case.u = [fem.Function(V, name="velocity"), fem.Function(Q, name="pressure")]
    case.bcs = [fem.dirichletbc(lid, boundary_dofs(V))]
    case.profile = lambda x: np.array([nu.value * x[0] * (1 - x[0]) * (x[1] > 0.999), 0 * x[0]])
    arguments = {
        "bcs": case.bcs,
        "parameters": {"nu": (1, 3)},
        "constants": {"nu": nu},
        "interpolate": {lid: case.profile},
        "nullspace": [level],
    }
    case.make = lambda F=a == L, u=case.u, **own: VariationalProblem(F, u, **{**arguments, **own})
    return case


def wire(comm=MPI.COMM_SELF):
    """A field of nearly unit vectors whose far end is turned. Each winding number is a branch."""
    domain = mesh.create_unit_interval(comm, 24)
    V = fem.functionspace(domain, ("P", 1, (2,)))
    n, v, grip = fem.Function(V), ufl.TestFunction(V), fem.Function(V)
    turn, stiff = constant(domain, 0), constant(domain, 400)
    F = (inner(grad(n), grad(v)) + stiff * (ufl.dot(n, n) - 1) * inner(n, v)) * dx
    bcs = [fem.dirichletbc(grip, boundary_dofs(V))]
    n.x.array[::2] = 1

    def ends(x):
        return np.array([np.cos(turn.value * x[0]), np.sin(turn.value * x[0])])

    arguments = {
        "bcs": bcs,
        "parameters": {"turn": (6, 8), "stiff": (300, 500)},
        "constants": {"turn": turn, "stiff": stiff},
        "interpolate": {grip: ends},
        "ramp": {"turn": 0.0},
    }
    case = SimpleNamespace(F=F, n=n, bcs=bcs, grip=grip, ends=ends, turn=turn, stiff=stiff)
    case.make = lambda **changes: VariationalProblem(F, n, **{**arguments, **changes})
    return case


def held_by_multipliers(domain):
    """Heat with the side x = 0 held by a multiplier on a submesh, and the mean by a real one."""
    edge, to_parent = mesh.create_submesh(domain, 1, side_facets(domain))[:2]
    V, M = fem.functionspace(domain, ("P", 1)), fem.functionspace(edge, ("P", 1))
    R = fem.functionspace(domain, basix.ufl.real_element(domain.basix_cell()))
    W = ufl.MixedFunctionSpace(V, M, R)
    (T, m, r), (v, n, s) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    tags = mesh.meshtags(domain, 1, side_facets(domain), 1)
    dx, ds = ufl.dx(domain), ufl.Measure("ds", domain, subdomain_data=tags)(1)
    k, y = constant(domain), ufl.SpatialCoordinate(domain)[1]
    a = (k * inner(grad(T), grad(v)) + inner(r, v) + inner(T, s)) * dx
    a += (inner(m, v) + inner(T, n)) * ds
    L = inner(y, v) * dx + inner(y, n) * ds + inner(k, s) * dx
    case = SimpleNamespace(a=a, L=L, k=k, maps=[to_parent])
    case.u = [fem.Function(S, name=name) for S, name in [(V, "T"), (M, "flux"), (R, "source")]]
    arguments = {"parameters": {"k": (1, 2)}, "constants": {"k": k}, "entity_maps": case.maps}
    case.make = lambda **own: VariationalProblem(a == L, case.u, **{**arguments, **own})
    return case


def side_facets(domain):
    """Those at x = 0, of which a rank may have none."""
    return mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[0], 0))
