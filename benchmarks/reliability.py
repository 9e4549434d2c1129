"""How far `converged` can be trusted: many builds on random analytic fields.

Run with `python -m benchmarks.reliability`.
"""

import argparse
import time
import warnings
from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

import rom

#: Maps points (m, d) of the unit cube to values (m, N).
Field = Callable[[np.ndarray], np.ndarray]

X = np.linspace(0, 1, 64)
KINDS = (
    "smooth",
    "end layer",
    "inner layer",
    "kink",
    "oblique kink",
    "moving kink",
    "moving bump",
    "corner",
    "zero on faces",
    "zero",
)


def random_field(kind: str, dimension: int, rng: np.random.Generator) -> Field:
    """A feature along the first one or two axes, on a smooth background in all of them."""
    strengths = rng.uniform(0.3, 0.5) / np.arange(1, dimension + 1) ** 2
    modes = np.cos(np.outer(np.arange(1, dimension + 1), 3 * X) + rng.uniform(0, 6, (dimension, 1)))
    place, thin = rng.uniform(0.15, 0.85), 10 ** rng.uniform(-4, -1.5)
    width, flip, wave = rng.uniform(0.08, 0.25), rng.integers(2), rng.uniform(2, 9)

    def field(points: np.ndarray) -> np.ndarray:
        background = 1 / (1 + ((2 * points - 1) * strengths) @ modes)
        a, b = abs(points[:, :1] - flip), points[:, min(1, dimension - 1), None]
        features = {
            "smooth": lambda: np.sin(wave * (a + b * X)),
            "end layer": lambda: 3 * np.exp(-a * (1 + X) / (thin * (1 + b))),
            "inner layer": lambda: np.tanh((a - place) / (3 * thin)) * np.cos(X + b),
            "kink": lambda: abs(a - place) * np.sin(3 * X + b),
            "oblique kink": lambda: abs(a + b / 2 - place) * X,
            "moving kink": lambda: abs(X - a) * (1 + b),
            "moving bump": lambda: 2 * np.exp(-(((X - a) / (width * (1 + b))) ** 2)),
            "corner": lambda: 5 / (1 + (a + b) * (1 + X) / np.sqrt(thin)),
            "zero on faces": lambda: (np.sqrt(a) * b * (1 - b) - 1) * background,
            "zero": lambda: -background,
        }
        return background + features[kind]()

    return field


def true_error(model: rom.Model, field: Field) -> float:
    """The error by quasi-Monte Carlo, graded towards the ends of the first two axes."""
    points = qmc.Sobol(len(model.parameters), seed=1).random(2**15)
    weights = np.sin(np.pi * points[:, :2]).prod(axis=1)
    points[:, :2] = np.sin(np.pi * points[:, :2] / 2) ** 2
    exact = field(points)
    error = weights @ np.sum(abs(model(points) - exact) ** 2, axis=1)
    return float(np.sqrt(error / (weights @ np.sum(abs(exact) ** 2, axis=1)))) if error else 0.0


def run(number: int, max_solves: int) -> tuple[rom.Report, float]:
    """Build one model, and return its report and its true error over its tolerance."""
    rng = np.random.default_rng(number)
    kind = KINDS[number % len(KINDS)]
    dimension = int(rng.choice([1, 2, 2, 3, 3, 4, 5, 6, 8, 10]))
    tol, scale = float(rng.choice([1e-2, 3e-3, 1e-3])), rng.choice([1e-12, 1.0, 1e12])
    unscaled = random_field(kind, dimension, rng)

    def field(points: np.ndarray) -> np.ndarray:
        return scale * unscaled(points)

    ranges = {f"p{k}": (0, 1) for k in range(dimension)}
    problem = rom.Problem(lambda point: field(point[None])[0], ranges)
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=rom.RomWarning):
        model = rom.build(problem, tol=tol, max_solves=max_solves, seed=number, progress=False)
    report, seconds, error = model.report, time.process_time() - start, true_error(model, field)
    print(
        f"{number:3} {kind:13} d={dimension:<2} tol={tol:<5g} {report.solves:4} solves, error "
        f"{error:.1e}, reported {report.error:.1e} (at most {report.error_bound:.1e}), "
        f"{seconds:4.1f} s{'' if report.converged else ', not converged'}",
        flush=True,
    )
    return report, error / tol


def main() -> None:
    """Print each run, then the counts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first run")
    parser.add_argument("--max-solves", type=int, default=1000)
    options = parser.parse_args()
    results = [run(options.first + k, options.max_solves) for k in range(options.runs)]
    ratios = np.array([ratio for report, ratio in results if report.converged])
    solves = np.exp(np.mean([np.log(report.solves) for report, _ in results]))
    print(
        f"{len(ratios)} of {len(results)} runs converged; {np.sum(ratios <= 1)} of them "
        f"({np.mean(ratios <= 1):.1%}) are within tol, and the worst is at {ratios.max():.2f} tol. "
        f"Geometric mean of the solves: {solves:.0f}."
    )


if __name__ == "__main__":
    main()
