"""Values are carried between meshes that list their cells and vertices in other orders."""

import numpy as np
import pytest
from field_models import basix, fem, interpolated, make_mesh, mapped, shuffled, unit_mesh

import rom
from rom.problem.finite_elements import structure_of
from rom.problem.renumbering import renumbering
from rom.sampling.recheck import WITNESSES

BOX = {"a": (1, 2)}
QUARTER_TURNS = {"quadrilateral": [1, 3, 0, 2], "hexahedron": [1, 3, 0, 2, 5, 7, 4, 6]}


def turned(domain):
    """The same cells in another order, and with their vertices in another order too."""
    cell, nodes = domain.basix_cell(), domain.geometry.dofmaps[0].copy()
    if cell.name in QUARTER_TURNS:
        nodes[::2] = nodes[::2, QUARTER_TURNS[cell.name]]
    points = domain.geometry.x[:, : domain.geometry.dim]
    return shuffled(make_mesh(points, nodes, cell), turn=cell.name not in QUARTER_TURNS)


def scalar(x):
    return x[0] ** 2 - x[0] * x[1] + x[2]


def vector(x):
    return [x[1], 2 * x[0] + x[2], x[0] - x[1]]


def flat(x):
    return vector(x)[:2]


@pytest.mark.parametrize(
    ("cell", "parts", "fields"),
    [
        ("tetrahedron", [("N1curl", 3), ("P", 4)], [vector, scalar]),
        ("tetrahedron", [("BDM", 2), ("DG", 2)], [vector, scalar]),
        ("hexahedron", [("N1curl", 2), ("P", 3)], [vector, scalar]),
        ("triangle", [("RT", 2), ("N2curl", 2)], [flat, flat]),
        ("quadrilateral", [("RT", 2), ("DG", 2)], [flat, scalar]),
    ],
)
def test_dofs_and_points_are_those_of_the_same_function_and_mesh(cell, parts, fields):
    element = basix.ufl.mixed_element([basix.ufl.element(f, cell, k) for f, k in parts])
    one = unit_mesh(cell, 2)
    V, W = (fem.functionspace(domain, element) for domain in (one, turned(one)))
    old, new = structure_of(V).blocks, structure_of(W).blocks
    found = renumbering(old, new)
    values = found.values @ interpolated(V, *fields)
    np.testing.assert_allclose(values, interpolated(W, *fields), atol=1e-11)
    points = [blocks[0].space.arrays["points"].ravel() for blocks in (old, new)]
    np.testing.assert_array_equal(found.points @ points[0], points[1])


def problem(domain):
    u = fem.Function(fem.functionspace(domain, ("N1curl", 2)))
    return rom.Problem(lambda mu: u.interpolate(lambda x: np.sin(mu) * flat(x)) or u, BOX)


def test_a_store_and_a_check_follow_another_numbering_but_no_other_mesh(tmp_path):
    square, store = unit_mesh("triangle"), tmp_path / "s.db"
    first, other = rom.build(problem(square), store=store), problem(turned(square))
    assert first.check(other, solves=12).error < 1e-3
    second = rom.build(other, store=store)
    assert second.report.new_solves <= second.report.solves - 16 + WITNESSES
    np.testing.assert_allclose(second(a=1.3), other.solve([1.3]), atol=1e-3)
    bent = problem(turned(mapped(square, lambda x, y, _: (x * (1 + y), y), 1)))
    with pytest.raises(rom.InputError, match="another mesh"):
        rom.build(bent, store=store)
    with pytest.raises(rom.InputError, match="do not match"):
        first.check(bent)
