"""Models of finite element fields made by hand, and meshes in another numbering."""

import basix
import numpy as np
import ufl

import rom
import rom.fenics  # loads DOLFINx
from rom.expansion.expansion import Expansion
from rom.expansion.factor import Factor
from rom.problem.finite_elements import describe
from rom.problem.parameters import Box
from rom.problem.space import Block

# isort: split
from dolfinx import fem, mesh
from mpi4py import MPI


def linear_model(V, constant, slope, names=None):
    """The model `constant + a * slope` for a in [0, 2], with the dof vectors of `V`."""
    factor = Factor.interpolating(lambda t: (2 * t[:, None]) ** [0, 1], [0, 1], 1)
    q, triangle = np.linalg.qr(np.array([constant, slope]).T)
    return rom.Model(
        parameters=Box({"a": (0, 2)}),
        basis=q.T,
        report=rom.Report(method="build", solves=2, error=1e-6),
        samples=np.array([[0.0], [2.0]]),
        _expansion=Expansion((factor,), np.array([[0], [1]]), triangle.T),
        _nodes=np.array([[0.0], [2.0]]),
        _blocks=(Block("u", q.shape[:1], space=describe(V, names)),),
    )


def random_model(V, names=None):
    size = len(fem.Function(V).x.array)
    return linear_model(V, *np.random.default_rng(0).standard_normal((2, size)), names)


def interpolated(V, *expressions):
    """The dofs of one callable for each field."""
    u = fem.Function(V)
    for index, expression in enumerate(expressions):
        (u.sub(index) if V.ufl_element().is_mixed else u).interpolate(expression)
    return u.x.array.copy()


def make_mesh(points, cells, cell, degree=1):
    element = basix.ufl.element("Lagrange", cell, degree, shape=(points.shape[1],))
    cells = np.ascontiguousarray(cells, dtype=np.int64)
    return mesh.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(element), np.ascontiguousarray(points))


def unit_mesh(cell, n=3):
    kind = mesh.CellType[cell]
    if cell == "interval":
        return mesh.create_unit_interval(MPI.COMM_SELF, n)
    if cell in ("triangle", "quadrilateral"):
        return mesh.create_unit_square(MPI.COMM_SELF, n, n, kind)
    return mesh.create_unit_cube(MPI.COMM_SELF, n, n, n, kind)


def mapped(domain, mapping, degree):
    """The image of a mesh under a map of points (n, 3), in cells of the given degree."""
    V = fem.functionspace(domain, ("Lagrange", degree))
    points = np.array(mapping(*V.tabulate_dof_coordinates().T)).T
    return make_mesh(points, V.dofmap.list, domain.basix_cell(), degree)


def ring(cell="triangle", n=3):
    """A quarter of the ring 1 < r < 2, in second-order cells."""

    def polar(r, angle, _):
        return (1 + r) * np.cos(np.pi / 2 * angle), (1 + r) * np.sin(np.pi / 2 * angle)

    return mapped(unit_mesh(cell, n), polar, 2)


def shuffled(domain, turn=False, seed=1):
    """The same mesh with other numbers for points and cells; `turn` rotates simplices too."""
    rng = np.random.default_rng(seed)
    points = domain.geometry.x[:, : domain.geometry.dim]
    order = rng.permutation(len(points))
    cells = rng.permutation(np.argsort(order)[domain.geometry.dofmaps[0]])
    cells = rng.permuted(cells, axis=1) if turn else cells
    return make_mesh(points[order], cells, domain.basix_cell(), domain.geometry.cmaps[0].degree)


def inner_points(domain):
    """One point (3,) well inside each cell, off its centre."""
    nodes = domain.geometry.x[domain.geometry.dofmaps[0]]
    corners = len(basix.geometry(domain.basix_cell()))
    weights = np.linspace(1, 2, corners)
    return weights @ nodes[:, :corners] / weights.sum()


def values_at(u, points):
    """DOLFINx's own evaluation of every field of `u`, side by side."""
    from dolfinx import geometry

    domain = u.function_space.mesh
    if u.function_space.ufl_element().is_mixed:
        return np.hstack([values_at(part.collapse(), points) for part in u.split()])
    tree = geometry.bb_tree(domain, domain.topology.dim, padding=1e-9)
    near = geometry.compute_collisions_points(tree, points)
    hits = geometry.compute_colliding_cells(domain, near, points)
    cells = [hits.links(i)[0] for i in range(len(points))]
    return u.eval(points, np.array(cells, dtype=np.int32)).reshape(len(points), -1)
