"""What only a real process shows: signals, pipes, start-up and MPI."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from sampled import allow_ctrl_c
from synthetic_models import quadratic

import rom

ROM = [sys.executable, "-m", "rom"]
MPIEXEC = [str(Path(sys.executable).with_name("mpiexec")), "-n", "3"]
BUILD = ["build", "ripple.py:problem", "--tol", "1e-2", "--set", "log=solves.txt"]


def finish(command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def solves():
    path = Path("solves.txt")
    return [line.split() for line in path.read_text().splitlines()] if path.exists() else []


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_says_how_to_resume_and_that_works(run, number, code):
    words = [*BUILD, "--store", "s.db", "--out", "m.rom"]
    with subprocess.Popen(
        [*ROM, *words, "--set", "sleep=0.2"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=allow_ctrl_c,
    ) as process:
        while len(solves()) < 4 and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(number)
        (line,) = process.communicate(timeout=60)[1].splitlines()
    assert process.returncode == code
    assert "s.db" in line and "again to resume" in line
    assert not Path("m.rom").exists()
    run(" ".join(words))
    assert len(solves()) <= rom.load("m.rom").report.solves + 5  # one cut off, four checked


def test_a_closed_pipe_is_quiet():
    quadratic().save("m.rom")
    Path("p.csv").write_text("a,κ\n" + "1,10\n" * 20_000)
    command = [*ROM, "eval", "m.rom", "--points", "p.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert b"u[0]" in process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_petsc_leaves_the_signals_alone(write):
    write(
        "slow.py",
        "import os, signal, dolfinx, time\nos.kill(os.getpid(), signal.SIGTERM)\ntime.sleep(9)",
    )
    result = finish([*ROM, "build", "slow.py:problem", "--out", "m.rom"])
    assert (result.returncode, result.stderr.count("\n")) == (143, 1)
    assert "--store" in result.stderr


def test_an_ascii_terminal_and_a_light_start():
    quadratic().save("m.rom")
    command = [sys.executable, "-X", "importtime", "-m", "rom", "info", "m.rom"]
    result = finish(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert result.returncode == 0
    assert "\\u03ba in [1, 100]" in result.stdout
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"dolfinx", "mpi4py", "matplotlib", "meshio", "tqdm", "problems"}


@pytest.mark.parametrize(("launcher", "flags"), [([], ["--workers", "2"]), (MPIEXEC, [])])
def test_other_processes_solve_a_script_and_one_reports(run, launcher, flags):
    result = finish([*launcher, *ROM, *BUILD, "--set", "sleep=0.01", *flags, "--out", "p.rom"])
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count("Wrote p.rom") == 1
    assert len({pid for pid, *_ in solves()}) == 2
    run(" ".join([*BUILD, "--out", "m.rom"]))
    np.testing.assert_allclose(rom.load("p.rom")([1, 2]), rom.load("m.rom")([1, 2]), atol=1e-12)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([*BUILD, "--out", "absent/m.rom"], "no folder"),
        ([*BUILD, "--out", "m.rom", "--workers", "2"], "ranks are the workers"),
        (["build", "world.py:problem", "--out", "m.rom", "--ranks-per-solve", "3"], "comm"),
    ],
)
def test_under_mpi_a_refusal_comes_once_and_no_rank_hangs(write, words, message):
    write(
        "world.py",
        """
        import dolfinx, rom
        from mpi4py import MPI

        def problem():
            mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
            u = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1)))
            return rom.Problem(lambda mu: u, {"a": (0, 1)})
        """,
    )
    result = finish([*MPIEXEC, *ROM, *words])
    assert result.returncode == 2
    assert result.stderr.count("\n") == 1
    assert message in result.stderr


def test_workers_read_a_mesh_from_a_folder_called_meshes(write):
    import meshes

    Path("meshes").mkdir()
    shutil.copy(Path(meshes.__file__).with_name("dolphin.msh"), "meshes/part.msh")
    write(
        "heights.py",
        """
        import rom

        def problem(mesh):
            y = mesh.mesh.geometry.x[:, 1].copy()
            return rom.Problem(lambda mu: mu[0] * y, {"a": (0, 1)})
        """,
    )
    words = "build heights.py:problem --mesh meshes/part.msh --workers 2 --out m.rom"
    result = finish([Path(sys.executable).with_name("rom"), *words.split()])
    assert (result.returncode, result.stderr) == (0, "")
    values = rom.load("m.rom")([0.5])
    assert (values.size, values.max()) == (759, pytest.approx(0.5, rel=1e-2))
