"""Outputs whose data could silently stay behind the parameters or the time."""

from dataclasses import replace

import numpy as np
import pytest

import rom
import rom.fenics  # loads DOLFINx

# isort: split
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

BOX, K, TIMES = {"k": (1, 4)}, np.array([[1.0], [2.0], [4.0]]), [1.0, 2.0, 3.0]


@pytest.fixture
def parts():
    line = mesh.create_unit_interval(MPI.COMM_SELF, 3)
    V = fem.functionspace(line, ("Lagrange", 1))
    return line, fem.Function(V, name="T"), fem.Function(V), fem.Constant(line, 1.0)


def posed(T, k, **options):
    """Its solution is 1 / k."""
    F = (k * T - 1) * ufl.TestFunction(T.function_space) * ufl.dx
    return rom.fenics.VariationalProblem(F, T, parameters=BOX, **options)


def test_a_function_that_reads_the_problems_objects_finds_them_set(parts, tmp_path):
    _, T, _, k = parts
    model, form = rom.build(posed(T, k, constants={"k": k})), fem.form(k * T * T * ufl.dx)
    got = model.output(lambda dofs, mu: fem.assemble_scalar(form))(K)
    np.testing.assert_allclose(got, 1 / K, rtol=3e-3)
    model.save(tmp_path / "m.rom")
    with pytest.warns(rom.RomWarning, match="nothing sets these"):
        rom.load(tmp_path / "m.rom").output(lambda dofs, mu: fem.assemble_scalar(form))


def test_a_later_problem_on_the_same_objects_changes_no_output(parts):
    _, T, _, k = parts
    model = rom.build(posed(T, k, update=lambda mu: setattr(k, "value", mu["k"])))
    posed(T, k, update=lambda mu: setattr(k, "value", mu["k"] ** 2))
    np.testing.assert_allclose(model.output(k * T * T * ufl.dx)(K), 1 / K, rtol=3e-3)


def test_the_time_and_an_earlier_step_are_not_frozen_in_silence(parts):
    line, T, old, k = parts
    step, clock = posed(T, k, constants={"k": k}), fem.Constant(line, 1.0)
    problem = rom.Problem(lambda mu: ((step.solve(mu), T)[1] for _ in TIMES), BOX, times=TIMES)
    model, form = rom.build(problem), clock * T * T * ufl.dx
    with pytest.warns(rom.RomWarning, match="keep the present value"):
        model.output(form)
    with pytest.warns(rom.RomWarning, match="earlier step"):
        model.output((T - old) * ufl.dx, constants={})
    timed = model.output(form, update=lambda mu: setattr(clock, "value", mu.get("t", 0)))
    np.testing.assert_allclose(timed(k=1).ravel(), TIMES, rtol=5e-3)
    assert model.at(2.5).output(form, constants={"t": clock})(k=1) == pytest.approx(2.5, rel=5e-3)


def stretched(line, T):
    reference = line.geometry.x.copy()

    def state(length):
        line.geometry.x[:] = length * reference
        T.x.array[:] = 1
        return T

    return state


def test_a_list_cannot_show_a_mesh_that_moves_in_time(parts):
    state = stretched(*parts[:2])
    problem = rom.Problem(lambda mu: [state(mu[0] * t).copy() for t in TIMES], BOX, times=TIMES)
    with pytest.warns(rom.RomWarning, match="last geometry"):
        rom.build(problem)
    with pytest.raises(rom.SolveError, match="one Function several times"):
        rom.build(rom.Problem(lambda mu: [state(mu[0] * t) for t in TIMES], BOX))


def test_a_model_that_lacks_its_moving_mesh_still_refines(parts):
    state = stretched(*parts[:2])
    old = rom.build(rom.Problem(lambda mu: np.ones(4) * (mu[0] - 2) ** 2, BOX))

    def solve(mu):
        T = state(mu[0])
        T.x.array[:] = (mu[0] - 2) ** 2
        return T

    assert replace(old, _mesh_moves=True).refine(rom.Problem(solve, BOX), 1e-2).report.converged
