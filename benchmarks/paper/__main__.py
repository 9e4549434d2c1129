"""Compute the paper's tables and figures, and write them beside the published values."""

import argparse
import os
import resource
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.paper.cases import PAPER, TINY
from benchmarks.paper.solutions import draw_solutions
from benchmarks.paper.solving import workers
from benchmarks.paper.study import Study
from benchmarks.paper.tables import TABLES
from rom.errors import RomError

PARTS = ["solutions", *TABLES]


def _arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    add(
        "--mode",
        choices=["quick", "exact"],
        default="quick",
        help="take the entries from a checked surrogate (default), or solve every one",
    )
    add("--out", type=Path, default=Path("out/paper"), help="for results and solves (%(default)s)")
    add(
        "--workers",
        type=int,
        default=min(2, os.cpu_count() or 1),
        help="processes that solve (default: %(default)s); each takes about 0.5 GB",
    )
    add("--tiny", action="store_true", help="small grids and meshes, to try the code in seconds")
    arguments = parser.parse_args(argv)
    if unknown := [part for part in arguments.parts if part not in PARTS]:
        parser.error(f"unknown part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    if arguments.workers < 1:
        parser.error("--workers must be at least 1")
    return arguments


def main(argv: Sequence[str] | None = None) -> None:
    """Run the chosen parts. Solves are kept, so a rerun continues where a run stopped."""
    arguments, start = _arguments(argv), time.perf_counter()
    scale, label = (TINY, "tiny-") if arguments.tiny else (PAPER, "")
    folder = arguments.out / f"{label}{arguments.mode}"
    folder.mkdir(parents=True, exist_ok=True)
    if arguments.tiny:
        print("A tiny case: its numbers are not comparable with the paper's.\n")
    with threadpool_limits(arguments.workers), workers(arguments.workers) as apply:
        study = Study(scale, arguments.mode, arguments.out / "solves", apply)
        for part in dict.fromkeys(arguments.parts or PARTS):
            if part == "solutions":
                draw_solutions(scale, folder)
                continue
            table = TABLES[part](study)
            table.write(folder / part)
            print(table.markdown(), flush=True)
    own, worker = (
        resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    gigabyte = 1e9 if sys.platform == "darwin" else 1e9 / 1024
    peak = own.ru_maxrss + (arguments.workers > 1) * arguments.workers * worker.ru_maxrss
    cpu = own.ru_utime + own.ru_stime + worker.ru_utime + worker.ru_stime
    print(
        f"Wrote {folder} in {(time.perf_counter() - start) / 60:.1f} min ({cpu / 60:.1f} min of "
        f"processor time), with at most {peak / gigabyte:.1f} GB in all processes."
    )


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Stopped. The finished solves are kept: run the same command to continue.")
    except (RomError, OSError) as error:
        sys.exit(f"error: {error}")
