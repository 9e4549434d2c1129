"""One solve on several ranks gives what one rank does.

A single job runs the checks below, since starting its ranks is most of the cost.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import variational_cases as cases

import rom
from problems import catalogue

# isort: split
from dolfinx import fem, mesh
from mpi4py import MPI

PROBES = [(0.3, 0.4), (0.8, 0.65)]


def square(comm):
    return mesh.create_unit_square(comm, 4, 4)


def agree(make, point):
    shared, whole = make(MPI.COMM_WORLD), make(MPI.COMM_SELF)
    assert cases.distance(whole, shared.solve(point), whole.solve(point)) < 1e-7
    return shared


def check_a_nonlinear_problem_and_its_functions():
    problem = agree(lambda comm: cases.heat(square(comm)).make(), [5, 30, -1])
    dofs = problem.solve([1, 2, 0.5])
    np.testing.assert_allclose(problem.function(dofs).x.array, problem.u.x.array, atol=1e-12)
    assert not problem.solve([1, 0, 0]).any()


def check_continuation():
    few = {"snes_max_it": 4}
    agree(lambda comm: cases.heat(square(comm)).make(petsc_options=few), [5, 30, -1])


def check_blocks_with_a_null_space():
    minres = {"ksp_type": "minres", "pc_type": "fieldsplit", "pc_fieldsplit_type": "additive"}

    def make(comm, options=None, **changes):
        case = cases.cavity(square(comm))
        return case.make(petsc_options=options, P=case.P, **changes)

    agree(make, [2])
    agree(lambda comm: make(comm, minres), [2])
    agree(lambda comm: make(comm, nullspace=None, subspace=0), [2])


def check_submeshes():
    case, whole = (cases.held_by_multipliers(square(c)) for c in (MPI.COMM_WORLD, MPI.COMM_SELF))
    got, want = case.make().solve([1.5]), whole.make().solve([1.5])
    np.testing.assert_allclose(np.sort(got), np.sort(want), atol=1e-7)


def check_a_ramp():
    agree(lambda comm: cases.wire(comm).make(), [7.5, 350])


def check_that_all_ranks_fail_together():
    case = cases.heat(square(MPI.COMM_WORLD))

    def update(mu):
        case.scale.value = np.nan if MPI.COMM_WORLD.rank == 1 and mu["k"] == 3 else 1
        if MPI.COMM_WORLD.rank == 1 and mu["k"] == 2:
            raise ValueError("no data")

    problem = case.make(update=update)
    with pytest.raises(ValueError, match="no data"):
        problem.solve([2, 1, 0])
    with pytest.raises(rom.SolveError, match="not finite"):
        problem.solve([3, 1, 0])
    level = fem.Function(case.V)
    level.x.array[:] = 1
    with pytest.raises(rom.InputError, match="no null vector"):
        case.make(nullspace=[level])
    assert np.isfinite(problem.solve([1, 1, 0])).all()


def check_built_in_problems():
    for make, options in [
        (catalogue.thermal_block, {"n": 4, "blocks": (2, 1)}),
        (catalogue.heat_pulse, {"n": 4, "steps": 3}),
    ]:
        whole = make(**options)
        point = whole.parameters.from_unit(np.linspace(0.2, 0.7, len(whole.parameters)))
        got = make(comm=MPI.COMM_WORLD, **options).solve(point)
        np.testing.assert_allclose(got, whole.solve(point), atol=1e-7)


def new_solves(store, comm):
    problem = catalogue.thermal_block(comm=comm, n=4, blocks=(2, 1))
    return rom.tucker_abc(problem, grid=3, validation=0, store=store).report.new_solves


def probed(comm):
    """What the model of a problem with a shape parameter gives at the probes."""
    case = cases.cavity(square(comm))
    x = case.V.mesh.geometry.x
    reference = x.copy()

    def stretch(mu):
        x[:, 1] = reference[:, 1] * mu["height"]

    problem = case.make(parameters={"height": (1, 1.2)}, constants=None, update=stretch)
    model = rom.build(problem, tol=1e-4)
    assert list(model.report.fields) == ["velocity", "pressure", "mesh coordinates"]
    return model.output(points=PROBES)(height=1.15)


def test_two_ranks(tmp_path):
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    folders = [str(Path(__file__).parents[1]), str(Path(rom.__file__).parents[1])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
    command = [mpiexec, "-n", "2", sys.executable, "-m", "mpi4py", __file__, tmp_path]
    assert new_solves(tmp_path / "from-one.db", None) == 9
    result = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=300)
    assert result.returncode == 0, result.stdout + result.stderr
    assert new_solves(tmp_path / "from-two.db", None) == 4
    want = probed(MPI.COMM_SELF)
    for rank in range(2):
        np.testing.assert_allclose(np.load(tmp_path / f"{rank}.npy"), want, atol=1e-3)


if __name__ == "__main__":
    for check in [item for name, item in globals().items() if name.startswith("check_")]:
        check()
    assert new_solves(Path(sys.argv[1], "from-one.db"), MPI.COMM_WORLD) == 4
    assert new_solves(Path(sys.argv[1], "from-two.db"), MPI.COMM_WORLD) == 9
    np.save(Path(sys.argv[1], f"{MPI.COMM_WORLD.rank}.npy"), probed(MPI.COMM_WORLD))
