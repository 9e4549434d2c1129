"""Linear functionals of the solution: values at points, and UFL linear forms."""

import warnings
from collections.abc import Sequence
from typing import Any

import dolfinx
import numpy as np
from scipy import sparse

from rom.errors import InputError, RomWarning
from rom.fenics.fields.evaluation import evaluation, locate
from rom.fenics.fields.functions import renumbering
from rom.fenics.fields.space import Layout
from rom.fenics.forms.bindings import bound_in
from rom.problem.jit import compiled_form
from rom.problem.space import Space


def probe_matrix(layout: Layout, points: Any, field: str | None) -> sparse.csr_array:
    """The matrix (k, N) that gives the values at points: point by point, components within."""
    fields = layout.select(field)
    points = _checked_points(points, layout.points.shape[1])
    places = locate(layout, points)
    outside = np.flatnonzero(places.cells < 0)
    if outside.size:
        low, high = layout.points.min(axis=0), layout.points.max(axis=0)
        extent = " × ".join(f"[{a:g}, {b:g}]" for a, b in zip(low, high, strict=True))
        others = f", and so are {outside.size - 1} more" if outside.size > 1 else ""
        raise InputError(
            f"Probe {outside[0]} at {tuple(points[outside[0]].tolist())} is outside the mesh"
            f"{others}. Move it onto the mesh, which lies within {extent}."
        )
    blocks = [evaluation(layout, part, places) for part in fields]
    owners = [np.arange(len(points)).repeat(block.shape[0] // len(points)) for block in blocks]
    order = np.argsort(np.concatenate(owners), kind="stable")
    return sparse.csr_array(sparse.vstack(blocks))[order]


def form_values(space: Space | None, forms: Sequence[Any], vectors: np.ndarray) -> np.ndarray:
    """Apply k linear forms to the rows of `vectors` (r, N), giving (k, r)."""
    groups: dict[int, list[int]] = {}
    for index, form in enumerate(forms):
        if len(form.arguments()) != 1:
            raise InputError(
                f"Output {index} is a form with {len(form.arguments())} arguments, not a linear "
                "form. Write it with a test function in place of the solution, such as v * dx."
            )
        groups.setdefault(id(_space_of(form)), []).append(index)
    values: dict[int, np.ndarray] = {}
    for members in groups.values():
        V = _space_of(forms[members[0]])
        convert = renumbering(space, vectors.shape[1], V)
        weights = np.array([_assembled(forms[index]) for index in members])
        nonzero = V.mesh.comm.allreduce(np.count_nonzero(weights, axis=1))
        for index, count in zip(members, nonzero, strict=True):
            if doubt := _doubt(forms[index], count):
                warnings.warn(f"Output {index} {doubt}", RomWarning, stacklevel=3)
        # Entries at ghost dofs were not sent to their owners, so they count here.
        local = np.array([weights @ convert(vector) for vector in vectors])
        total = V.mesh.comm.allreduce(local.reshape(len(vectors), len(members)))
        values.update(zip(members, total.T, strict=True))
    return np.array([values[index] for index in range(len(forms))])


def _doubt(form: Any, nonzero: int) -> str | None:
    """Say why a form may not give the output that was meant."""
    if bound := bound_in(form):
        return (
            f"holds {' and '.join(bound)}, which counts with its present value at every point. "
            "Leave it out of the form and apply it to the output, or write a fixed value."
        )
    if not nonzero:
        return (
            "is zero for every field. Check that its measure has subdomain_data, and that the mesh "
            "has the tag."
        )
    return None


def _space_of(form: Any) -> Any:
    return form.arguments()[0].ufl_function_space()


def _assembled(form: Any) -> np.ndarray:
    return dolfinx.fem.assemble_vector(compiled_form(form)).array.copy()


def _checked_points(given: Any, gdim: int) -> np.ndarray:
    try:
        points = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"points must be an array of coordinates, not {given!r:.80}.") from None
    shape = points.shape
    if points.ndim < 2:
        points = points.reshape(-1, 1) if gdim == 1 else points.reshape(1, -1)
    if points.ndim != 2 or not len(points) or points.shape[1] not in (gdim, 3):
        raise InputError(f"points must have shape (k, {gdim}), one row a probe, not {shape}.")
    if not np.isfinite(points).all():
        raise InputError("points must be finite, but hold NaN or infinity.")
    if points[:, gdim:].any():
        raise InputError(
            f"A probe is outside the mesh, which is {gdim}D: further coordinates must be zero. "
            f"Give points of shape (k, {gdim}), one row a probe."
        )
    return points[:, :gdim]
