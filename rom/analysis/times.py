"""Steady views of a transient model: one time of it, or all times in one row."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from scipy import linalg

from rom.analysis.outputs import derived_model
from rom.errors import InputError, warn
from rom.model.data import ModelData

#: A time this near a listed one, as a share of their whole range, is that one.
_SAME_TIME = 1e-9
#: A spline that leaves the straight line by this share of the solution is no better than a guess.
_MOST_BEND = 0.05
#: The most numbers in the trajectories of a model that is laid out in one row: 1 GB.
_MOST_NUMBERS = 2**27


def model_at(model: ModelData, time: Any) -> ModelData:
    """The steady model at a time. Between the listed ones, a cubic spline interpolates."""
    if model.times is None or model._time is None:
        raise InputError("This model is steady. A model has times if its problem has times=.")
    times, (factor, core) = model.times, model._time
    if not isinstance(time, Real) or isinstance(time, bool):
        raise InputError(f"at takes one time, as a number, not {time!r:.80}.")
    nearest = int(np.argmin(abs(times - float(time))))
    slack = _SAME_TIME * (np.ptp(times) or abs(times[0]))
    listed = abs(times[nearest] - float(time)) <= slack
    if not (listed or times[0] < float(time) < times[-1]):
        raise InputError(
            f"The time {time} is outside the model's range, {times[0]:g} to {times[-1]:g}."
        )
    functions, misses = factor[nearest], model._misses
    if not listed:
        functions = _between(model, float(time)) if factor.size else functions
        misses = None  # no solve shows the error of that interpolation
    elif misses is not None and misses.span.time is not None:
        misses = misses._replace(span=misses.span.at(misses.span.time.factor[nearest]))
    unseen = model._unseen
    derived = derived_model(model, f"This is time {float(time):g} of another model")
    return replace(
        derived,
        times=None,
        _origin={**derived._origin, "time": float(time)},
        _expansion=replace(model._expansion, core=model._expansion.core @ (functions @ core)),
        _time=None,
        _unseen=None if unseen is None else np.flatnonzero(core[unseen].any(axis=(0, 1))),
        _misses=misses,
    )


def _between(model: ModelData, time: float) -> np.ndarray:
    """The functions of time by a cubic spline, unless that strays far from the straight line."""
    from scipy.interpolate import CubicSpline, make_interp_spline  # slow to import

    assert model._time is not None
    factor, core = model._time
    cubic = CubicSpline(model.times, factor)(time)
    straight = make_interp_spline(model.times, factor, k=1)(time)
    root = np.linalg.qr(model._expansion.core, mode="r")
    gap, size = (linalg.norm((root @ (f @ core)).ravel()) for f in (cubic - straight, straight))
    if gap <= _MOST_BEND * size:
        return cubic
    warn(
        f"The listed times are too far apart to interpolate at {time:g}. A straight line is taken, "
        f"and may be {min(gap / size, 1) if size else 1:.0%} off. List more times there."
    )
    return straight


def in_one_row(model: ModelData) -> ModelData:
    """A steady model of all the values in C order, for evaluation only."""
    basis, masked = model.basis, model._masked
    if model._time is not None:
        rank, count = len(model._time.core), math.prod(model._shape)
        if rank * count > _MOST_NUMBERS:
            raise InputError(
                f"The model has {count:,} values over all its times, which is too many for this. "
                "Take what was measured with model.output(...), or one time with model.at(t)."
            )
        basis = model._span.values(np.eye(rank)).reshape(rank, count)
        if masked is not None:
            masked = (np.arange(0, count, model.basis.shape[1])[:, None] + masked).ravel()
    return replace(
        model, basis=basis, times=None, _time=None, _masked=masked, _blocks=(), _motion=None
    )
