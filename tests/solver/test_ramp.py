"""Load steps keep to the branch that a script's own steps find."""

import pickle

import numpy as np
import pytest
from variational_cases import by_dolfinx, constant, distance, heat, wire

import rom
from rom.fenics import VariationalProblem

# isort: split
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI


def stepped(case, turn, stiff):
    x, case.stiff.value = np.tile([1.0, 0.0], len(case.n.x.array) // 2), stiff
    for case.turn.value in np.linspace(0, turn, 26)[1:]:
        case.grip.interpolate(case.ends)
        x = by_dolfinx(case.F, case.n, case.bcs, start=x)
    return x


def test_a_model_winds_as_the_script_does():
    case = wire()
    problem, unramped = case.make(), case.make(ramp=None)
    model = rom.build(problem, tol=1e-3)
    want = stepped(case, 7.5, 350)
    assert distance(problem, model(turn=7.5, stiff=350), want) < 2e-3
    other = unramped.solve([7.5, 350])
    assert distance(problem, other, want) > 0.5
    dofs = problem.solve([7.5, 350], guess=other)
    assert distance(problem, dofs, want) < 1e-7
    assert np.array_equal(pickle.loads(pickle.dumps(problem)).solve([7.5, 350]), dofs)


def test_a_ramp_is_part_of_what_a_store_knows():
    case = heat()
    prints = [case.make(ramp=ramp)._fingerprint() for ramp in (None, {"f": 0}, {"f": 1})]
    assert "ramp" not in prints[0]
    assert prints[1]["ramp"] != prints[2]["ramp"]


def test_the_start_of_the_ramp_may_be_the_point():
    problem, plain = heat().make(ramp={"f": 0}), heat().make()
    for point in ([2, 0, 0.5], [2, -30, 0.5]):
        assert distance(plain, problem.solve(point), plain.solve(point)) < 1e-7


def spring(cubic):
    """One dof with the force u - u² + cubic u³, which has a peak."""
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    V = fem.functionspace(domain, ("DG", 0))
    u, load = fem.Function(V), constant(domain)
    F = ufl.inner(u - u**2 + constant(domain, cubic) * u**3 - load, ufl.TestFunction(V)) * ufl.dx
    arguments = {"parameters": {"load": (0.1, 1)}, "constants": {"load": load}, "norm": "L2"}
    return VariationalProblem(F, u, ramp={"load": 0}, **arguments)


def test_steps_keep_to_the_near_branch_and_then_snap_through():
    problem = spring(0.3)
    for load, count in [(0.31, 3), (0.6, 1)]:
        roots = np.roots([0.3, -1, 1, -load])
        roots = roots[abs(roots.imag) < 1e-9].real
        assert len(roots) == count
        assert problem.solve([load]) == pytest.approx(roots.min())


def test_a_linear_solver_that_gives_up_is_not_taken_for_a_limit_load():
    options = {"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 1}
    with pytest.raises(rom.SolveError, match="ksp_max_it"):
        heat().make(ramp={"f": 0}, petsc_options=options).solve([1, 5, 0.5])


def test_a_limit_load_is_named():
    with pytest.raises(rom.SolveError, match=r"no further than load ?= ?0\.2(5|49).*limit load"):
        spring(0).solve([0.5])
