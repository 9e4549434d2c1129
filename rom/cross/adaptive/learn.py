"""Fitting the prior to the snapshots by maximum likelihood: layers, kinks and anisotropy."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from rom.cross.adaptive import axis as axes
from rom.cross.adaptive.likelihood import derivatives
from rom.cross.adaptive.posterior import Entries, Posterior
from rom.cross.adaptive.prior import Prior
from rom.cross.validation import squared_norms


class Learner:
    """Keeps the prior up to date as snapshots arrive."""

    def __init__(self, dimension: int) -> None:
        self._prior = Prior.initial(dimension)
        # The number of snapshots at which each kind of update is next worth its time.
        self._due = {"settings": 0.0, "focus": 0.0, "envelope": 0.0}

    def fit(self, unit: np.ndarray, data: np.ndarray) -> Posterior:
        """Fit real coordinates `data` (n, r) of order one at the points `unit` (n, d)."""
        n = len(unit)
        fit = _fitted(self._prior, unit, data)
        if n < self._due["settings"] or not data.any():
            return fit
        self._due["settings"] = n * (1.0 if n < 128 else 1.2 if n < 1000 else 1.5)
        steps = 10 if n <= 128 else 5 if n <= 700 else 2
        weight = _components(fit)
        fit = _descend(fit, weight, steps)

        # No small step reaches a new focus, or leaves an envelope, so these are tried apart.
        for kind, propose in (("focus", _with_focus), ("envelope", _with_other_envelope)):
            prior = propose(fit, weight) if n >= self._due[kind] else None
            if prior is None:
                continue
            goal = _objective(fit, weight) + _price(fit.prior, weight, n) - _price(prior, weight, n)
            rival = _descend(_fitted(prior, unit, data), weight, steps + 2, goal)
            if _objective(rival, weight) < goal:
                fit = rival
            else:
                self._due[kind] = n * (1.0 if n < 100 else 2.0)
        self._prior = fit.prior
        return _fitted(fit.prior, unit, data)


def _fitted(prior: Prior, unit: np.ndarray, data: np.ndarray) -> Posterior:
    return Posterior(prior, Entries.for_samples(prior, len(unit)), unit, data)


def _components(fit: Posterior) -> float:
    """How many independent scalar functions the snapshots are worth as evidence."""
    moment = fit.whitened.T @ fit.whitened
    return min(10.0, np.trace(moment) ** 2 / np.vdot(moment, moment))


def _strayed(prior: Prior) -> np.ndarray:
    table = prior.table
    return (prior.settings - table[:, axes.START]) / table[:, axes.SPREAD]


def _objective(fit: Posterior, weight: float) -> float:
    return weight * fit.misfit + np.sum(_strayed(fit.prior) ** 2) / 2


def _price(prior: Prior, weight: float, n: int) -> float:
    """What the free settings must earn in likelihood, since some gain comes by chance."""
    table = prior.table
    free = np.sum(table[:, axes.LOW] < table[:, axes.HIGH])
    return free * 0.5 * np.log(weight * n)


def _descend(fit: Posterior, weight: float, steps: int, goal: float = np.inf) -> Posterior:
    """Levenberg-Marquardt steps on the settings, given up early if `goal` is out of reach."""
    table = fit.prior.table
    spread, low, high, reach = table[:, [axes.SPREAD, axes.LOW, axes.HIGH, axes.STEP]].T
    damping = 1.0
    for left in reversed(range(steps)):
        settings, value = fit.prior.settings, _objective(fit, weight)
        gradient, information = derivatives(fit)
        gradient = weight * gradient + _strayed(fit.prior) / spread
        free = np.where(gradient > 0, settings > low, settings < high)
        # In units of each setting's largest step, in which the damping is a multiple of 1.
        slope = (gradient * reach)[free]
        curvature = (weight * information + np.diag(spread**-2.0)) * np.outer(reach, reach)
        curvatures, directions = linalg.eigh(curvature[np.ix_(free, free)])
        curvatures, along = np.maximum(curvatures, 0), directions.T @ slope
        length = 1.0
        for _ in range(4):
            while abs(step := directions @ (along / (curvatures + damping))).max() > 1:
                damping *= 2
            step *= length
            settings = fit.prior.settings
            settings[free] -= step * reach[free]
            trial = Posterior(fit.prior.with_settings(settings), fit.entries, fit.unit, fit.data)
            gain = value - _objective(trial, weight)
            if gain > 0:
                fit, damping = trial, damping / 8
                break
            length *= max(0.25, slope @ step / (2 * (slope @ step - gain) + 1e-300))
            damping *= 2
        if gain < 0.002 * weight * len(fit.unit) or value - gain * (1 + left) > goal:
            break
    return fit


def _with_focus(fit: Posterior, weight: float) -> Prior | None:
    """Propose a focus where the leave-one-out errors are larger than the prior explains."""
    dual = fit.whiten.T @ fit.whitened
    surprise = squared_norms(dual) / squared_norms(fit.whiten.T)
    surprise = surprise / surprise.mean() - 1
    places = (np.arange(64) + 0.5) / 64
    best, proposal = 3.0, None  # in standard deviations
    for mode, axis in enumerate(fit.prior.axes):
        for width in (0.01, 0.03, 0.08):
            window = np.exp(-(((fit.unit[:, mode] - places[:, None]) / width) ** 2) / 2)
            window -= window.mean(axis=1, keepdims=True)
            score = window @ surprise * np.sqrt(weight / 2 / (squared_norms(window) + 1))
            focused = axes.with_focus(axis, places[score.argmax()], width)
            if score.max() > best and len(axes.foci(focused)) <= axes.MOST_FOCI:
                changed = (*fit.prior.axes[:mode], focused, *fit.prior.axes[mode + 1 :])
                best, proposal = score.max(), replace(fit.prior, axes=changed)
    return proposal


def _with_other_envelope(fit: Posterior, weight: float) -> Prior:
    """Switch the envelopes on or off: they suit products, and mislead on sums."""
    prior = replace(fit.prior, enveloped=not fit.prior.enveloped)
    return prior.with_settings(prior.settings)
