"""The Functions that are interpolated before each solve, checked."""

from collections.abc import Mapping, Sequence
from typing import Any

import ufl
from dolfinx import fem

from rom.errors import InputError
from rom.fenics.forms.views import overlaps


def is_expression(source: Any) -> bool:
    """Whether this is UFL, which shows what it reads, and not Python code."""
    return isinstance(source, ufl.core.expr.Expr)


def sources(given: Any, unknowns: Sequence[fem.Function]) -> dict[fem.Function, Any]:
    """The UFL expression or the callable of each Function, in the order given."""
    if not isinstance(given, Mapping | None):
        raise InputError("interpolate must map each Function to its UFL expression or callable.")
    found = {}
    for function, source in (given or {}).items():
        if isinstance(source, fem.Expression):
            source = source.ufl_expression
        if not (isinstance(function, fem.Function) and callable(source)):  # as UFL is too
            raise InputError(
                "interpolate must map each dolfinx.fem.Function to a UFL expression or a callable, "
                "such as {g: k * ufl.sin(x[0])} or {g: lambda x: k.value * np.sin(x[0])}."
            )
        if is_expression(source) and source.ufl_shape != function.ufl_shape:
            raise InputError(
                f"A Function of shape {function.ufl_shape} cannot be interpolated from an "
                f"expression of shape {source.ufl_shape}."
            )
        if any(overlaps(u, (function, *_read(source))) for u in unknowns):
            raise InputError(
                "interpolate runs once before each solve, so it cannot involve u itself. Write "
                "what depends on u into the form."
            )
        found[function] = source
    pending = set(found)
    for function, source in found.items():
        if any(overlaps(f, _read(source)) for f in pending):
            raise InputError(
                "An expression in interpolate uses its own Function or a later one. List each "
                "Function after those that it depends on."
            )
        pending.remove(function)
    return found


def _read(source: Any) -> Sequence[fem.Function]:
    return ufl.algorithms.extract_coefficients(source) if is_expression(source) else ()
