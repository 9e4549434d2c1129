"""The speed of a model against a plain solve, and of a batch against the bare matrix product.

Run with `python -m benchmarks.evaluation`.
"""

import time
import timeit
import tracemalloc
from collections.abc import Callable

import numpy as np

import rom
from benchmarks.cases import PROBLEMS
from benchmarks.solve_speed import instrument

BATCH = 10_000


def seconds(work: Callable[[], object]) -> float:
    """The least processor time of five runs."""
    return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=5))


def measure(name: str) -> None:
    """Build a model to 1e-3, and print its ratios."""
    problem = PROBLEMS[name]()
    timings = instrument(problem, every=20)
    model = rom.build(problem, tol=1e-3, progress=False)
    plain = np.mean(timings.plain)

    rng, (rank, size) = np.random.default_rng(0), model.basis.shape
    points = model.parameters.from_unit(rng.random((BATCH, len(model.parameters))))
    lists, coordinates = points[:1000].tolist(), rng.random((BATCH, rank))
    single = seconds(lambda: [model(point)[0] for point in lists]) / len(lists)
    batch, bare = seconds(lambda: model(points)), seconds(lambda: coordinates @ model.basis)
    tracemalloc.start()
    result = model(points)
    scratch = tracemalloc.get_traced_memory()[1] - result.nbytes
    tracemalloc.stop()
    print(
        f"{name}: {rank} basis vectors of {size:,} dofs\n"
        f"  one point: {1e6 * single:.0f} µs, {plain / single:,.0f} times faster than a solve\n"
        f"  {BATCH:,} points: {batch:.2f} s, {batch / bare:.2f} times the bare product, "
        f"{scratch / 1e6:.0f} MB of scratch"
    )


if __name__ == "__main__":
    for problem_name in ("monge-ampere", "stokes"):
        measure(problem_name)
