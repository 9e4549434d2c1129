"""Build one model on several layouts of MPI ranks, and resume a killed run on another.

python -m benchmarks.distributed [--cells 16] [--tol 1e-3]
"""

import argparse
import itertools
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import rom

BOX = {"k": rom.Parameter(0.02, 1.0, "log"), "source": (0.2, 0.8)}
#: The numbers of ranks, and those in one solve if they form groups.
LAYOUTS = ((1, None), (2, None), (3, None), (4, 2))
#: Past the first round of a build, when the design has begun to adapt.
KILLED_AFTER = 45
ITERATIVE = {"ksp_type": "cg", "pc_type": "bjacobi", "ksp_rtol": 1e-8}


def plate(
    comm: Any, cells: int, refined: bool = False, solver: dict = ITERATIVE
) -> tuple[Callable[[np.ndarray], Any], Any]:
    """A plain DOLFINx solver of -k Δu + u = f with a moving source, and its space."""
    import rom.fenics  # noqa: F401  # loads DOLFINx

    # isort: split
    import ufl
    from dolfinx import fem, mesh
    from dolfinx.fem.petsc import LinearProblem

    square = mesh.create_unit_square(comm, cells, cells)
    if refined:  # which makes the numbering depend on the partition
        square.topology.create_entities(1)
        square = mesh.refine(square)[0]
    V = fem.functionspace(square, ("Lagrange", 1))
    u, v, k, f = (
        ufl.TrialFunction(V),
        ufl.TestFunction(V),
        fem.Constant(square, 1.0),
        fem.Function(V),
    )
    equation = LinearProblem(
        (k * ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u, v)) * ufl.dx,
        ufl.inner(f, v) * ufl.dx,
        petsc_options_prefix="plate_",
        petsc_options=solver,
    )

    def solve(mu: np.ndarray) -> Any:
        k.value = mu[0]
        f.interpolate(lambda x: np.exp(-40 * ((x[0] - mu[1]) ** 2 + (x[1] - 0.3) ** 2)))
        return equation.solve()

    return solve, V


def logged(solve: Callable[[np.ndarray], Any], log: str, kill: int = 0) -> rom.Problem:
    """A problem that lists its solves in a file, and dies after `kill` of them."""
    from mpi4py import MPI

    count = itertools.count(1)

    def solve_and_log(mu: np.ndarray) -> Any:
        if next(count) > kill > 0:
            os.kill(os.getpid(), signal.SIGKILL)
        u = solve(mu)
        if u.function_space.mesh.comm.rank == 0:
            with open(log, "a") as file:
                print(MPI.COMM_WORLD.rank, *mu, file=file)
        return u

    return rom.Problem(solve_and_log, BOX, norm="H1")


def at_probes(model: rom.Model) -> np.ndarray:
    """The model's values at fixed places, for fixed parameter values."""
    places = np.random.default_rng(0).random((20, 2))
    points = model.parameters.from_unit(np.random.default_rng(1).random((50, 2)))
    return model.output(points=places)(points)


def difference(model: rom.Model, reference: rom.Model) -> float:
    """The relative root mean square difference at the probes."""
    wanted = at_probes(reference)
    return float(np.linalg.norm(at_probes(model) - wanted) / np.linalg.norm(wanted))


def unused(model: rom.Model, before: np.ndarray) -> int:
    """How many of the solves at the points `before` a resumed run has not used."""
    used = {point.tobytes() for point in model.samples}
    return sum(point.tobytes() not in used for point in before)


def launch(ranks: int, name: Path, **options: Any) -> int:
    """Build under mpiexec, into the files with this stem. Return the exit status."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    call = f"from benchmarks.distributed import job; job({str(name)!r}, **{options!r})"
    command = [mpiexec, "-n", str(ranks), sys.executable, "-c", call]
    quiet = subprocess.DEVNULL if options.get("kill") else None
    folder = Path(__file__).parents[1]
    return subprocess.run(command, cwd=folder, stdout=quiet, stderr=quiet, timeout=3600).returncode


def job(
    name: str,
    cells: int,
    tol: float,
    group: int | None = None,
    refined: bool = False,
    kill: int = 0,
) -> None:
    """What each rank runs."""
    import rom.fenics  # loads MPI

    # isort: split
    from mpi4py import MPI

    def make(comm: Any) -> rom.Problem:
        return logged(plate(comm, cells, refined)[0], f"{name}.log", kill)

    problem = make if group else make(MPI.COMM_WORLD)
    rom.build(problem, tol, ranks_per_solve=group, store=f"{name}.db").save(f"{name}.rom")


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=16)
    parser.add_argument("--tol", type=float, default=1e-3)
    options = vars(parser.parse_args())
    with tempfile.TemporaryDirectory() as folder:
        print(
            "| Ranks | Groups | Solves in each | Error | Difference from one rank at the probes |"
        )
        print("|---|---|---|---|---|")
        for ranks, group in LAYOUTS:
            launch(ranks, name := Path(folder, str(ranks)), group=group, **options)
            model, serial = rom.load(f"{name}.rom"), rom.load(f"{folder}/1.rom")
            counts = np.unique(np.loadtxt(f"{name}.log")[:, 0], return_counts=True)[1]
            print(
                f"| {ranks} | {len(counts)} | {' + '.join(map(str, counts))} | "
                f"{model.report.error:.1e} | {difference(model, serial):.1e} |"
            )
        print("\n| Mesh | Stored on 2 ranks | Not used on 3 | Solved again | Solves in the model |")
        print("|---|---|---|---|---|")
        for refined in (False, True):
            name = Path(folder, "refined" if refined else "plain")
            launch(2, name, refined=refined, kill=KILLED_AFTER, **options)
            before = np.loadtxt(f"{name}.log")[:, 1:]
            launch(3, name, refined=refined, **options)
            model, solved = rom.load(f"{name}.rom"), np.loadtxt(f"{name}.log")[:, 1:]
            again = len(solved) - len(np.unique(solved, axis=0))
            row = name.name, len(before), unused(model, before), again, model.report.solves
            print(f"| {' | '.join(map(str, row))} |")


if __name__ == "__main__":
    main()
