import sys
from textwrap import dedent
from typing import NamedTuple

import pytest

from rom.cli import main

SCRIPT = """
import numpy as np
import rom

def problem(n: int = 20, shift=0, log="", sleep=0.0):
    x = np.linspace(0, 1, n)

    def solve(mu):
        if log:
            import os, time
            with open(log, "a") as file:
                print(os.getpid(), *mu, file=file)
            time.sleep(sleep)
        return np.exp(-mu[0] * x) * np.cos(mu[1] * x) + shift

    return rom.Problem(solve, {"a": (0, 2), "k": (1, 3)})
"""


class Run(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test runs in its own folder, which holds ripple.py."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "ripple.py").write_text(SCRIPT)
    return tmp_path


@pytest.fixture
def write(folder):
    return lambda name, text: (folder / name).write_text(dedent(text).lstrip("\n"))


@pytest.fixture
def run(capsys):
    """Run a command line in this process, and require its exit code."""

    def run(line, code=0):
        result = Run(main(line.split()), *capsys.readouterr())
        assert result.code == code, result.err
        assert "Traceback" not in result.err or "--debug" in line
        return result

    return run


@pytest.fixture
def refused(run, folder):
    """Require one line of refusal and no change to any file, and return that line."""

    def contents():
        return {path: path.read_bytes() for path in folder.iterdir() if path.is_file()}

    def refused(line):
        before = contents()
        result = run(line, code=2)
        assert (result.out, result.err.count("\n")) == ("", 1)
        assert contents() == before
        return result.err

    return refused
