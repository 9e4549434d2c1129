"""Compilation beside other processes, after a kill, and with the user's flags."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest
from variational_cases import constant, unit_square

from rom.problem.jit import compiled_form

# isort: split
import ufl
from dolfinx import fem

SCRIPT = """
import meshes, rom.fenics, dolfinx
V = dolfinx.fem.functionspace(meshes.square(2), ("P", 1))
print(rom.fenics.gram_matrix(V, "L2").sum())
"""


def start(cache, **variables):
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT],
        env={**os.environ, "XDG_CACHE_HOME": str(cache), **variables},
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


def test_equal_products_cancel_exactly():
    """The gap between equal eigenvalues. With fused rounding its square may be negative."""
    domain = unit_square(6)
    a, b = (constant(domain, 1.5) * (1 + ufl.SpatialCoordinate(domain)[0]) for _ in range(2))
    assert fem.assemble_scalar(compiled_form(ufl.sqrt((a + b) ** 2 - 4 * a * b) * ufl.dx)) == 0


def test_the_users_flags_reach_the_compiler(tmp_path):
    log, compiler = tmp_path / "log", tmp_path / "cc"
    compiler.write_text(f'#!/bin/sh\necho "$@" >>"{log}"\nexec cc "$@"\n')
    compiler.chmod(0o755)
    (tmp_path / "dolfinx").mkdir()
    options = json.dumps({"cffi_extra_compile_args": ["-O1", "-DTHEIRS"]})
    (tmp_path / "dolfinx" / "dolfinx_jit_options.json").write_text(options)
    process = start(tmp_path, CC=str(compiler), CFLAGS="", XDG_CONFIG_HOME=str(tmp_path))
    assert float(process.communicate(timeout=120)[0]) == pytest.approx(4)
    (command,) = (line for line in log.read_text().splitlines() if " -c " in line)
    assert command.endswith("-O1 -DTHEIRS")
