"""The maximum a posteriori (MAP) hyperparameters near the present ones."""

import numpy as np

from rom.regression import likelihood, tuning
from rom.regression.posterior import Posterior


def objective(fit: Posterior, evidence: float) -> float:
    """The negative log posterior of the hyperparameters; the snapshots count `evidence` times."""
    prior = fit.kernel.hyperprior(fit.unit)
    scores = (fit.kernel.vector - prior.mean) / prior.deviation
    return evidence * fit.negative_log_likelihood + np.sum(scores**2) / 2


def objective_gradient(fit: Posterior, evidence: float) -> np.ndarray:
    """The gradient of `objective` with respect to `fit.kernel.vector`."""
    prior = fit.kernel.hyperprior(fit.unit)
    scores = (fit.kernel.vector - prior.mean) / prior.deviation
    return evidence * likelihood.gradient(fit) + scores / prior.deviation


def minimise(fit: Posterior, evidence: float, steps: int, goal: float = np.inf) -> Posterior:
    """Lower the objective by BFGS steps in a trust region, giving up if `goal` is out of reach.

    The hyperparameters' effects differ by many orders of magnitude, so BFGS starts from the average
    information. That alone underrates some curvatures, and makes Newton's method zigzag.
    """
    reach = fit.kernel.hyperprior(fit.unit).step  # the unit of each hyperparameter below
    values, slope = [objective(fit, evidence)], objective_gradient(fit, evidence) * reach
    radius = tuning.FIRST_RADIUS
    for done in range(steps):
        vector, prior = fit.kernel.vector, fit.kernel.hyperprior(fit.unit)
        if done % tuning.RESTART_STEPS == 0:
            curvature = evidence * likelihood.average_information(fit)
            curvature = (curvature + np.diag(prior.deviation**-2.0)) * np.outer(reach, reach)
        free = np.where(slope > 0, vector > prior.low, vector < prior.high)
        moved = vector.copy()
        moved[free] += reach[free] * _step(curvature[np.ix_(free, free)], slope[free], radius)
        kernel = fit.kernel.with_vector(moved, fit.unit)
        trial = fit.with_kernel(kernel)
        step, gain = (kernel.vector - vector) / reach, values[-1] - objective(trial, evidence)
        if not (np.isfinite(gain) and step.any()):
            break
        values.append(values[-1] - max(gain, 0))
        fit = trial if gain > 0 else fit
        if done == steps - 1 or _is_futile(values, evidence * len(fit.unit), steps - done, goal):
            break  # before the gradient, which costs more than the value
        promised = -slope @ step - step @ curvature @ step / 2
        trial_slope = objective_gradient(trial, evidence) * reach
        curvature = _bfgs_update(curvature, step, trial_slope - slope)
        if gain > 0:
            slope, radius = trial_slope, min(1.0, 2 * radius) if gain > promised / 2 else radius
        else:
            radius = abs(step).max() / 2
    return fit


def _is_futile(values: list[float], weight: float, steps: int, goal: float) -> bool:
    """Whether the objective falls too slowly for its `weight`, or to reach `goal` in `steps`."""
    if len(values) <= tuning.FEWEST_STEPS:
        return False
    pace = (values[-1 - tuning.FEWEST_STEPS] - values[-1]) / tuning.FEWEST_STEPS
    return pace < tuning.SLOW_GAIN * weight or values[-1] - steps * pace / 2 > goal


def _step(curvature: np.ndarray, slope: np.ndarray, radius: float) -> np.ndarray:
    """The Newton step, damped until no hyperparameter moves by more than `radius`."""
    curvatures, directions = np.linalg.eigh(curvature)
    curvatures, along = np.maximum(curvatures, 0), directions.T @ slope
    damping = tuning.FIRST_DAMPING
    while abs(step := directions @ (along / (curvatures + damping))).max() > radius:
        damping *= tuning.DAMPING_GROWTH
    return -step


def _bfgs_update(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """With Powell's damping, which keeps the curvature positive definite."""
    image, least = curvature @ step, tuning.LEAST_CURVATURE
    expected = step @ image
    if not expected > 0:
        return curvature
    if step @ change < least * expected:
        change = image + (change - image) * (1 - least) * expected / (expected - step @ change)
    removed = curvature - np.outer(image, image) / expected
    return removed + np.outer(change, change) / (step @ change)
