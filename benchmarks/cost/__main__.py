"""The processor time of a whole build, in plain DOLFINx solves on the same mesh.

    python -m benchmarks.cost [NAME ...] [--scale 0.1] [--tol 1e-3] [--retime]

A plain solve assembles and solves from zero, with compiled forms. The faster of MUMPS and multigrid
is the unit, and is timed right after the build. A second solve is shown too: it keeps the ordering,
or the coarse spaces. The solves that give the true error are kept in out/cache. So is the run of
pyMOR's greedy, which goes with thermal-block-mumps. Each case runs in a process of its own.
"""

import argparse
import multiprocessing

from benchmarks.cases import CACHE
from benchmarks.cost.cases import CASES
from benchmarks.cost.measurement import run


def main() -> None:
    """Run the cases that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of dofs")
    parser.add_argument("--tol", type=float, default=1e-3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--retime", action="store_true", help="time pyMOR again")
    options = parser.parse_args()
    if unknown := set(options.names) - set(CASES):
        parser.error(f"unknown cases {sorted(unknown)}; choose from {', '.join(CASES)}")
    CACHE.mkdir(parents=True, exist_ok=True)
    for name in options.names or CASES:
        process = multiprocessing.get_context("spawn").Process(target=run, args=(name, options))
        process.start()
        process.join()
        if process.exitcode:
            raise SystemExit(f"{name} failed.")


if __name__ == "__main__":
    main()
