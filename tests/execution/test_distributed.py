"""One solve on many ranks. Starting ranks is slow, so each job makes many of the checks."""

import os
import pickle
import shutil
import sqlite3
import sys
from contextlib import closing

import distributed_cases as cases
import numpy as np
import pytest
from filelock import FileLock
from sampled import MPIEXEC, finish, start

import rom
from benchmarks import distributed
from rom.sampling.recheck import WITNESSES

pytestmark = pytest.mark.skipif(MPIEXEC is None, reason="needs MPI")

#: The jobs by their ranks, in their order. Later ones resume what earlier ones have left.
JOBS = {
    2: [
        "the_plate_is_built_checked_and_refined",
        "a_serial_store_resumes",
        "a_refined_mesh_is_stored",
        "submeshes_time_and_motion_resume_from_a_serial_store",
        "a_norm_may_hold_data_of_the_distributed_mesh",
        "the_array_of_a_function_is_recognised",
        "a_mesh_may_be_made_inside_the_solver",
        "whole_meshes_leave_each_rank_its_own_points",
        "a_failure_on_one_rank_is_the_same_error_on_all",
        "a_signal_ends_the_solve_first",
        "ranks_sleep_while_the_root_works",
    ],
    3: [
        "every_element_gets_the_serial_numbering",
        "the_plate_is_built",
        "killed_runs_resume",
    ],
    4: [
        "groups_solve_side_by_side",
        "a_failure_in_one_group_stops_all",
        "wrong_groups_are_refused",
        "the_command_line_takes_a_factory",
    ],
}


def launch(folder, ranks, *checks):
    source = f"import distributed_cases\ndistributed_cases.run(*{checks})"
    command = MPIEXEC, "-n", str(ranks), sys.executable, "-m", "mpi4py"
    # MPICH then yields the core while it waits, which matters with more ranks than cores.
    return finish(start(folder, source, *command, MPIR_CVAR_ENABLE_HEAVY_YIELD="1"), 300)


def stored(path):
    with closing(sqlite3.connect(path)) as database:
        return [
            np.frombuffer(point) for (point,) in database.execute("SELECT point FROM snapshots")
        ]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One for all test processes, so that the jobs run once."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "ranks"
    folder.mkdir(exist_ok=True)
    return folder


def run_jobs(folder):
    """The first job is killed at its end, and its stores are copied."""
    cases.build_plate(folder / "serial", cases.SELF)
    shutil.copy(folder / "serial.rom", folder / "on1.rom")
    cases.build_plate(folder / "serial-refined", cases.SELF, refined=True)
    found = {2: launch(folder, 2, *JOBS[2], "the_plate_is_killed")}
    for path in [*folder.glob("killed.db*"), *folder.glob("refined.db*")]:
        shutil.copy(path, folder / f"left-{path.name}")
    return found | {ranks: launch(folder, ranks, *JOBS[ranks]) for ranks in (3, 4)}


@pytest.fixture(scope="module")
def jobs(folder):
    """What each job printed."""
    with FileLock(folder / "lock"):
        if not (record := folder / "jobs.pickle").exists():
            record.write_bytes(pickle.dumps(run_jobs(folder)))
    return pickle.loads(record.read_bytes())


@pytest.mark.parametrize(("ranks", "check"), [(n, check) for n in JOBS for check in JOBS[n]])
def test_on_ranks(jobs, ranks, check):
    _, out, err = jobs[ranks]
    assert check in out.split(), err


@pytest.mark.usefixtures("jobs")
@pytest.mark.parametrize("name", ["on2", "on3", "groups", "killed"])
def test_every_layout_gives_the_serial_model(folder, name):
    model, serial = rom.load(folder / f"{name}.rom"), rom.load(folder / "on1.rom")
    assert model.report.converged and distributed.difference(model, serial) < 1e-3
    cases.close(model([0.1, 0.5]), serial([0.1, 0.5]), 2e-3)  # in its numbering, too


@pytest.mark.usefixtures("jobs")
def test_both_groups_solve_and_no_point_twice(folder):
    log = np.loadtxt(folder / "groups.log")
    assert set(log[:, 0]) == {0, 2}
    assert len(log) == rom.load(folder / "groups.rom").report.solves


@pytest.mark.usefixtures("jobs")
@pytest.mark.parametrize("name", ["killed", "refined"])
def test_a_run_on_two_ranks_resumes_on_three_and_on_one(folder, name):
    before, refined = stored(folder / f"left-{name}.db"), name == "refined"
    assert len(before) >= distributed.KILLED_AFTER
    tol = cases.TIGHT if refined else 1e-3
    on_one = cases.build_plate(folder / f"left-{name}", cases.SELF, refined, tol=tol)[0]
    reference = rom.load(folder / ("serial-refined.rom" if refined else "on1.rom"))
    for model in (rom.load(folder / f"{name}.rom"), on_one):
        assert distributed.unused(model, before) == 0
        assert model.report.new_solves == model.report.solves - len(before) + WITNESSES
        assert distributed.difference(model, reference) < 1e-3


def test_a_rank_that_fails_within_a_collective_call_ends_the_job(tmp_path):
    status, _, err = launch(tmp_path, 2, "one_rank_raises_while_the_others_wait")
    assert status != 0
    assert "a=2" in err and "rank 1 raised OverflowError: too hot" in err


def test_groups_of_one_need_no_mpiexec():
    def make(comm):
        u = cases.scalar(cases.square(comm))
        return rom.Problem(lambda mu: cases.linear(u, mu[0]), cases.BOX)

    model = rom.tucker_abc(make, ranks_per_solve=1, **cases.QUICK)
    cases.close(model(a=1.3), make(cases.SELF).solve([1.3]))
    for options, text in [
        ({}, "give ranks_per_solve"),
        ({"ranks_per_solve": 2}, "mpiexec -n 2"),
        ({"ranks_per_solve": 0}, "ranks_per_solve must"),
        ({"ranks_per_solve": 1, "workers": 2}, "drop workers"),
    ]:
        with pytest.raises(rom.InputError, match=text):
            rom.build(make, **options)
