"""A saved model puts its values at the right places, in any numbering."""

import dataclasses

import basix
import numpy as np
import pytest
import ufl
from basix.ufl import blocked_element, element, enriched_element, mixed_element
from field_models import (
    fem,
    inner_points,
    interpolated,
    linear_model,
    mapped,
    random_model,
    ring,
    shuffled,
    unit_mesh,
    values_at,
)

import rom
from rom.problem.finite_elements import describe
from rom.problem.jit import compiled_expression
from rom.problem.space import Space

TRIANGLE, TETRAHEDRON = "triangle", "tetrahedron"
P1, P2_VECTOR = element("P", TRIANGLE, 1), element("P", TRIANGLE, 2, shape=(2,))
P3 = element("P", TRIANGLE, 3)
MINI = blocked_element(enriched_element([P1, element("Bubble", TRIANGLE, 3)]), (2,))
SYMMETRIC = element("P", TRIANGLE, 2, shape=(2, 2), symmetry=True)
ELEMENTS = {
    "interval": element("P", "interval", 3),
    "P4": element("P", TRIANGLE, 4, basix.LagrangeVariant.equispaced),
    "P4 solid": element("P", TETRAHEDRON, 4),
    "Q3 vector": element("Q", "hexahedron", 3, shape=(3,)),
    "DG0": element("DG", TRIANGLE, 0),
    "DG2 Legendre": element("DG", "quadrilateral", 2, basix.LagrangeVariant.legendre),
    "tensor": element("P", TRIANGLE, 1, shape=(2, 2)),
    "symmetric": SYMMETRIC,
    "symmetric solid": element("DG", TETRAHEDRON, 1, shape=(3, 3), symmetry=True),
    "Taylor-Hood": mixed_element([P2_VECTOR, P1]),
    "MINI": mixed_element([MINI, P1]),
    "nested": mixed_element([mixed_element([element("RT", TRIANGLE, 2), P3]), SYMMETRIC]),
    "Crouzeix-Raviart": element("CR", TRIANGLE, 1),
    "serendipity": element("S", "quadrilateral", 4),
    "Nedelec": element("N1curl", TETRAHEDRON, 2),
    "Nedelec cubes": element("N1curl", "hexahedron", 2),
    "BDM": mixed_element([element("BDM", TETRAHEDRON, 1), element("DG", TETRAHEDRON, 0)]),
    "Regge": element("Regge", TRIANGLE, 1),
}


def original(V, dofs):
    u = fem.Function(V, dtype=dofs.dtype)
    u.x.array[:] = dofs
    return u


@pytest.mark.parametrize("name", ELEMENTS)
def test_values_stay_in_place(name, tmp_path):
    domain = shuffled(unit_mesh(ELEMENTS[name].cell_type.name, 2), seed=2)
    V = fem.functionspace(domain, ELEMENTS[name])
    random_model(V).save(tmp_path / "m.rom")
    model = rom.load(tmp_path / "m.rom")
    points = inner_points(domain)
    expected = values_at(original(V, model(0.7)), points)

    functions = [model.function(0.7)]
    for turn in {False, domain.ufl_cell().is_simplex}:
        W = fem.functionspace(shuffled(domain, turn), ELEMENTS[name])
        functions.append(model.function(a=0.7, space=W))
        assert functions[-1].function_space is W
    assert not np.allclose(functions[-1].x.array, model(0.7))  # the numbering does differ
    for function in functions:
        np.testing.assert_allclose(values_at(function, points), expected, atol=1e-9)
    probed = model.output(points=points)(0.7).reshape(expected.shape)
    np.testing.assert_allclose(probed, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("domain", "family"),
    [
        (ring, ("N1curl", 2)),
        (lambda: ring("quadrilateral"), ("S", 4, (2,))),
        (lambda: mapped(unit_mesh(TRIANGLE), lambda x, y, _: (x, y, x * y), 1), ("RT", 2)),
    ],
    ids=["curved triangles", "curved quadrilaterals", "surface"],
)
def test_curved_cells_and_surfaces(domain, family):
    def sampled(u):
        """Coordinates and values by a compiled expression, in the order of the given cells."""
        mesh = u.function_space.mesh
        both = ufl.as_vector([*ufl.SpatialCoordinate(mesh), *u])
        cells = np.arange(len(mesh.geometry.dofmaps[0]), dtype=np.int32)
        table = compiled_expression(both, np.array([[0.2, 0.3]])).eval(mesh, cells)
        return np.split(table.reshape(len(cells), -1), 2, axis=1)

    V = fem.functionspace(shuffled(domain()), family)
    model = random_model(V)
    for u in (original(V, model(1)), model.function(1)):
        points, values = sampled(u)
        np.testing.assert_allclose(model.output(points=points)(1), values.ravel(), atol=1e-9)


def test_on_its_own_space_the_dofs_are_untouched():
    V = fem.functionspace(unit_mesh(TETRAHEDRON), ELEMENTS["Nedelec"])
    model = random_model(V)
    assert np.array_equal(model.function(0.3, space=V).x.array, model(0.3))


