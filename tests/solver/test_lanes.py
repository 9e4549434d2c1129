"""Kernels for several cells at once give what DOLFINx assembles cell by cell."""

import numpy as np
import pytest
from variational_cases import constant, unit_cube, unit_square

from rom.fenics.solvers import assembly, lanes, tuning
from rom.problem.jit import compiled_form
from rom.problem.norms import empty_matrix

# isort: split
import basix.ufl
import ufl
from dolfinx import default_scalar_type, fem, mesh

pytestmark = pytest.mark.skipif(default_scalar_type != np.float64, reason="lanes are real")


@pytest.fixture(autouse=True)
def small_meshes_too(monkeypatch):
    monkeypatch.setattr(tuning, "MIN_CELLS_FOR_LANES", 0)


def compiler(form, **options):
    return compiled_form(form, options=options)


def distorted(domain):
    x = domain.geometry.x[:, : domain.geometry.dim]
    x += np.random.default_rng(0).uniform(-0.03, 0.03, x.shape)
    return domain


def random_function(V):
    u = fem.Function(V)
    u.x.array[:] = np.random.default_rng(1).uniform(0.1, 0.9, len(u.x.array))
    return u


def assembled(form, how=compiler, storage=None):
    """Our result, and the number of cells that the kernel took at once."""
    assembler = assembly.Assembler(form, how, storage)
    out = storage[1].data if storage else np.zeros(len(by_dolfinx(form, how)))
    assembler.add_to(out)
    return out, assembler._width


def by_dolfinx(form, how=compiler):
    return fem.assemble_vector(how(form)).array


def assert_same(found, expected):
    assert abs(found - expected).max() <= 1e-13 * abs(expected).max()


def every_operator():
    """Each term has its own weight, so that two faults cannot cancel."""
    domain = distorted(unit_square(3))  # its 18 cells leave lanes to spare
    V = fem.functionspace(domain, ("Lagrange", 2))
    u, c, (x, y) = random_function(V), constant(domain, 0.7), ufl.SpatialCoordinate(domain)
    low, left = ufl.lt(u, 0.5), ufl.le(x, c)
    tests = [low, left, ufl.gt(u, y), ufl.ge(c, 0.5), ufl.eq(c, 0.7), ufl.ne(x, y), ufl.Not(low)]
    tests += [ufl.And(low, left), ufl.Or(low, ufl.Not(left))]
    simple = ufl.sqrt, ufl.exp, ufl.ln, ufl.sin, ufl.cos, ufl.tanh, ufl.atan, ufl.erf, abs
    terms = [ufl.conditional(test, u, -2.5) for test in tests] + [f(1 + u) for f in simple]
    terms += [ufl.conditional(low, 1, 3), ufl.sign(u - y)]
    terms += [ufl.conditional(ufl.gt(u, 0.5), ufl.sqrt(u - 0.5), c)]  # NaN where it is not chosen
    terms += [(u - 0.5) ** 2, (1 + u) ** c, c**u, ufl.sqrt(c), ufl.atan2(u, x + 1)]
    terms += [ufl.max_value(u, 0.5), ufl.min_value(u, x), ufl.bessel_J(1, u)]
    terms += [ufl.CellDiameter(domain), ufl.CellVolume(domain), ufl.Circumradius(domain)]
    total = sum((1 + k) ** 0.5 * term for k, term in enumerate(terms))
    return total * ufl.TestFunction(V) * ufl.dx(degree=3)


@pytest.mark.parametrize("width", [2, 4, 8])
def test_every_operator_in_every_width(width, monkeypatch, capfd):
    monkeypatch.setattr(assembly, "vector_width", lambda: width)
    form = every_operator()
    found, lanes_used = assembled(form)
    assert lanes_used == width and "warning" not in capfd.readouterr().err
    assert_same(found, by_dolfinx(form))


@pytest.mark.parametrize(
    "make", [lambda: unit_square(3, "quadrilateral"), lambda: unit_cube(1)], ids=["quads", "tets"]
)
def test_a_mixed_residual_on_subdomains_with_its_jacobian_and_diagonal(make):
    domain = distorted(make())
    dim, cell = domain.topology.dim, domain.basix_cell()
    parts = [basix.ufl.element("P", cell, 1, shape=(dim,)), basix.ufl.element("DG", cell, 0)]
    W = fem.functionspace(domain, basix.ufl.mixed_element(parts))
    w, k = random_function(W), random_function(fem.functionspace(domain, ("DG", 0)))
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    cells = np.arange(len(k.x.array), dtype=np.int32)
    dx = ufl.dx(domain, degree=2, subdomain_data=mesh.meshtags(domain, dim, cells, cells % 2))
    F = k * (1 + p**2) * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx(0) + ufl.exp(p) * q * dx(1)
    F += ufl.dot(u, u) * q * dx(7)  # no cell has this tag
    J = ufl.algorithms.expand_derivatives(ufl.derivative(F, w))
    jacobian = fem.assemble_matrix(compiler(J)).to_dense()

    residual, width = assembled(F)
    assert_same(residual, by_dolfinx(F))
    storage = empty_matrix(compiler(J))
    assert assembled(J, storage=storage)[1] == width > 1
    assert_same(storage[1].toarray(), jacobian)

    def diagonal(form, **options):
        return compiler(form, part="diagonal", **options)

    assert_same(assembled(J, diagonal)[0], by_dolfinx(J, diagonal))


def test_the_usual_kernel_serves_where_the_backend_fails(monkeypatch):
    monkeypatch.setattr(lanes, "options", lambda width: {"language": "no_such_backend"})
    form = every_operator()
    found, width = assembled(form)
    assert width == 1
    assert_same(found, by_dolfinx(form))
