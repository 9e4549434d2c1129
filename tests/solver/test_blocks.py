"""Systems on several spaces, against DOLFINx's own blocked solvers."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from variational_cases import (
    SCHUR,
    by_dolfinx,
    cavity,
    constant,
    distance,
    held_by_multipliers,
    side_dofs,
    unit_square,
)

import rom
from rom.fenics import VariationalProblem, gram_matrix

# isort: split
import ufl
from dolfinx import fem
from ufl import dx, extract_blocks, grad, inner

MINRES = {
    "ksp_type": "minres",
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "additive",
    "fieldsplit_velocity_0_pc_type": "lu",
    "fieldsplit_pressure_pc_type": "jacobi",
    "ksp_max_it": 150,
}


@pytest.fixture(scope="module")
def flow():
    """The cavity and its solution at nu = 2, with a pressure of mean zero."""
    case = cavity(unit_square(4))
    case.nu.value = 2
    case.lid.interpolate(case.profile)
    a, L = [list(row) for row in extract_blocks(case.a)], list(extract_blocks(case.L))
    p, q = ufl.TrialFunction(case.Q), ufl.TestFunction(case.Q)
    zero = constant(case.V.mesh, 0)
    pin = fem.dirichletbc(zero, np.int32([0]), case.Q)
    padded = [a[0], [a[1][0], zero * inner(p, q) * dx]], [L[0], ufl.ZeroBaseForm((q,))]
    case.want, case.lists = by_dolfinx(padded, case.u, [*case.bcs, pin]), (a, [L[0], None])
    pressure, mass = case.want[-len(case.level.x.array) :], gram_matrix(case.Q, "L2")
    pressure -= (mass @ pressure).sum()
    return case


def residuals(case):
    (a, L), pairs = case.lists, list(zip(ufl.TrialFunctions(case.W), case.u, strict=True))
    rows = [a[0][0] + a[0][1] - L[0], a[1][0]]
    return [ufl.replace(row, dict(pairs)) for row in rows]


@pytest.mark.parametrize(
    "changes",
    [
        lambda c: {},
        lambda c: {"F": c.a - c.L},
        lambda c: {"F": (c.a, c.L), "nullspace": [[None, c.level]]},
        lambda c: {"F": c.lists, "kind": "nest"},
        lambda c: {"F": residuals(c)},
        lambda c: {"F": sum(residuals(c))},
        lambda c: {"petsc_options": SCHUR},
        lambda c: {"petsc_options": MINRES, "P": c.P},
    ],
)
def test_each_spelling_and_solver_gives_what_dolfinx_does(flow, changes):
    problem = flow.make(**changes(flow))
    assert distance(problem, problem.solve([2]), flow.want) < 1e-7


def test_a_free_pressure_is_noticed(flow):
    with pytest.warns(rom.RomWarning, match="singular.* in field 1"):
        np.testing.assert_allclose(flow.make(nullspace=None).solve([2]), flow.want, atol=1e-7)


def test_parts_and_functions(flow):
    problem = flow.make()
    velocity, pressure = problem.function(problem.solve([2], guess=1.1 * flow.want))
    assert (velocity.name, pressure.function_space) == ("velocity", flow.Q)
    np.testing.assert_allclose(np.r_[velocity.x.array, pressure.x.array], flow.want, atol=1e-7)
    np.testing.assert_allclose(flow.make(subspace=1).solve([2]), pressure.x.array, atol=1e-7)
    upward = flow.make(subspace=(0, 1))
    own = upward.function(upward.solve([2]))
    np.testing.assert_allclose(own.x.array, velocity.sub(1).collapse().x.array, atol=1e-7)


def test_norms(flow):
    (u, p), (v, q) = ufl.TrialFunctions(flow.W), ufl.TestFunctions(flow.W)
    form = (inner(u, v) + inner(grad(u), grad(v)) + inner(p, q)) * dx
    size, x = len(flow.level.x.array), flow.want
    want = x[:-size] @ gram_matrix(flow.V) @ x[:-size]
    want += x[-size:] @ gram_matrix(flow.Q, "L2") @ x[-size:]
    by_name = flow.make(norm={"pressure": "L2", "velocity": "H1"}).gram
    for gram in (gram_matrix(flow.W, form), gram_matrix([flow.V, flow.Q], ["H1", "L2"]), by_name):
        assert x @ gram @ x == pytest.approx(want)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda c: {"F": c.lists[0] == c.lists[1]}, r"Pass the pair \(a, L\)"),
        (lambda c: {"u": c.u[::-1]}, "order of the spaces"),
        (lambda c: {"u": c.u[0]}, "pass a list"),
        (lambda c: {"F": c.lists, "u": c.u[0]}, "need a list of Functions"),
        (lambda c: {"u": [c.u[0], fem.Function(c.V)]}, r"V.clone\(\)"),
        (lambda c: {"F": (c.lists[0], c.lists[1][:1])}, "1 block.*2 Function"),
        (lambda c: {"F": [residuals(c)[0], None]}, r"no equation .* u\[1\]"),
        (lambda c: {"F": residuals(c), "u": [c.u[0], fem.Function(c.Q)]}, r"depend on u\[1\]"),
        (lambda c: {"F": [c.lists[0][0][0], None], "bcs": []}, "no trial function"),
        (lambda c: {"P": c.L}, "P must be bilinear"),
        (lambda c: {"norm": c.a}, "couples"),
        (lambda c: {"norm": {"velocity": "H1"}}, "a norm for each"),
        (lambda c: {"names": "flow"}, "a name for each"),
        (lambda c: {"names": ["w", "w"]}, "distinct"),
        (lambda c: {"subspace": 2}, "does not select"),
        (lambda c: {"nullspace": [[c.level, None]]}, "not on the function space"),
    ],
)
def test_mistakes(flow, changes, message):
    with pytest.raises(rom.InputError, match=message):
        flow.make(**changes(flow))


def species():
    """Two that react with each other, on spaces of unlike degree. One is fed at a side."""
    domain = unit_square(4)
    A, B = (fem.functionspace(domain, ("P", degree)) for degree in (2, 1))
    c, d, v, w = fem.Function(A), fem.Function(B), ufl.TestFunction(A), ufl.TestFunction(B)
    rate, feed = constant(domain), constant(domain)
    F = [
        (inner(grad(c), grad(v)) + inner(rate * c * d - 1, v)) * dx,
        (inner(grad(d), grad(w)) + inner(d - c, w)) * dx,
    ]
    F[0] += inner(c, v) * ufl.ds
    bcs = [fem.dirichletbc(feed, side_dofs(B, 0, 0), B)]
    arguments = {"parameters": {"rate": (1, 5), "feed": (1, 2)}, "bcs": bcs}
    arguments["constants"] = {"rate": rate, "feed": feed}
    case = SimpleNamespace(F=F, u=[c, d], bcs=bcs, rate=rate, feed=feed)
    case.make = lambda **own: VariationalProblem(F, case.u, **arguments, **own)
    return case


def test_a_nonlinear_model_meets_tol_in_each_field_and_resumes(tmp_path):
    case, options = species(), {"tol": 1e-4, "store": tmp_path / "s.db"}
    problem = case.make(names=["c", "d"])
    model = rom.build(problem, **options)
    case.rate.value, case.feed.value = 4, 1.2
    by_dolfinx(case.F, case.u, case.bcs)
    for name, own in zip(model.report.fields, case.u, strict=True):
        got = model.field(name)(rate=4, feed=1.2)
        assert np.linalg.norm(got - own.x.array) < 3e-4 * np.linalg.norm(own.x.array)
    assert list(model.report.fields) == ["c", "d"]
    assert rom.build(species().make(), **options).report.new_solves == 0
    with pytest.raises(rom.InputError, match="differs"):
        rom.build(species().make(norm="L2"), **options)
    assert np.array_equal(pickle.loads(pickle.dumps(problem)).solve([2, 1]), problem.solve([2, 1]))


def test_multipliers_on_a_submesh_and_in_the_reals():
    case = held_by_multipliers(unit_square(4))
    problem = case.make()
    model = rom.build(problem, tol=1e-5)
    case.k.value = 1.7
    blocks = extract_blocks(case.a), extract_blocks(case.L)
    want = by_dolfinx(blocks, case.u, [], entity_maps=case.maps)
    assert distance(problem, model(k=1.7), want) < 3e-5
    assert list(model.report.fields) == ["T", "flux", "source"]
    with pytest.raises(rom.InputError, match="factory"):
        pickle.dumps(problem)
    with pytest.raises(rom.InputError, match="entity_maps="):
        case.make(entity_maps=None)
