"""Gram matrices against integrals that are known exactly."""

import numpy as np
import pytest
from variational_cases import heat, unit_square

from rom.fenics import gram_matrix

# isort: split
import basix.ufl
import ufl
from dolfinx import fem

# Over the unit square: the squared L2 norm and H1 seminorm of (x², y), and of x + y.
VECTOR, SCALAR = np.array([1 / 5 + 1 / 3, 4 / 3 + 1]), np.array([7 / 6, 2])


@pytest.mark.parametrize(
    ("norm", "weights"), [("L2", (1, 0)), ("H1", (1, 1)), ("H1-seminorm", (0, 1))]
)
def test_named_norms_on_mixed_spaces_and_their_parts(norm, weights):
    vector = basix.ufl.element("P", "triangle", 2, shape=(2,))
    element = basix.ufl.mixed_element([vector, basix.ufl.element("P", "triangle", 1)])
    W = fem.functionspace(unit_square(3), element)
    w = fem.Function(W)
    w.sub(0).interpolate(lambda x: (x[0] ** 2, x[1]))
    w.sub(1).interpolate(lambda x: x[0] + x[1])
    for V, function, exact in (
        (W, w, VECTOR + SCALAR),
        (W.sub(0), w.sub(0).collapse(), VECTOR),
        (W.sub(1), w.sub(1).collapse(), SCALAR),
    ):
        x = function.x.array
        assert x @ gram_matrix(V, norm) @ x == pytest.approx(exact @ weights, rel=1e-12)


def test_a_users_form_directly_or_as_a_function():
    case = heat()

    def on_boundary(u, v):
        return ufl.inner(u, v) * ufl.ds

    for norm in (on_boundary, on_boundary(ufl.TrialFunction(case.V), case.v)):
        assert case.make(norm=norm).gram.sum() == pytest.approx(4)
