"""Compilation beside other processes, and after a kill."""

import os
import signal
import subprocess
import sys
import time

import pytest

SCRIPT = """
import meshes, rom.fenics, dolfinx
V = dolfinx.fem.functionspace(meshes.square(2), ("P", 1))
print(rom.fenics.gram_matrix(V, "L2").sum())
"""


def start(cache):
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT],
        env={**os.environ, "XDG_CACHE_HOME": str(cache)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def test_two_processes_recover_together_from_a_killed_compilation(tmp_path):
    victim = start(tmp_path)
    while not any(tmp_path.rglob("*.c")):
        assert victim.poll() is None
        time.sleep(0.002)
    os.killpg(victim.pid, signal.SIGKILL)
    victim.communicate()
    assert not any(tmp_path.rglob("*.cached"))

    for process in [start(tmp_path), start(tmp_path)]:
        assert float(process.communicate(timeout=120)[0]) == pytest.approx(4)
    assert len(list(tmp_path.rglob("*.c"))) == 1


def test_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert "Set XDG_CACHE_HOME" in start(tmp_path / "file").communicate(timeout=120)[1]
