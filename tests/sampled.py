"""Small problems, and a fixed run, for the tests of sampling."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import rom
from rom.problem.contract import Snapshot, Structure
from rom.sampling.sampler import Sampler

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
BOX = {"a": (0.0, 1.0), "b": rom.Parameter(0.1, 10.0, "log")}
X = np.linspace(0, 1, 120)


def field(mu):
    return 1 / (1 + mu[1] * (X - mu[0]) ** 2)


def points(count, seed=0):
    return rom.Problem(field, BOX).parameters.from_unit(
        np.random.default_rng(seed).random((count, 2))
    )


class Iterative(rom.Problem):
    """Keeps a trace of its guess, as an iterative solver does, and takes an uneven time."""

    def __init__(self, pause=0.0):
        super().__init__(field, BOX, gram=np.diag(1 + X))
        self.pause = pause

    def snapshot_solver(self):
        return SimpleNamespace(
            accuracy=1e-13,
            takes_guess=True,
            structure=Structure(),
            solve=lambda request: Snapshot(self.iterate(request.point, request.guess), 1e-13),
            fingerprint=self.fingerprint,
        )

    def fingerprint(self):
        return None

    def iterate(self, point, guess):
        time.sleep(self.pause * np.random.default_rng().random())
        exact = field(point)
        return exact if guess is None else exact + 1e-9 * (guess - exact)


def run(problem, **options):
    """Coordinates of three batches: without guesses, from the nearest snapshots, and predicted."""
    with Sampler(problem, **options) as sampler:
        first = sampler.sample(points(5))
        sampler.sample(points(90, 1))
        sampler.sample(points(40, 2), predict=lambda p: np.outer(p[:, 0], first[0]))
        return sampler.sample(sampler.points), sampler


def allow_ctrl_c():
    """A `preexec_fn`, since the children of a background job ignore SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def start(folder, source, *launcher, **environment):
    """Start `source` as a user's script, with this module at hand."""
    (folder / "script.py").write_text(source)
    folders = Path(__file__).parents[1], Path(__file__).parent
    return subprocess.Popen(
        [*(launcher or [sys.executable]), "script.py"],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, folders)), **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=allow_ctrl_c,
    )


def finish(process, seconds=120):
    """The exit status, the output and the error output."""
    try:
        out, err = process.communicate(timeout=seconds)
    finally:
        process.kill()
    return process.returncode, out, err


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
