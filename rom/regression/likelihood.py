"""Derivatives of the negative log likelihood with respect to the hyperparameters."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rom.hilbert.basis import squared_norms
from rom.regression import factors, tuning
from rom.regression.hyperparameters import flatten, unflatten
from rom.regression.kernel import axis_terms, log_variance_slopes
from rom.regression.posterior import Posterior

_STEP = 1e-30  # a complex step has no cancellation, so it can be tiny


class _AxisChange(NamedTuple):
    """What the hyperparameters of one axis change, with a row for each of them."""

    degrees: np.ndarray  # of each entry along the axis
    terms: np.ndarray  # the three `axis_terms` of each degree, by the fields of the decay
    shifts: np.ndarray  # the mapped coordinate of each point, by the other fields
    lifts: np.ndarray  # the log envelope at each point, by the same
    ratios: np.ndarray  # the logarithmic derivatives of each degree's polynomial by the coordinate


def _stepped(record: Any) -> Any:
    """The record with columns for fields. Row i has an imaginary step in field i."""
    values = np.array(flatten(record))
    return unflatten(record, iter((values[:, None] + 1j * _STEP * np.eye(len(values)))[..., None]))


def _shared_change(fit: Posterior) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log variances and the nugget by each shared hyperparameter, and the former by `sums`."""
    shared = fit.kernel.shared
    by_shared, by_sum = log_variance_slopes(shared, fit.sums)
    # Of the shared hyperparameters, only the order of the norm enters the sums.
    order = replace(fit.kernel, shared=shared._replace(norm_order=shared.norm_order + 1j * _STEP))
    through_sums = by_sum[0] * order.sums(fit.index_set.indices)[0].imag / _STEP
    variances = np.array(by_shared._replace(norm_order=by_shared.norm_order + through_sums))
    return variances, fit.nugget * (_stepped(shared).log_nugget.imag / _STEP), by_sum


def _axis_changes(fit: Posterior) -> Iterator[_AxisChange]:
    for axis, t, degrees in zip(fit.kernel.axes, fit.unit.T, fit.index_set.indices.T, strict=True):
        rank = degrees.max() + 1
        terms = axis_terms(fit.kernel.shared, _stepped(axis.decay), np.arange(rank)).imag / _STEP
        x, shifts, lifts = factors.map_derivatives(axis, t)
        yield _AxisChange(degrees, terms, shifts, lifts, factors.logarithmic_slopes(x, rank))


def gradient(fit: Posterior) -> np.ndarray:
    """The gradient of `fit.negative_log_likelihood` with respect to `fit.kernel.vector`."""
    root = np.sqrt(fit.scale)
    by_feature = fit.system.gain_less(fit.dual / root, lambda: fit.mean / root)
    by_feature *= fit.features  # by the logarithm of each feature
    by_variance = by_feature.sum(axis=1, dtype=float) / 2
    by_envelope = 1 - np.einsum("ij,ij->i", fit.dual, fit.flattened) / fit.scale
    by_nugget = (fit.system.precisions.sum() - squared_norms(fit.dual).sum() / fit.scale) / 2

    variances, nuggets, by_sum = _shared_change(fit)
    parts = [variances @ by_variance + nuggets[:, 0] * by_nugget]
    groups, ends = fit.index_set.by_degree, np.cumsum(fit.index_set.ranks)[:-1]
    by_polynomials = np.split(groups @ by_feature, ends)
    by_terms = np.split(groups @ (by_sum * by_variance).T, ends)
    for change, by_polynomial, by_term in zip(
        _axis_changes(fit), by_polynomials, by_terms, strict=True
    ):
        by_shift = np.einsum("ij,ij->j", by_polynomial, change.ratios)
        parts.append(np.einsum("tsj,jt->s", change.terms, by_term))
        parts.append(change.shifts @ by_shift + change.lifts @ by_envelope)
    return np.concatenate(parts)


def average_information(fit: Posterior) -> np.ndarray:
    """A positive stand-in for the Hessian of `fit.negative_log_likelihood`.

    Its entry for hyperparameters a and b is ½ (W ∂K/∂a K⁻¹ y)·(W ∂K/∂b K⁻¹ y), where y are the
    snapshots, here a few random mixtures of them: the probes.
    """
    n, system, (fewest, most) = len(fit.unit), fit.system, tuning.PROBES
    count = min(most, max(fewest, fewest * len(fit.kernel.vector) // n))
    count = tuning.PRIMAL_PROBES if n > len(fit.features) else count
    # Drawn through a root of the second moment, so that they do not depend on the basis of H.
    energies, axes = np.linalg.eigh(fit.whitened.T @ fit.whitened / fit.scale)
    signs = np.random.default_rng(n).choice([-1.0, 1.0], (len(fit.whitened), count))
    mixtures = axes / np.sqrt(energies + 1e-8) @ (axes.T @ (fit.whitened.T @ signs))
    mixtures *= np.sqrt(n) / np.linalg.norm(fit.whitened @ mixtures, axis=0)
    probes, values = fit.whitened @ mixtures, fit.flattened @ mixtures
    dual, core, dtype = system.dual(probes), system.core(probes), fit.features.dtype

    # ∂K/∂a K⁻¹ y has a part that is given at the snapshots, and one that is given as a core.
    variances, nuggets, by_sum = _shared_change(fit)
    images = [system.whitened(_scaled(nuggets, dual), _scaled(variances, core))]
    for degrees, terms, shifts, lifts, ratios in _axis_changes(fit):
        variances = np.einsum("tsj,tj->sj", terms[:, :, degrees], by_sum)
        entries = np.flatnonzero(degrees)
        slopes = fit.features[entries] * ratios.astype(dtype)[degrees[entries]]
        moved = _scaled(shifts, slopes.T @ core[entries].astype(dtype)) + _scaled(lifts, values)
        lifted = _scaled(lifts, dual)
        cores = fit.features @ lifted.astype(dtype)
        cores[entries] += slopes @ _scaled(shifts, dual).astype(dtype)
        moved = np.c_[np.zeros((n, len(variances) * count)), moved + fit.nugget * lifted]
        images.append(system.whitened(moved, np.c_[_scaled(variances, core), cores]))

    by_field = np.hstack(images).reshape(len(probes), -1, count).transpose(1, 0, 2)
    directions = by_field.reshape(-1, probes.size)
    # The common scale is fitted apart, so a change along it is free.
    directions -= np.outer(directions @ probes.ravel(), probes.ravel() / (n * count))
    return directions @ directions.T / (2 * count)


def _scaled(changes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Scale the rows of `vectors` by each row of `changes`, side by side."""
    return (changes.T[:, :, None] * vectors[:, None, :]).reshape(len(vectors), -1)
