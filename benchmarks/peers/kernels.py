"""Kernel interpolation of POD coefficients on Halton points: SciPy's RBF, and pyMOR's VKOGA."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import comb

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from benchmarks.cases import Case
from benchmarks.peers.curves import Curve, Step
from benchmarks.peers.data import View, halton, views

SIZES = (32, 64, 128, 256, 362, 512, 724, 1024, 1448, 2048, 2896, 4096, 6500, 10000)
# From the first number of solves on, the settings still in the race hold the second between them.
RBF_RACE = (256, 4608)
VKOGA_RACE = (64, 1536)  # its fits take ten times as long
VKOGA_CAP = 2048  # it copies its factors for each new centre, which soon takes minutes

# Takes inputs (n, d), their coordinates (n, r) and test inputs, and predicts at those.
Fit = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def pod_rbf(case: Case, cap: int) -> list[Curve]:
    """POD with radial basis functions, as in EZyRB."""
    fits: dict[str, Fit] = {}
    for kernel, degree in ("cubic", 1), ("quintic", 2), ("quintic", 3), ("quintic", 5):
        fits[f"{kernel}, degree {degree}"] = partial(_rbf, kernel=kernel, degree=degree, epsilon=1)
    for kernel in "gaussian", "inverse_multiquadric":
        for epsilon in 0.1, 0.2, 0.4, 0.8, 1.6:
            fits[f"{kernel} {epsilon}"] = partial(_rbf, kernel=kernel, degree=0, epsilon=epsilon)
    return _race(case, fits, cap, *RBF_RACE)


def pymor(case: Case, cap: int) -> list[Curve]:
    """pyMOR's `DataDrivenPODReductor`, with as many centres as there are solves."""
    fits: dict[str, Fit] = {name: partial(_vkoga, kernel=k) for name, k in kernels().items()}
    return _race(case, fits, min(cap, VKOGA_CAP), *VKOGA_RACE)


def kernels() -> dict[str, "Kernel"]:
    """The kernels that VKOGA may choose from."""
    return {
        f"VKOGA, {name} {length}": Kernel(profile, length)
        for name, profile, lengths in (
            ("Gaussian", lambda r: np.exp(-r * r / 2), (0.25, 0.5, 1, 2, 4)),
            ("Matérn 5/2", lambda r: (1 + r + r * r / 3) * np.exp(-r), (0.25, 1, 4)),
        )
        for length in lengths
    }


def _rbf(
    x: np.ndarray, y: np.ndarray, test: np.ndarray, *, kernel: str, degree: int, epsilon: float
) -> np.ndarray:
    if comb(x.shape[1] + degree, degree) > len(x):
        raise np.linalg.LinAlgError("Too few points for the polynomial part.")
    fit = RBFInterpolator(x, y, kernel=kernel, degree=degree, epsilon=epsilon, smoothing=1e-13)
    return fit(test)


class Kernel:
    """A radial kernel with the interface that VKOGA asks for."""

    def __init__(self, profile: Callable[[np.ndarray], np.ndarray], length: float) -> None:
        self._profile, self._length = profile, length

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._profile(cdist(np.atleast_2d(x), np.atleast_2d(y)) / self._length)

    def diag(self, x: np.ndarray) -> np.ndarray:
        return np.ones(len(x))


def _vkoga(x: np.ndarray, y: np.ndarray, test: np.ndarray, *, kernel: Kernel) -> np.ndarray:
    from pymor.algorithms.ml.vkoga import VKOGARegressor
    from pymor.core.logger import set_log_levels
    from pymor.parameters.base import Mu
    from pymor.reductors.data_driven import DataDrivenPODReductor
    from pymor.vectorarrays.numpy import NumpyVectorSpace

    set_log_levels({"pymor": "ERROR"})
    # The coordinates are orthonormal in H, so the reductor needs no product. All the points may
    # become centres, so the cheapest order of choosing them serves.
    regressor = VKOGARegressor(kernel=kernel, criterion="p", max_centers=len(x), tol=1e-12)
    reductor = DataDrivenPODReductor(
        [Mu(x=point) for point in x],
        NumpyVectorSpace.from_numpy(y.T),
        regressor=regressor,
        pod_params={"rtol": 1e-5, "method": "scipy_svd"},
    )
    reductor.reduce()
    # The same as solving the reduced model at each point, but in one batch.
    return reductor.reduced_basis.lincomb(regressor.predict(test).T).to_numpy().T


def stretch(x: np.ndarray, y: np.ndarray, power: float) -> np.ndarray:
    """A length for each axis, from the slopes of a linear fit, so that kernels see anisotropy."""
    slopes = np.linalg.lstsq(np.column_stack([x, np.ones(len(x))]), y, rcond=None)[0][:-1]
    sizes = np.linalg.norm(slopes, axis=1)
    return (sizes / sizes.max()) ** power


def _race(case: Case, fits: dict[str, Fit], cap: int, first_cut: int, shared: int) -> list[Curve]:
    """Fit every setting on growing designs, and from `first_cut` solves on only the leaders."""
    running: list[tuple[Curve, View, Fit, float]] = [
        (Curve(name + stretched + view.label), view, fit, power)
        for view in views(case)
        for stretched, power in (("", 0), (", axes by root of slope", 0.5), (", axes by slope", 1))
        for name, fit in fits.items()
    ]
    curves = [curve for curve, *_ in running]
    for count in (count for count in SIZES if count <= cap):
        x = halton(count, len(case.problem.parameters))
        data = {view.label: view for _, view, *_ in running}
        values = {label: view.sample(x) for label, view in data.items()}
        for curve, view, fit, power in running:
            y = values[view.label]
            lengths = stretch(x, y, power)
            with warnings.catch_warnings(action="ignore"), suppress(np.linalg.LinAlgError):
                predicted = fit(x * lengths, y, view.test_points * lengths)
                curve.steps.append(Step(count, view.error(predicted)))
        if any(curve.done() for curve in curves):
            break
        if count >= first_cut:
            running.sort(key=lambda entry: entry[0].steps[-1].error if entry[0].steps else np.inf)
            del running[max(1, shared // count) :]
    return curves
