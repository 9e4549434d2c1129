"""Fitting the prior to the snapshots by maximum likelihood: layers, kinks and anisotropy."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rom.cross.adaptive import axis as axes
from rom.cross.adaptive.descent import descend, objective
from rom.cross.adaptive.posterior import Entries, Posterior
from rom.cross.adaptive.prior import Prior
from rom.cross.validation import squared_norms

#: With more snapshots than this, trying another kind of prior takes too long.
_LAST_RIVAL = 1200


class Learner:
    """Keeps the prior up to date as snapshots arrive."""

    def __init__(self, dimension: int) -> None:
        self._prior = Prior.initial(dimension)
        #: The number of snapshots at which each kind of update is next worth its time.
        self._due: dict[str, float] = defaultdict(float)
        #: The number of snapshots and their typical error at the last update.
        self._last = 1, np.inf

    def fit(self, unit: np.ndarray, data: np.ndarray, error: float) -> Posterior:
        """Fit real coordinates `data` (n, r) of order one at the points `unit` (n, d).

        `error` is the root mean square error of the last fit, in the units of `data`.
        """
        n = len(unit)
        if not data.any():
            return _fitted(self._prior, unit, data)
        if n >= self._due["settings"]:
            self._due["settings"] = n * (1.0 if n < 128 else 1.2 if n < 700 else 2.0)
            # The likelihood rewards every further digit alike, wherever it is won. Noise far below
            # the error keeps the easy parts of the box from outweighing the hard ones.
            dither = np.random.default_rng(0).normal(size=(n, 8)) * 1e-3 * error
            self._prior = self._learned(unit, np.c_[data, dither])
        # With many parameters, much of the function lies in a long tail of small entries.
        entries = Entries.for_samples(self._prior, n, int(np.clip(unit.shape[1] - 2, 3, 7)))
        boosts = np.ones(len(entries.indices))
        for _ in range(2 if n < 700 else 1):
            boosts = _boosts(Posterior(self._prior, entries, unit, data, boosts), boosts)
        return Posterior(self._prior, entries, unit, data, boosts)

    def _learned(self, unit: np.ndarray, data: np.ndarray) -> Prior:
        n, fit = len(unit), _fitted(self._prior, unit, data)
        steps = 40 if n <= 200 else 16 if n <= 700 else 6
        weight = _components(fit)
        fit = descend(fit, weight, steps)

        # No small step leads to these priors, so each is tried apart, and less often if it loses.
        rivals: dict[str, Callable[[Posterior], Prior | None]] = {
            "start": lambda fit: Prior.initial(unit.shape[1]) if self._slow(fit) else None,
            "sizes": lambda fit: fit.prior.forgetful() if _noisy(fit) else None,
            "focus": lambda fit: _with_focus(fit, weight),
            "simpler": lambda fit: fit.prior.with_freedom(fit.prior.freedom - 1),
            "freer": lambda fit: fit.prior.with_freedom(fit.prior.freedom + 1),
        }
        for kind, propose in rivals.items():
            prior = propose(fit) if self._due[kind] <= n <= _LAST_RIVAL else None
            if prior is None:
                continue
            goal = objective(fit, weight)
            # What passes for noise may be several peaks, of which no single one earns its price.
            if not (kind == "focus" and _noisy(fit)):
                goal += _price(fit.prior, weight, n) - _price(prior, weight, n)
            rival = descend(_fitted(prior.supported(unit), unit, data), weight, steps, goal)
            behind = (objective(rival, weight) - goal) / (weight * n)
            if behind < 0:
                fit = rival
            elif n >= 64:
                late = 4.0 if behind > 0.3 and kind != "start" else 2.0
                self._due[kind] = n * (1.0 if n < 100 and behind < 0.3 else late)
        self._last = n, _typical_error(fit)
        return fit.prior

    def _slow(self, fit: Posterior) -> bool:
        """Whether the error has hardly fallen since the last update."""
        last_n, last_error = self._last
        return _typical_error(fit) > last_error * (last_n / len(fit.unit)) ** 0.7


def _noisy(fit: Posterior) -> bool:
    """Whether much is put down to noise, where entries may be missing instead."""
    return bool(fit.nugget * np.sum(fit.whiten**2) > 0.1 * len(fit.unit))


def _typical_error(fit: Posterior) -> float:
    """The geometric mean of the errors that the prior expects when a snapshot is left out."""
    variances = fit.scale * fit.envelope**2 / squared_norms(fit.whiten.T)
    return float(np.exp(np.log(variances).mean() / 2))


def _boosts(fit: Posterior, boosts: np.ndarray) -> np.ndarray:
    """Move each entry's variance from the prior's law towards what the snapshots show of it."""
    shown, seen = squared_norms(fit.mean) / fit.scale, squared_norms(fit.known)
    trust = 1.5 / _components(fit)
    return (shown * boosts + trust) / (seen + trust)


def _fitted(prior: Prior, unit: np.ndarray, data: np.ndarray) -> Posterior:
    return Posterior(prior, Entries.for_samples(prior, len(unit)), unit, data)


def _components(fit: Posterior) -> float:
    """How many independent scalar functions the snapshots are worth as evidence."""
    moment = fit.whitened.T @ fit.whitened
    return min(10.0, np.trace(moment) ** 2 / np.vdot(moment, moment))


def _price(prior: Prior, weight: float, n: int) -> float:
    """What the free settings must earn in likelihood, since some gain comes by chance."""
    table = prior.table
    free = np.sum(table[:, axes.LOW] < table[:, axes.HIGH])
    return free * 0.5 * np.log(weight * n)


def _with_focus(fit: Posterior, weight: float) -> Prior | None:
    """Propose a focus where the leave-one-out errors are larger than the prior explains."""
    surprise = fit.surprise / fit.surprise.mean() - 1
    places = (np.arange(64) + 0.5) / 64
    prior = fit.prior.with_freedom(max(fit.prior.freedom, axes.STRETCHED)) or fit.prior
    if _noisy(fit):
        prior = prior.forgetful()
    best, proposal = 3.0, None  # in standard deviations
    for mode, axis in enumerate(prior.axes):
        for width in (0.01, 0.03, 0.08):
            window = np.exp(-(((fit.unit[:, mode] - places[:, None]) / width) ** 2) / 2)
            window -= window.mean(axis=1, keepdims=True)
            score = window @ surprise * np.sqrt(weight / 2 / (squared_norms(window) + 1))
            focused = axes.with_focus(axis, places[score.argmax()], width)
            if score.max() > best and len(axes.foci(focused)) <= axes.MOST_FOCI:
                changed = (*prior.axes[:mode], focused, *prior.axes[mode + 1 :])
                best, proposal = score.max(), replace(prior, axes=changed)
    return proposal
