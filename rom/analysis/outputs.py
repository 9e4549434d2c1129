"""Models of linear functionals of the solution, whose cost does not depend on the mesh."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from rom.errors import InputError
from rom.hilbert.span import TimeMode
from rom.model.data import ModelData


def as_forms(given: Any) -> list[Any]:
    """The UFL forms that were given, if that is what they are. It does not import UFL."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    if any(hasattr(item, "ufl_shape") for item in items):
        raise InputError("output got a UFL expression. Multiply it by a measure, such as ufl.dx.")
    forms = [item for item in items if hasattr(item, "integrals")]
    if 0 < len(forms) < len(items):
        raise InputError("output takes a list of forms or a matrix, but not a mixture of both.")
    return forms


def matrix_values(matrix: Any, vectors: np.ndarray) -> np.ndarray:
    """Apply the k rows of a user's matrix to the rows of `vectors` (r, N), giving (k, r)."""
    size = vectors.shape[1]
    expected = f"output needs a matrix of shape (k, {size}), or linear forms, or points="
    given = matrix
    if not sparse.issparse(matrix) and not isinstance(matrix, LinearOperator):
        try:
            matrix = np.asarray(matrix)
        except ValueError:
            raise InputError(f"{expected}, but the rows differ in length.") from None
    if np.dtype(matrix.dtype).kind not in "biufc":
        raise InputError(f"{expected}, not {given!r:.80}.")
    shape = matrix.shape
    if len(shape) == 1:
        matrix = matrix.reshape(1, -1)
    if len(matrix.shape) != 2 or matrix.shape[1] != size or not matrix.shape[0]:
        raise InputError(f"{expected}, but got shape {shape}.")
    if sparse.issparse(matrix):  # a product with all vectors at once would copy them
        matrix = sparse.csr_array(matrix)
        return np.array([matrix @ vector for vector in vectors]).reshape(-1, matrix.shape[0]).T
    return np.asarray(matrix @ vectors.T)


def output_model(model: ModelData, values: np.ndarray) -> ModelData:
    """The model of k outputs, from their values (k, r) on the vectors of `model.basis`."""
    if not np.isfinite(values).all():
        raise InputError("An output is NaN or infinite. Check the matrix or the forms.")
    basis, coordinates = _orthonormal(values)
    time = model._time
    if time is not None:  # the trajectories must be orthonormal again
        core = time.core @ coordinates
        rows, coordinates = _orthonormal(core.reshape(len(core), math.prod(core.shape[1:])).T)
        time = TimeMode(time.factor, rows.reshape(len(rows), *core.shape[1:]))
    return replace(
        derived_model(model, "These are outputs of another model"),
        basis=basis,
        _expansion=replace(model._expansion, core=model._expansion.core @ coordinates),
        _time=time,
        _unseen=None,
        _fields={},
        _masked=None,
        _blocks=(),
        _container="none",
        _motion=None,
        _mesh_moves=False,
        _misses=None,
    )


def derived_model(model: ModelData, what: str) -> ModelData:
    """The model without its errors, since a part of it can be far more or far less accurate."""
    error = source_error(model)
    known = math.isfinite(error)
    report = replace(
        model.report,
        error=math.nan,
        error_bound=math.nan,
        grid_error=math.nan,
        converged=False,
        tol=None,
        history=(),
        fields={},
        worst_error=math.nan,
        worst_point=(),
        pointwise=False,
        reason=f"{what}{f', whose error is {error:.2e}' * known}. No other error was measured.",
    )
    origin = {"source_error": error} if known else {}
    return replace(model, report=report, _detail=None, _weights=None, _origin=origin)


def source_error(model: ModelData) -> float:
    """The measured error of the model, or of the one whose outputs it gives; else NaN."""
    inherited = model._origin.get("source_error")
    if math.isnan(model.report.error) and isinstance(inherited, int | float):
        return float(inherited)
    return model.report.error


def _orthonormal(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows `basis`, and `coordinates`, with values.T = coordinates @ basis."""
    count, rank = values.shape
    if count <= rank:
        return np.eye(count), values.T
    if not rank:
        return values.T, np.zeros((0, 0))
    # Sorted rows and pivoted columns keep small outputs accurate beside large ones.
    order = np.argsort(-abs(values).max(axis=1))
    q, triangle, pivots = linalg.qr(values[order], mode="economic", pivoting=True)
    return np.ascontiguousarray(q[np.argsort(order)].T), triangle[:, np.argsort(pivots)].T
