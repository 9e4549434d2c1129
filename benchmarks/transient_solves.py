"""Solves for a transient model: with times=, as one flattened history, and by pyMOR.

python -m benchmarks.transient_solves [--problems NAME ...] [--seeds N]
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.stats import qmc

import rom
from benchmarks.peers import scales
from benchmarks.peers.curves import Curve, Step, representative
from benchmarks.peers.data import halton
from benchmarks.peers.kernels import Kernel, kernels, stretch

TOL, TEST_POINTS = 1e-3, 256
SIZES = (32, 45, 64, 91, 128, 181, 256, 362, 512, 724, 1024)
#: The settings of pyMOR that stay in the race hold this many solves between them.
RACE_SOLVES = 2048


class Case(NamedTuple):
    """A transient problem whose histories (T, N) are kept, and the Gram matrix of one time."""

    history: Callable[[np.ndarray], np.ndarray]
    problem: rom.Problem
    gram: np.ndarray


def _case(problem: rom.Problem, gram: np.ndarray) -> Case:
    solved = cache(problem.solve)
    return Case(lambda mu: solved(tuple(mu)), problem, gram)


def heat_pulse() -> Case:
    """The built-in problem, on a small mesh."""
    import meshes
    from problems import HeatPulse

    mesh = meshes.square(12)
    from dolfinx import fem

    gram = rom.fenics.gram_matrix(fem.functionspace(mesh, ("Lagrange", 1)), "L2")  # type: ignore[attr-defined]
    return _case(HeatPulse(mesh, steps=20), gram.toarray())


def burgers() -> Case:
    """A periodic wave that steepens, by a Fourier method with an integrating factor."""
    x, dt = np.linspace(0, 2 * np.pi, 96, endpoint=False), 0.02
    k = np.arange(len(x) // 2 + 1)

    def solve(mu: np.ndarray) -> Iterator[np.ndarray]:
        viscosity, amplitude, drift = mu
        spectrum, decay = np.fft.rfft(drift + amplitude * np.sin(x)), np.exp(-viscosity * k**2 * dt)
        for _ in range(50):
            first = -0.5j * k * dt * np.fft.rfft(np.fft.irfft(spectrum) ** 2)
            guess = np.fft.irfft(decay * (spectrum + first))
            spectrum = decay * (spectrum + first / 2) - 0.25j * k * dt * np.fft.rfft(guess**2)
            yield np.fft.irfft(spectrum)

    ranges = {"viscosity": (0.05, 0.5), "amplitude": (0.5, 1.5), "drift": (0, 0.5)}
    return _case(rom.Problem(solve, ranges, times=dt * np.arange(1, 51)), np.eye(len(x)))


CASES = {"heat-pulse": heat_pulse, "burgers": burgers}


class Judge:
    """The true error, from solves at Sobol points."""

    def __init__(self, case: Case) -> None:
        box = case.problem.parameters
        self.points = box.from_unit(qmc.Sobol(len(box), seed=1).random(TEST_POINTS))
        self.root = linalg.cholesky(case.gram, lower=True)  # makes H Euclidean
        self._exact = np.array([case.history(mu) for mu in self.points]) @ self.root

    def __call__(self, euclidean: np.ndarray) -> float:
        return float(np.linalg.norm(euclidean - self._exact) / np.linalg.norm(self._exact))


def ours(case: Case, judge: Judge, seed: int, flattened: bool) -> Step:
    """One build, of the transient problem or of its histories as long vectors."""
    times, box = case.problem.times, dict(case.problem.parameters)
    assert times is not None
    problem = rom.Problem(case.history, box, sparse.csr_array(case.gram), times=times)
    if flattened:
        gram = sparse.kron(sparse.identity(len(times)), case.gram, "csr")
        problem = rom.Problem(lambda mu: case.history(mu).ravel(), box, gram)
    model = rom.build(problem, tol=TOL, seed=seed, progress=False)
    predicted = model(judge.points).reshape(TEST_POINTS, len(times), -1)
    return Step(model.report.solves, judge(predicted @ judge.root))


def _data_driven(x: np.ndarray, y: np.ndarray, test: np.ndarray, kernel: Kernel) -> np.ndarray:
    """Predict histories (m, T, r) from those (n, T, r) at the points x."""
    from pymor.algorithms.ml.vkoga import VKOGARegressor
    from pymor.parameters.base import Mu
    from pymor.reductors.data_driven import DataDrivenReductor

    regressor = VKOGARegressor(kernel=kernel, criterion="p", max_centers=len(x), tol=1e-12)
    rows, inputs = y.reshape(-1, y.shape[2]), [Mu(x=point) for point in x]
    DataDrivenReductor(inputs, rows, regressor=regressor, T=1.0, time_vectorized=True).reduce()
    return regressor.predict(test).reshape(len(test), *y.shape[1:])


def pymor(case: Case, judge: Judge) -> Curve:
    """The best setting of the data-driven reductor on Halton points, stopped by the true error."""
    from pymor.algorithms.pod import pod
    from pymor.core.logger import set_log_levels
    from pymor.vectorarrays.numpy import NumpyVectorSpace

    set_log_levels({"pymor": "ERROR"})
    box = case.problem.parameters
    choices = scales.choices("", box)
    settings = product(range(len(choices)), kernels().items(), (0, 0.5, 1))
    running = [
        (Curve(f"{name}, slopes^{power}, log of {list(choices[k])}"), k, kernel, power)
        for k, (name, kernel), power in settings
    ]
    curves = [curve for curve, *_ in running]
    for count in SIZES:
        x, data = halton(count, len(box)), {}
        for k in {k for _, k, *_ in running}:  # one POD serves all the settings
            y = (
                np.array([case.history(mu) for mu in scales.from_unit(x, box, choices[k])])
                @ judge.root
            )
            rows = NumpyVectorSpace.from_numpy(y.reshape(-1, y.shape[2]).T)
            modes = pod(rows, rtol=1e-5, method="scipy_svd")[0].to_numpy()
            data[k] = y @ modes, modes, scales.to_unit(judge.points, box, choices[k])
        for curve, k, kernel, power in running:
            y, modes, test = data[k]
            lengths = stretch(x, y.reshape(count, -1), power)
            with warnings.catch_warnings(action="ignore"):
                predicted = _data_driven(x * lengths, y, test * lengths, kernel)
            curve.steps.append(Step(count, judge(predicted @ modes.T)))
        if any(curve.done() for curve in curves):
            break
        running.sort(key=lambda entry: entry[0].steps[-1].error)
        del running[max(1, RACE_SOLVES // count) :]
    return representative(curves, TOL)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()
    for name in args.problems:
        case = CASES[name]()
        judge = Judge(case)
        print(f"{name}: solves for {TOL:g} (true error)")
        for label, flattened in ("times=", False), ("flattened", True):
            steps = [ours(case, judge, seed, flattened) for seed in range(args.seeds)]
            runs = ", ".join(f"{step.solves} ({step.error:.1e})" for step in steps)
            print(
                f"  {label:<10} median {np.median([s.solves for s in steps]):g}: {runs}", flush=True
            )
        best = pymor(case, judge)
        print(f"  {'pyMOR':<10} {best.solves_for(TOL) or 'not reached'}, with {best.setting}")


if __name__ == "__main__":
    main()
