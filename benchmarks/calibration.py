"""Recover known Monge–Ampère parameters from noise-free probes, and time it.

    python -m benchmarks.calibration

The probes read direct solves, so what is missed is due to the model's error. Reading the model
itself instead shows what is due to the optimiser.
"""

import argparse
import time
import warnings

import numpy as np

import rom
from benchmarks.cases import PROBLEMS
from rom.fenics.forms.probes import probe_matrix


def main() -> None:
    """Build the model, calibrate at random parameter points, and print a table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tol", type=float, default=1e-3, help="the tolerance of the model")
    parser.add_argument("--cases", type=int, default=20, help="the number of parameter points")
    options = parser.parse_args()

    problem = PROBLEMS["monge-ampere"]()
    model = rom.build(problem, tol=options.tol)
    ticks = np.linspace(-0.8, 0.8, 5)
    points = [(x, y) for x in ticks for y in ticks]
    probes = probe_matrix(model, points)
    sensors, box = model.output(probes), model.parameters
    units = np.random.default_rng(0).random((options.cases, len(box)))
    print(f"{model!r}\n{len(points)} probes, {len(units)} cases. Misses are shares of a range.\n")
    print("| Data from | Median miss | Largest miss | Warned | Median time | Longest time |")
    print("|---|---|---|---|---|---|")
    for label, solve in (("the model", model), ("direct solves", problem.solve)):
        misses, seconds, warned = [], [], 0
        for unit in units:
            measured = probes @ solve(box.from_unit(unit))
            start = time.perf_counter()
            with warnings.catch_warnings(action="ignore", category=rom.RomWarning):
                fit = sensors.calibrate(measured)
            seconds.append(time.perf_counter() - start)
            misses.append(abs(box.to_unit(fit.parameters) - unit).max())
            warned += bool(fit.undetermined)
        print(
            f"| {label} | {np.median(misses):.1e} | {max(misses):.1e} | {warned} "
            f"| {np.median(seconds):.3f} s | {max(seconds):.3f} s |"
        )


if __name__ == "__main__":
    main()
