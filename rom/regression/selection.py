"""Model selection: kernels that no small step leads to, and whether one beats the present one."""

from dataclasses import replace

import numpy as np

from rom.hilbert.basis import squared_norms
from rom.regression import tuning
from rom.regression.factors import ENVELOPED, MAPPED, PLAIN, initial_axis
from rom.regression.hyperparameters import Axis, EndLayer, InnerLayer
from rom.regression.index_set import IndexSet
from rom.regression.kernel import Kernel, degree_cost
from rom.regression.optimiser import minimise, objective
from rom.regression.posterior import Posterior


def information_penalty(kernel: Kernel, unit: np.ndarray, evidence: float) -> float:
    """What the free hyperparameters must earn under the Bayesian information criterion."""
    prior = kernel.hyperprior(unit)
    return np.sum(prior.low < prior.high) / 2 * np.log(evidence * len(unit))


def challenge(
    fit: Posterior, kernel: Kernel, evidence: float, steps: int, entries: int
) -> tuple[Posterior, float]:
    """Optimise `kernel` on `entries`.

    Returns:
        Its fit, and by how much the criterion prefers that to `fit`, for each snapshot and unit of
        evidence. That is about the logarithm of the ratio of their errors.
    """
    unit = fit.unit
    extra = information_penalty(kernel, unit, evidence)
    goal = objective(fit, evidence) + (information_penalty(fit.kernel, unit, evidence) - extra)
    kernel = kernel.with_vector(kernel.vector, unit)
    start = Posterior(kernel, IndexSet.of(kernel, entries), unit, fit.data)
    other = minimise(start, evidence, steps, goal)
    return other, (goal - objective(other, evidence)) / (evidence * len(unit))


def new_layer(fit: Posterior, evidence: float) -> Kernel | None:
    """Propose a layer where the leave-one-out errors are larger than the fit explains."""
    excess = fit.loo_errors / fit.loo_errors.mean() - 1
    suspects = fit.unit[np.argsort(-excess)[: tuning.LAYER_SUSPECTS]]
    best, proposal, modes = tuning.LAYER_SCORE, None, np.arange(len(fit.kernel.axes))
    for mode, domain in enumerate(axis.domain for axis in fit.kernel.axes):
        if not domain.ordered:
            continue
        places, samples = domain.coordinate(suspects[:, mode]), domain.coordinate(fit.unit[:, mode])
        freedoms = np.maximum(fit.kernel.freedoms, MAPPED * (modes == mode))
        kernel = _with_freedoms(fit.kernel, freedoms) or fit.kernel
        for width in tuning.LAYER_WIDTHS:
            window = np.exp(-(((samples - places[:, None]) / width) ** 2) / 2)
            window -= window.mean(axis=1, keepdims=True)
            score = window @ excess * np.sqrt(evidence / 2 / (squared_norms(window) + 1))
            for layer in kernel.axes[mode].inner:
                if np.exp(layer.log_width) <= 3 * width:  # the next width up: it serves already
                    score[abs(places - layer.place) < width / 2] = 0
            axis = _with_layer(kernel.axes[mode], places[score.argmax()], width)
            if score.max() > best and len(axis.inner) <= tuning.MOST_LAYERS:
                axes = (*kernel.axes[:mode], axis, *kernel.axes[mode + 1 :])
                best, proposal = score.max(), replace(kernel, axes=axes)
    return proposal


def simpler(fit: Posterior, evidence: float) -> Kernel | None:
    """Propose to drop all envelopes or, if there are none, all maps."""
    freedoms = fit.kernel.freedoms
    return _with_freedoms(fit.kernel, np.minimum(freedoms, max(max(freedoms) - 1, PLAIN)))


def richer(fit: Posterior, evidence: float) -> Kernel | None:
    """Propose maps for the curved axes or, if they have them, envelopes for all mapped axes."""
    freedoms, curved = np.array(fit.kernel.freedoms), _curved(fit.kernel)
    if (freedoms[curved] == PLAIN).any():
        return _with_freedoms(fit.kernel, np.maximum(freedoms, curved * MAPPED))
    return _with_freedoms(fit.kernel, np.where(freedoms > PLAIN, ENVELOPED, PLAIN))


def unordered(fit: Posterior, evidence: float) -> Kernel | None:
    """Propose that the numbers of a choice are mere labels. Of several, take the roughest."""
    axes = fit.kernel.axes
    numbered = [
        k for k, axis in enumerate(axes) if axis.domain.ordered and axis.domain.size < np.inf
    ]
    if not numbered:
        return None
    mode = min(
        numbered,
        key=lambda k: (
            degree_cost(axes[k].decay, np.array(axes[k].domain.size - 1)) / axes[k].domain.size
        ),
    )
    axis = initial_axis()._replace(domain=axes[mode].domain.without_order())
    return replace(fit.kernel, axes=(*axes[:mode], axis, *axes[mode + 1 :]))


PROPOSALS = unordered, new_layer, simpler, richer


def _curved(kernel: Kernel) -> np.ndarray:
    costs = np.array([degree_cost(axis.decay, np.array(2)) for axis in kernel.axes])
    return (costs < costs.min() + tuning.LINEAR_COST) | (len(costs) <= tuning.FEW_AXES)


def _with_freedoms(kernel: Kernel, freedoms: np.ndarray) -> Kernel | None:
    """The kernel with other hyperparameters free, or None if that changes nothing."""
    axes = tuple(
        initial_axis()._replace(decay=axis.decay, domain=axis.domain)
        if (old == PLAIN) != (new == PLAIN)
        else axis
        for axis, old, new in zip(kernel.axes, kernel.freedoms, freedoms, strict=True)
    )
    changed = replace(kernel, axes=axes, freedoms=tuple(freedoms.tolist()))
    return None if changed.freedoms == kernel.freedoms else changed


def _with_layer(axis: Axis, place: float, width: float) -> Axis:
    """Add a layer, and drop any that has faded. At an end, narrow the end's own instead."""
    total = 1 + sum(np.exp(log_weight) for log_weight, *_ in (*axis.ends, *axis.inner))
    if min(place, 1 - place) < width:
        old = axis.ends[round(place)]
        log_width = min(old.log_width, np.log(width)) + tuning.NEW_END_LOG_WIDTH
        new = EndLayer(max(old.log_weight, np.log(total)), log_width)
        return axis._replace(ends=(axis.ends[0], new) if round(place) else (new, axis.ends[1]))
    kept = (layer for layer in axis.inner if np.exp(layer.log_weight) > tuning.FADED_SHARE * total)
    added = InnerLayer(np.log(total) + tuning.NEW_LAYER_LOG_SHARE, np.log(width), place)
    return axis._replace(inner=(*kept, added))
