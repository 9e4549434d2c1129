"""Derivatives of a model with respect to its parameters."""

import numpy as np

from rom.expansion.expansion import Expansion
from rom.model.data import ModelData


def slopes(expansion: Expansion, unit: np.ndarray) -> np.ndarray:
    """The derivatives (d, r) of the coordinates along each axis, at a point of the unit cube."""
    latent = []
    for mode, factor in enumerate(expansion.factors):
        rows = np.tile(factor.at(float(unit[mode])), (len(unit), 1))
        rows[mode] = factor.slope(unit[mode : mode + 1])[0]
        latent.append(rows)
    return expansion.contract(latent)


def jacobian(model: ModelData, points: np.ndarray) -> np.ndarray:
    """The Jacobian (N, d) at a checked point (d,), or (m, N, d) at points (m, d).

    The model's own shape stands in the place of N.
    """
    box, rows = model.parameters, np.atleast_2d(points)
    dtype = np.result_type(model._expansion.dtype, model.basis, *model._time or ())
    result = np.empty((len(rows), *model._shape, len(box)), dtype)
    for out, point in zip(result, rows, strict=True):
        coordinates = slopes(model._expansion, box.to_unit(point)).T * box.unit_slope(point)
        out[...] = np.moveaxis(model._span.values(coordinates.T), 0, -1).reshape(out.shape)
    return result if points.ndim == 2 else result[0]
