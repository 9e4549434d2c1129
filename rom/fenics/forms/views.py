"""Functions that share their values, as `g.sub(0)` does with `g`."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.equation import Equation

from rom.fenics.forms.ranks import anywhere
from rom.problem.finite_elements import cell_dofs


def storage(item: Any) -> np.ndarray:
    """The array that holds the values of a Constant or a Function. A view's is its parent's."""
    return item.value if isinstance(item, fem.Constant) else item.x.array


def overlaps(function: Any, others: Iterable[Any]) -> bool:
    """Whether writing to `function` changes any Function among `others`."""
    return any(
        other is function
        or (
            isinstance(other, fem.Function)
            and np.may_share_memory(function.x.array, other.x.array)
            and np.isin(cell_dofs(function.function_space), cell_dofs(other.function_space)).any()
        )
        for other in others
    )


def without_views(equation: Any, unknowns: Sequence[fem.Function]) -> Any:
    """Write each `u.sub(i)` as that part of `u`. UFL would take it for data, not for an unknown."""
    if isinstance(equation, Equation):
        return Equation(*without_views([equation.lhs, equation.rhs], unknowns))
    if isinstance(equation, list | tuple):
        return [without_views(block, unknowns) for block in equation]
    if not isinstance(equation, ufl.Form):
        return equation
    parts = {}
    for function, u in product(equation.coefficients(), unknowns):
        shared = function is not u and overlaps(u, [function])
        if anywhere(u.function_space.mesh.comm, shared):
            part: Any = u
            for index in function.function_space.component():
                part = ufl.split(part)[index]
            parts[function] = part
    return ufl.replace(equation, parts) if parts else equation
