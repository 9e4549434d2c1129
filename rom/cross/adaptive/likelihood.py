"""Derivatives of the negative log likelihood with respect to the prior's settings."""

import numpy as np

from rom.cross.adaptive import axis as axes
from rom.cross.adaptive.posterior import Posterior
from rom.cross.adaptive.prior import NUGGET, log_variances

_STEP = 1e-30


def _stepped(settings: np.ndarray) -> np.ndarray:
    """One column for each setting, with an imaginary step in that setting."""
    return settings[:, None] + 1j * _STEP * np.eye(len(settings))


def _probes(fit: Posterior, count: int) -> np.ndarray:
    """Random mixtures (n, count) of the whitened snapshots, whatever basis of H they are in."""
    n = len(fit.unit)
    second_moment = fit.whitened @ fit.whitened.T / fit.scale + 1e-8 * np.eye(n)
    signs = np.random.default_rng(n).choice([-1.0, 1.0], (n, count))
    probes = np.linalg.cholesky(second_moment) @ signs
    return probes * np.sqrt(n) / np.linalg.norm(probes, axis=0)


def derivatives(fit: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of `fit.misfit`, and the average information, which stands in for its Hessian.

    With K = L Lᵀ, the average information of settings a and b is ½ (D_a ξ)·(D_b ξ), where
    D_a = L⁻¹ (∂K/∂a) L⁻ᵀ and ξ are the whitened snapshots, here a few random mixtures of them.
    """
    prior, n = fit.prior, len(fit.unit)
    features, known, whiten = fit.features, fit.known, fit.whiten

    # The gradient with respect to the features, the log variances and the log envelope.
    dual = whiten.T @ fit.whitened
    core = whiten - (fit.whitened / fit.scale) @ dual.T
    by_feature = known @ core
    by_feature *= features
    by_variance = by_feature.sum(axis=1) / 2
    by_envelope = 1 - np.einsum("ij,ij->i", dual, fit.flattened) / fit.scale

    probes = _probes(fit, min(24, max(6, 6 * len(prior.settings) // n)))
    probe_dual, probe_core = whiten.T @ probes, known @ probes

    def spread(changes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Scale the rows of `vectors` by each row of `changes`, side by side."""
        return (changes.T[:, :, None] * vectors[:, None, :]).reshape(len(vectors), -1)

    changes = log_variances(_stepped(prior.shared)[:, :, None], fit.traits).imag / _STEP
    gradients = [changes @ by_variance]
    images = [(known.T @ spread(changes, probe_core)).reshape(n, len(changes), -1)]
    gradients[0][NUGGET] = fit.nugget / 2 * np.vdot(whiten, core)
    images[0][:, NUGGET] = fit.nugget * whiten @ probe_dual

    costlier = fit.traits + np.array([1j * _STEP, 0, 0, 0])[:, None]
    by_cost = log_variances(prior.shared, costlier).imag / _STEP
    for axis, t, degrees in zip(prior.axes, fit.unit.T, fit.entries.indices.T, strict=True):
        rows = np.flatnonzero(degrees)  # an entry of degree 0 ignores the axis
        rank, degrees, known_rows = degrees.max() + 1, degrees[rows], known[rows]
        stepped = _stepped(axis)

        costs = axes.cost(stepped[:, axes.DECAY], np.arange(rank)).imag / _STEP
        changes = costs[:, degrees] * by_cost[rows]
        gradients.append(changes @ by_variance[rows])
        images.append(known_rows.T @ spread(changes, probe_core[rows]))

        x, envelope = axes.stretch(stepped[:, axes.DECAY.stop :], t)
        shifts, lifts = x.imag / _STEP, envelope.imag / _STEP
        ratios = axes.logarithmic_slopes(x[0].real, rank)[degrees]
        by_shift = np.einsum("ij,ij->j", by_feature[rows], ratios)
        gradients.append(shifts @ by_shift + lifts @ by_envelope)
        slopes = features[rows] * ratios
        image = whiten @ spread(shifts, slopes.T @ probe_core[rows])
        image += known_rows.T @ (slopes @ spread(shifts, probe_dual))
        if prior.enveloped:
            lifted = image[:, (axes.ENVELOPE.start - axes.DECAY.stop) * probes.shape[1] :]
            lifts = lifts[axes.ENVELOPE.start - axes.DECAY.stop :]
            lifted += whiten @ spread(lifts, fit.lower @ probes)
            lifted += fit.lower.T @ spread(lifts, probe_dual)
        images.append(image)

    stacked = np.concatenate([part.reshape(n, -1, probes.shape[1]) for part in images], axis=1)
    directions = stacked.transpose(1, 0, 2).reshape(stacked.shape[1], -1)
    # The common scale is fitted apart, so a change along it is free.
    directions -= np.outer(directions @ probes.ravel(), probes.ravel() / probes.size)
    return np.concatenate(gradients), directions @ directions.T / (2 * probes.shape[1])
