"""Small PDEs for the tests of `VariationalProblem`, and DOLFINx's own solvers to compare with."""

from types import SimpleNamespace

import numpy as np

from rom.fenics import VariationalProblem
from rom.problem.jit import cached_build

# isort: split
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


def by_dolfinx(equation, u, bcs):
    """Solve for the present values of the Constants as a user's script would."""

    def solve(folder):
        common = {"bcs": bcs, "petsc_options_prefix": "test_", "jit_options": {"cache_dir": folder}}
        if isinstance(equation, ufl.Form):
            options = {"snes_rtol": 1e-12, "snes_stol": 1e-12, "snes_error_if_not_converged": True}
            u.x.array[:] = 0
            return NonlinearProblem(equation, u, petsc_options=LU | options, **common).solve()
        return LinearProblem(equation.lhs, equation.rhs, petsc_options=LU, **common).solve()

    forms = [equation] if isinstance(equation, ufl.Form) else [equation.lhs, equation.rhs]
    return cached_build("".join(form.signature() for form in forms), solve).x.array.copy()


def distance(problem, dofs, reference):
    """The relative error in the problem's norm."""
    error, size = (np.vdot(x, problem.gram @ x).real for x in (dofs - reference, reference))
    return np.sqrt(error / size)