def test_another_element_is_interpolated():
    V = fem.functionspace(unit_mesh(TRIANGLE), ("P", 2))
    model = linear_model(V, interpolated(V, lambda x: x[0] ** 2), interpolated(V, lambda x: x[1]))
    W = fem.functionspace(shuffled(V.mesh), ("DG", 3))
    x, y, _ = W.tabulate_dof_coordinates().T
    np.testing.assert_allclose(model.function(2, space=W).x.array, x**2 + 2 * y, atol=1e-12)


def test_statistics_dof_vectors_and_complex_values():
    V = fem.functionspace(shuffled(unit_mesh(TRIANGLE)), ("P", 2))
    x, y, _ = V.tabulate_dof_coordinates().T
    model = linear_model(V, x, 1j * y, "T")
    mean = model.function("mean")
    x, y, _ = mean.function_space.tabulate_dof_coordinates().T
    assert mean.name == "T"
    np.testing.assert_allclose(mean.x.array, x + 1j * y, atol=1e-13)
    np.testing.assert_allclose(model.function(model.variance()).x.array, y**2 / 3, atol=1e-13)
    np.testing.assert_allclose(model.function("std").x.array, y / 3**0.5, atol=1e-13)
    assert model.function(1).function_space is mean.function_space


def test_a_real_element():
    V = fem.functionspace(unit_mesh(TRIANGLE), basix.ufl.real_element(TRIANGLE, (2,)))
    model = linear_model(V, [1.0, 2.0], [0.0, 1.0])
    np.testing.assert_allclose(model.function(1).x.array, [1, 3])
    np.testing.assert_allclose(model.output(points=[0.2, 0.3])(1), [1, 3])


def test_a_model_without_a_description_still_fills_its_space():
    V = fem.functionspace(unit_mesh(TRIANGLE), basix.ufl.quadrature_element(TRIANGLE, degree=2))
    model = random_model(V)
    assert np.array_equal(model.function(1, space=V).x.array, model(1))
    with pytest.raises(rom.InputError, match="holds none"):
        model.function(1)
    with pytest.raises(rom.InputError, match="16 dofs"):
        model.function(1, space=fem.functionspace(V.mesh, P1))


def test_field_names():
    V = fem.functionspace(unit_mesh(TRIANGLE), ELEMENTS["nested"])
    assert describe(V).description["names"] == ["u_0", "u_1", "u_2"]
    assert describe(V, ["flow", "stress"]).description["names"] == ["flow_0", "flow_1", "stress"]
    assert describe(V.sub(1)) is None
    for names in (["a"], ["a", "b", "a"], ["a", "b", 3]):
        with pytest.raises(rom.InputError, match="3 field"):
            describe(V, names)


def test_other_meshes_and_spaces_are_refused():
    domain = unit_mesh(TRIANGLE)
    model = random_model(fem.functionspace(domain, P1))
    moved = mapped(domain, lambda x, y, _: (x + 0.01, y), 1)
    for space, message in [
        (fem.functionspace(unit_mesh(TRIANGLE, 4), P1), "32 triangle cells"),
        (fem.functionspace(moved, P1), "lie elsewhere"),
        (fem.functionspace(domain, P2_VECTOR), "value shapes"),
        (fem.functionspace(domain, P2_VECTOR).sub(0), "collapsed"),
        (domain, "function space"),
    ]:
        with pytest.raises(rom.InputError, match=message):
            model.function(1, space=space)
    for at, message in [("median", "'mean'"), ([[0], [1]], "one parameter point"), (3, "outside")]:
        with pytest.raises(rom.InputError, match=message):
            model.function(at)
    with pytest.raises(rom.InputError, match="16 dofs"):
        model.function(np.ones(17))


@pytest.mark.parametrize(
    ("key", "damage"),
    [
        ("cells", lambda a: a + 1),
        ("cells", lambda a: 0 * a),
        ("cells", lambda a: a[:, :2]),
        ("cells", lambda a: a.astype(float)),
        ("dofmap", lambda a: a + 1),
        ("dofmap", lambda a: a - 1),
        ("points", lambda a: a * np.nan),
        ("points", lambda a: a[:, :1]),
        ("orientations", lambda a: a[1:]),
        ("cell", lambda _: "heptagon"),
        ("element", lambda data: {**data, "degree": 10**6}),
        ("element", lambda data: {**data, "kind": "new"}),
        ("names", lambda _: 3),
    ],
)
def test_a_damaged_space_is_refused(key, damage):
    model = random_model(fem.functionspace(unit_mesh(TRIANGLE), P1))
    parts = dict(model._space.description), dict(model._space.arrays)
    part = parts[key in parts[1]]
    part[key] = damage(part[key])
    block = dataclasses.replace(model._blocks[0], space=Space(*parts))
    with pytest.raises(rom.InputError, match="cannot be read"):
        dataclasses.replace(model, _blocks=(block,)).function(1)
