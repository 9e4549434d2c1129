"""Parallel builds: their speed, their agreement, and how busy they keep many workers.

python -m benchmarks.parallel [speed] [same] [busy]
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import rom


def _monge_ampere(n: int) -> rom.Problem:
    from problems.catalogue import monge_ampere

    return monge_ampere(n=n, boundary="clamped")


def _timed(problem: rom.Problem, **options: Any) -> tuple[rom.Model, float]:
    start = time.perf_counter()
    model = rom.build(problem, progress=False, **options)
    return model, time.perf_counter() - start


def difference(model: rom.Model, reference: rom.Model) -> float:
    """The relative difference of two models at random points."""
    box = reference.parameters
    points = box.from_unit(np.random.default_rng(0).random((200, len(box))))
    return float(
        np.linalg.norm(model(points) - reference(points)) / np.linalg.norm(reference(points))
    )


def speed(args: argparse.Namespace) -> None:
    """One worker against two, with the start of the workers included."""
    problem = _monge_ampere(args.n)
    (one, alone), (two, shared) = (_timed(problem, tol=1e-2, workers=n) for n in (1, 2))
    print(f"Monge–Ampère on square({args.n}), {one.report.solves:,} solves")
    print(f"  one worker {alone:.1f} s, two {shared:.1f} s: {alone / shared:.2f} times as fast")
    print(f"  the models differ by {difference(two, one):.1e}")


def same(args: argparse.Namespace) -> None:
    """The same build on local workers, MPI ranks and a Dask cluster."""
    from distributed import LocalCluster

    problem = _monge_ampere(12)
    serial = _timed(problem, tol=1e-2)[0]
    models = {"two workers": _timed(problem, tol=1e-2, workers=2)[0]}
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, cluster.get_client() as client:
        models["Dask"] = _timed(problem, tol=1e-2, executor=client.get_executor())[0]
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    with tempfile.TemporaryDirectory() as folder:
        command = "-m rom build monge-ampere --set n=12 --set boundary=clamped --tol 1e-2 --quiet"
        out = Path(folder, "model.rom")
        subprocess.run(
            [mpiexec, "-n", "3", sys.executable, *command.split(), "--out", out], check=True
        )
        models["mpiexec -n 3"] = rom.load(out)
    print(f"Against one worker, with {serial.report.solves:,} solves")
    for name, model in models.items():
        print(
            f"  {name}: {model.report.solves:,} solves, differs by {difference(model, serial):.1e}"
        )


def busy(args: argparse.Namespace) -> None:
    """The share of 32 workers' time that is spent in a solver that sleeps."""
    x, pause = np.linspace(0, 1, 200), args.sleep

    def solve(mu: np.ndarray) -> np.ndarray:
        time.sleep(pause)
        return np.exp(-mu[2] * x) / (1 + mu[1] * (x - mu[0]) ** 2)

    problem = rom.Problem(solve, {"centre": (0, 1), "sharpness": (1, 50), "decay": (0, 3)})
    print(f"Solves of {pause} s on 32 workers")
    for overlap in False, True:
        runs = []
        for seed in range(args.seeds):
            model, seconds = _timed(problem, tol=1e-4, workers=32, overlap=overlap, seed=seed)
            runs.append((model.report.solves, seconds, model.report.solves * pause / 32 / seconds))
        (solves, seconds, share), shares = np.median(runs, axis=0), np.transpose(runs)[2]
        print(
            f"  {overlap=}: {solves:,.0f} solves in {seconds:.1f} s, {share:.0%} busy "
            f"({shares.min():.0%} to {shares.max():.0%})"
        )


def main() -> None:
    """Run the chosen parts."""
    parts = {part.__name__: part for part in (speed, same, busy)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=parts)
    parser.add_argument("--n", type=int, default=50, help="the mesh of `speed`")
    parser.add_argument("--sleep", type=float, default=2.0, help="seconds a solve in `busy`")
    parser.add_argument("--seeds", type=int, default=5, help="builds for a median in `busy`")
    args = parser.parse_args()
    for name in args.parts or parts:
        parts[name](args)


if __name__ == "__main__":
    main()
