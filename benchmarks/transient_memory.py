"""The time and the memory of a transient build, as the steps grow. Linux only.

python -m benchmarks.transient_memory [--side N] [--steps N ...]
"""

import argparse
import time
from collections.abc import Iterator

import numpy as np
from scipy import fft, sparse

import rom
from benchmarks.memory import in_fresh_process, megabytes


class Plate:
    """Implicit Euler for u_t = kx u_xx + ky u_yy on the unit square, from a hot rectangle.

    A sine transform solves each step of the five-point scheme, so the run's time is the engine's.
    """

    def __init__(self, side: int, steps: int) -> None:
        self.times, self.seconds = 0.1 * np.arange(1, steps + 1) / steps, 0.0
        x, h = np.linspace(0, 1, side + 2, retstep=True)
        self._rates = (2 / h * np.sin(np.pi * x[1:-1] / 2)) ** 2
        self._starts = [fft.dst(1.0 * (abs(x[1:-1] - c) < 0.15), 1) for c in (0.3, 0.6)]
        line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        self.gram = sparse.kronsum(line, line) + h**2 * sparse.identity(side**2)  # of H¹

    def solve(self, mu: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the temperature after each step."""
        rates = np.add.outer(mu[0] * self._rates, mu[1] * self._rates)
        damping, spectrum = 1 / (1 + self.times[0] * rates), np.outer(*self._starts)
        for _ in self.times:
            start = time.process_time()
            spectrum *= damping
            spectrum[abs(spectrum) < 1e-100] = 0  # subnormal numbers are slow
            values = fft.idstn(spectrum, 1).ravel()
            self.seconds += time.process_time() - start
            yield values


def _build(side: int, steps: int) -> tuple[int, float, float, float, float]:
    plate = Plate(side, steps)
    problem = rom.Problem(
        plate.solve, {"kx": (0.2, 1), "ky": (0.2, 1)}, plate.gram, times=plate.times
    )
    start = time.process_time()
    model = rom.build(problem, tol=1e-3, progress=False)
    engine, peak = time.process_time() - start - plate.seconds, megabytes("VmHWM")
    assert model.report.converged and model._time is not None
    squares = np.zeros(2)
    for mu in np.random.default_rng(1).uniform(0.2, 1, (4, 2)):
        coordinates = model._expansion(problem.parameters.to_unit(mu))
        spatial = model._time.factor @ np.tensordot(coordinates, model._time.core, 1)
        for row, exact in zip(spatial, plate.solve(mu), strict=True):
            squares += [v @ plate.gram @ v for v in (row @ model.basis - exact, exact)]
    size = 1e-6 * sum(a.nbytes for a in (model.basis, *model._time, model._expansion.core))
    return model.report.solves, engine, peak, size, np.sqrt(squares[0] / squares[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=319, help="the grid has side² dofs")
    parser.add_argument("--steps", type=int, nargs="+", default=[50, 500])
    args = parser.parse_args()
    print(f"{args.side**2:,} dofs. Sizes are in MB, and the true error is from four solves.")
    print("   steps  solves  engine (s)    peak   model  true error")
    for steps in args.steps:
        solves, engine, peak, size, error = in_fresh_process(_build, args.side, steps)
        print(
            f"{steps:>8,}{solves:>8}{engine:>12.1f}{peak:>8.0f}{size:>8.0f}{error:>12.1e}",
            flush=True,
        )


if __name__ == "__main__":
    main()
