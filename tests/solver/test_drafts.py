"""A draft is as accurate as it claims, whichever Jacobian was kept."""

import numpy as np
import pytest
from draft_cases import cavity, drafting, heat
from variational_cases import constant, unit_square

from rom.fenics.solvers import tuning
from rom.problem.contract import Request
from rom.problem.drafts import Anchor, Drafting

# isort: split
import ufl
from dolfinx import fem

LEVEL = 1e-4


def draft(problem, anchor, point, guess, check=""):
    anchors = (Anchor(str(anchor), np.array(anchor, float), problem.solve(anchor)),)
    request = Request(np.array(point, float), guess, drafting=Drafting(LEVEL, anchors, check))
    return problem.snapshot_solver().solve(request)


def error(problem, found, exact, dofs=slice(None), offset=0):
    gram = problem.gram[dofs][:, dofs]
    miss, size = (found - exact)[dofs], (exact - offset)[dofs]
    return np.sqrt(abs(miss @ gram @ miss / (size @ gram @ size)))


@pytest.mark.parametrize(
    "options", [None, {"ksp_type": "cg", "pc_type": "gamg"}, {"pc_type": "lu"}], ids=str
)
def test_one_factorisation_serves_other_points(options):
    problem = heat({"k": (0.1, 10), "f": (0.1, 1)}, petsc_options=options, values={"q": 0.1})
    counts = []
    for point in [5, 0.5], [0.5, 0.2], [9, 1]:
        exact = problem.solve(point)
        snapshot = draft(problem, [3, 0.4], point, 1.01 * exact)
        assert 0 < error(problem, snapshot.values, exact) < LEVEL
        counts.append(snapshot.factorisations)
    assert counts == [1, 0, 0]


def test_a_weak_preconditioner_is_not_taken_for_a_factorisation():
    options = {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_gmres_restart": 200}
    problem = heat({"f": (1, 2)}, petsc_options=options)
    exact = problem.solve([1.5])
    assert error(problem, draft(problem, [1], [1.5], 1.002 * exact).values, exact) < LEVEL


@pytest.mark.parametrize("contrast", [10, 80, 1e4])
def test_a_stiffer_anchor_hides_no_error_in_a_thin_layer(contrast):
    problem = heat({"layer": (1e-5, 1)}, values={"q": 0, "f": 1e-3})
    exact = problem.solve([1 / contrast])
    guess = problem.solve([1.002 / contrast])  # its residual lies in the layer, and is tiny
    assert error(problem, guess, exact) > 5 * LEVEL
    assert error(problem, draft(problem, [1], [1 / contrast], guess).values, exact) < LEVEL


@pytest.mark.parametrize("robin", [2e-2, 1e-4])
def test_nor_in_a_level_that_a_weak_term_holds(robin):
    problem = heat({"robin": (1e-4, 1)}, clamped=False, values={"q": 0})
    exact = problem.solve([robin])
    assert error(problem, draft(problem, [1], [robin], 1.001 * exact).values, exact) < LEVEL


@pytest.mark.parametrize("reaction", [30, 300])
def test_nor_in_a_smooth_mode_beneath_a_rough_error(reaction):
    problem = heat({"linear": (0, 300)}, values={"q": 0})
    exact = problem.solve([0])
    rough = 3e-5 * exact * np.random.default_rng(0).standard_normal(len(exact))
    snapshot = draft(problem, [reaction], [0], 1.0005 * exact + rough)
    assert error(problem, snapshot.values, exact) < LEVEL


def test_an_offset_hides_no_error():
    problem = heat({"f": (1, 3)}, values={"offset": 300})
    exact, anchor = problem.solve([3]), problem.solve([2])
    snapshot = draft(problem, [2], [3], anchor)
    assert error(problem, snapshot.values, exact, offset=anchor) < 3 * LEVEL
    assert snapshot.accuracy < LEVEL / 100


def test_each_field_of_a_saddle_point_is_accurate_with_another_viscosity():
    problem = cavity()
    exact = problem.solve([8, 4])
    draft(problem, [2, 1.5], [2, 2], None)
    snapshot = draft(problem, [2, 1.5], [8, 4], problem.solve([7.5, 4.1]))
    assert snapshot.factorisations == 0
    for dofs in snapshot.structure.fields.values():
        assert error(problem, snapshot.values, exact, dofs) < LEVEL


def test_a_check_measures_the_error_and_changes_no_value():
    problem = heat()
    exact = problem.solve([2, 8])
    plain, checked = (draft(problem, [1, 6], [2, 8], 1.02 * exact, how) for how in ("", "fresh"))
    assert np.array_equal(plain.values, checked.values)
    assert checked.factorisations >= 1 and plain.draft.miss == 0
    assert error(problem, plain.values, exact) <= 1.1 * checked.draft.miss * LEVEL < LEVEL


def test_a_check_beside_a_vanishing_solution_takes_one_factorisation():
    """1 + w - 1 has rounding errors that do not shrink with w, as I + grad(u) has."""
    domain = unit_square()
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, v, f = fem.Function(V), ufl.TestFunction(V), constant(domain)
    F = (ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(ufl.ln(1 + u) - f, v)) * ufl.dx
    problem = drafting(F, u, parameters={"f": (0, 1)}, constants={"f": f})
    draft(problem, [0.5], [0.4], None)  # factors the anchor
    checked = draft(problem, [0.5], [1e-13], np.full(len(u.x.array), 1e-3), "fresh")
    assert checked.factorisations == 1
    floor = tuning.DRAFT_FLOOR * np.expm1(0.5)  # the solution is exp(f) - 1 everywhere
    true = np.sqrt(abs((miss := checked.values - 1e-13) @ problem.gram @ miss)) / (LEVEL * floor)
    assert true < 1 and checked.draft.miss == pytest.approx(true, abs=0.01)


def test_the_usual_solver_takes_over_from_a_hopeless_guess():
    problem = heat()
    exact = problem.solve([0.1, 10])
    snapshot = draft(problem, [5, 1], [0.1, 10], 1e3 * np.cos(np.arange(len(exact))))
    assert error(problem, snapshot.values, exact) < LEVEL
    assert snapshot.draft.strain > 1


def test_load_steps_make_no_drafts():
    assert heat().snapshot_solver().most_anchors > 0
    assert heat(ramp={"f": 0.0}).snapshot_solver().most_anchors == 0
