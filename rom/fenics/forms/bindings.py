"""Where each parameter goes: Constants, their components, and interpolated Functions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import ufl
from dolfinx import fem
from ufl.corealg.traversal import unique_pre_traversal

from rom.errors import InputError
from rom.fenics.forms.conditions import Condition
from rom.fenics.forms.views import overlaps, storage
from rom.problem.finite_elements import cell_dofs
from rom.problem.jit import compiled_expression

#: A Constant, and the index of one of its components; () for a scalar.
Slot = tuple[fem.Constant, tuple[int, ...]]

#: What any problem changes from solve to solve: for each Constant or Function, labels by component.
_BOUND: WeakKeyDictionary[Any, dict[Any, str]] = WeakKeyDictionary()


class Bindings:
    """Puts parameter values into the user's Constants.

    Attributes:
        slots: The place of each parameter, in the order of a point.
        expressions: The UFL expression of each Function that depends on parameters.
        varying: The Constants and Functions that change with the parameters.
    """

    def __init__(
        self, names: Sequence[str], constants: Any, interpolate: Any, u: fem.Function
    ) -> None:
        if not isinstance(constants, Mapping):
            raise InputError("constants must map each parameter's name to its Constant.")
        if set(constants) != set(names):
            odd = next(n for n in (*names, *constants) if (n in names) != (n in constants))
            lacking = "constants" if odd in names else "parameters"
            raise InputError(f"{odd!r} is missing from {lacking}. Give both the same names.")
        self.slots = {name: _slot(name, constants[name]) for name in names}
        owners: dict[Slot, str] = {}
        for name, slot in self.slots.items():
            if owners.setdefault(slot, name) != name:
                raise InputError(
                    f"Parameters {owners[slot]!r} and {name!r} have the same Constant. Give each "
                    "its own Constant or component."
                )
        self.expressions = _expressions(interpolate, u)
        self.varying = [constant for constant, _ in self.slots.values()] + list(self.expressions)
        self._compiled = {
            function: compiled_expression(
                expression, function.function_space.element.interpolation_points
            )
            for function, expression in self.expressions.items()
        }
        for name, (constant, index) in self.slots.items():
            _BOUND.setdefault(constant, {})[index] = f"parameter {name!r}"
        for function in self.expressions:
            _BOUND[function] = {None: f"the interpolated Function {function.name!r}"}

    def assign(self, point: np.ndarray) -> None:
        """Set the Constants, and then the Functions that follow from them."""
        for (constant, index), value in zip(self.slots.values(), point, strict=True):
            constant.value[index] = value
        for function, expression in self._compiled.items():
            function.interpolate(expression)

    def arrays(self) -> list[np.ndarray]:
        """The arrays that `assign` writes to."""
        return [storage(item) for item in self.varying]

    def shared(self, forms: Iterable[ufl.Form]) -> list[fem.Function]:
        """The interpolated Functions that are views, or that are read through a view."""
        read = set(self.expressions).union(
            *map(ufl.algorithms.extract_coefficients, (*forms, *self.expressions.values()))
        )
        return [
            function
            for function in self.expressions
            if overlaps(function, read - {function})
            or np.unique(cell_dofs(function.function_space)).size < function.x.array.size
        ]

    def refuse_in_norm(self, norm: ufl.Form, u: fem.Function) -> None:
        """Refuse an inner product that would differ from solve to solve."""
        read = set().union(*(_slots_in(integral.integrand()) for integral in norm.integrals()))
        varying = any({(c, index), (c, None)} & read for c, index in self.slots.values())
        if varying or any(overlaps(f, norm.coefficients()) for f in (u, *self.expressions)):
            raise InputError(
                "The norm depends on a parameter or on u, but all solutions need one norm. Write "
                "it with fixed values, such as those at the middle of the ranges."
            )

    def refuse_unused(self, forms: Iterable[ufl.Form], conditions: Sequence[Condition]) -> None:
        """Refuse parameters that reach neither the forms nor the boundary values."""
        trees = [integral.integrand() for form in forms for integral in form.integrals()]
        for function, expression in reversed(self.expressions.items()):
            read = (ufl.algorithms.extract_coefficients(tree) for tree in trees)
            if any(c.reads(function) for c in conditions) or any(
                overlaps(function, r) for r in read
            ):
                trees.append(expression)
        used = set().union(*map(_slots_in, trees))
        used |= {(c.source, None) for c in conditions if isinstance(c.source, fem.Constant)}
        unused = [
            repr(name)
            for name, (constant, index) in self.slots.items()
            if not {(constant, index), (constant, None)} & used
        ]
        if unused:
            raise InputError(
                f"The forms and boundary conditions never use parameter {', '.join(unused)}. Write "
                "them with the Constant itself, not its value, or drop the parameter. A Function "
                "that is interpolated from it goes in interpolate={function: expression}."
            )


def bound_in(form: ufl.Form) -> list[str]:
    """Name what a form reads that some problem has tied to its parameters."""
    read: set[Any] = set().union(*(_slots_in(part.integrand()) for part in form.integrals()))
    functions = [item for item in _BOUND if isinstance(item, fem.Function)]
    read |= {(f, None) for f in functions if overlaps(f, form.coefficients())}
    labels = {
        label
        for source, index in read
        for component, label in _BOUND.get(source, {}).items()
        if index in (None, component)
    }
    return sorted(labels)


def _slot(name: str, given: Any) -> Slot:
    constant, index = given, ()
    if isinstance(given, ufl.classes.Indexed):
        constant, index = given.ufl_operands[0], _fixed(given)
    elif isinstance(given, tuple) and len(given) == 2:
        constant, index = given[0], tuple(np.atleast_1d(given[1]).tolist())
    if not isinstance(constant, fem.Constant) or index is None:
        raise InputError(
            f"constants[{name!r}] must be a dolfinx.fem.Constant, or a component such as c[0], "
            f"not {given!s:.80}."
        )
    if index == () and constant.value.size == 1:
        index = (0,) * constant.value.ndim
    if index not in np.ndindex(constant.ufl_shape):
        raise InputError(
            f"constants[{name!r}] has shape {constant.ufl_shape}, but a parameter is one number. "
            "Name one of its components, such as c[0]."
        )
    return constant, index


def _fixed(indexed: Any) -> Any:
    """The index of `c[i, j]` as numbers, or None if it runs over a range."""
    indices = indexed.ufl_operands[1]
    return None if indexed.ufl_free_indices else tuple(int(index) for index in indices)


def _slots_in(tree: Any) -> set[tuple[fem.Constant, Any]]:
    """The components of Constants that an expression reads; an index of None stands for all."""
    found: set[Any] = {(tree, None)} if isinstance(tree, ufl.Constant) else set()
    for node in unique_pre_traversal(tree):
        index = _fixed(node) if isinstance(node, ufl.classes.Indexed) else None
        found |= {(c, index) for c in node.ufl_operands if isinstance(c, ufl.Constant)}
    return found


def _expressions(given: Any, u: fem.Function) -> dict[fem.Function, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError("interpolate must map each Function to its UFL expression.")
    expressions = {}
    for function, expression in (given or {}).items():
        if isinstance(expression, fem.Expression):
            expression = expression.ufl_expression
        if not (isinstance(function, fem.Function) and isinstance(expression, ufl.core.expr.Expr)):
            raise InputError(
                "interpolate must map each dolfinx.fem.Function to a UFL expression, such as "
                "{g: k * ufl.sin(x[0])}."
            )
        if expression.ufl_shape != function.ufl_shape:
            raise InputError(
                f"A Function of shape {function.ufl_shape} cannot be interpolated from an "
                f"expression of shape {expression.ufl_shape}."
            )
        if overlaps(u, (function, *ufl.algorithms.extract_coefficients(expression))):
            raise InputError(
                "interpolate runs once before each solve, so it cannot involve u itself. Write "
                "what depends on u into the form."
            )
        expressions[function] = expression
    pending = set(expressions)
    for function, expression in expressions.items():
        if any(overlaps(f, ufl.algorithms.extract_coefficients(expression)) for f in pending):
            raise InputError(
                "An expression in interpolate uses its own Function or a later one. List each "
                "Function after those that it depends on."
            )
        pending.remove(function)
    return expressions
