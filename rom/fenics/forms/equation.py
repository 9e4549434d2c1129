"""The user's equation, checked, and split into an operator and a load."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import ufl
from dolfinx import fem
from ufl.equation import Equation

from rom.errors import InputError
from rom.fenics.forms.blocks import Term, arguments, is_list, terms
from rom.fenics.forms.unknowns import Unknowns

_TRIAL_AND_U = (
    "The forms hold both a trial function and u. Write a nonlinear residual with u alone, "
    "or pass a Function of its own for the solution of a == L."
)


class Equations(NamedTuple):
    """The equations operator(u) + load = 0, and the bilinear terms of a preconditioner."""

    operator: list[Term]
    load: list[Term]
    preconditioner: list[Term]

    @property
    def forms(self) -> list[ufl.Form]:
        """Those that define the solution."""
        return [term.form for term in (*self.operator, *self.load)]


def equations(F: Any, P: Any, unknowns: Unknowns) -> Equations:
    """Read `F`, `F == 0`, `a == L`, `a - L` or `(a, L)`, and the preconditioner's form `P`.

    Every integral keeps the quadrature rule that DOLFINx would give it in the user's script.
    """
    if isinstance(F, bool):
        raise InputError(
            f"F is {F}, which is what Python makes of a == L between lists of blocks. Pass the "
            "pair (a, L)."
        )
    left, right = _sides(F, unknowns.blocked)
    if unknowns.blocked:
        return Equations(*_blocked(left, right, unknowns), _preconditioner(P, unknowns))
    operator, load = _single(left, right, unknowns.functions[0])
    return Equations([Term(operator)], [Term(load)], _preconditioner(P, unknowns))


def partition(form: ufl.Form, functions: Iterable[fem.Function]) -> tuple[ufl.Form, ufl.Form]:
    """The integrals that hold any of the Functions, and those that do not."""
    groups: dict[bool, list[ufl.Integral]] = {True: [], False: []}
    for integral in form.integrals():
        held = set(functions) & set(ufl.algorithms.extract_coefficients(integral.integrand()))
        groups[bool(held)].append(integral)
    return ufl.Form(groups[True]), ufl.Form(groups[False])


def _sides(F: Any, blocked: bool) -> tuple[Any, Any]:
    if isinstance(F, Equation):
        if not isinstance(F.rhs, ufl.Form | ufl.ZeroBaseForm) and F.rhs != 0:
            raise InputError("The right side of an equation must be a form, or zero.")
        return F.lhs, F.rhs if isinstance(F.rhs, ufl.Form) else None
    if is_list(F) and len(F) == 2:
        bilinear = isinstance(F[0], ufl.Form) and any(a.number() for a in arguments(F[0]))
        whole = bilinear and (not blocked or len({a.part() for a in arguments(F[0])}) > 1)
        if whole or (is_list(F[0]) and all(map(is_list, F[0]))):
            return F[0], F[1]
    return F, None


def _single(left: Any, right: Any, u: fem.Function) -> tuple[ufl.Form, ufl.Form]:
    right = ufl.Form([]) if right is None else right
    for side in (left, right):
        if not isinstance(side, ufl.Form):
            raise InputError(
                "F must be a UFL form, or an equation a == L, before compilation by fem.form. "
                f"Got {type(side).__name__}. Lists of blocks need a list of Functions as u."
            )
    F = left - right
    if {argument.number() for argument in arguments(F)} not in ({0}, {0, 1}):
        raise InputError("F has no test function. For an energy E, pass ufl.derivative(E, u).")
    if any(argument.ufl_function_space() != u.function_space for argument in arguments(F)):
        raise InputError(
            "The test and trial functions must come from the function space of u. For several "
            "spaces, pass a list with a Function on each as u."
        )
    if len(F.arguments()) == 1:
        if u not in F.coefficients():
            raise InputError("F does not depend on u. Pass the Function that F is written in.")
        return _split_load(F, [u])
    if u in F.coefficients():
        raise InputError(_TRIAL_AND_U)
    operator, load = ufl.lhs(F), ufl.rhs(F)
    return ufl.replace(operator, {F.arguments()[1]: u}), -load if load != 0 else ufl.Form([])


def _blocked(left: Any, right: Any, unknowns: Unknowns) -> tuple[list[Term], list[Term]]:
    functions, found = unknowns.functions, terms(left, unknowns.spaces, "F")
    found += [term._replace(form=-term.form) for term in terms(right, unknowns.spaces, "L")]
    if any(term.column is not None for term in found) and any(
        u in term.form.coefficients() for u in functions for term in found
    ):
        raise InputError(_TRIAL_AND_U)
    operator, load = list[Term](), list[Term]()
    for form, row, column in found:
        if column is not None:
            operator.append(Term(ufl.replace(form, {form.arguments()[1]: functions[column]}), row))
            continue
        for group, part in zip((operator, load), _split_load(form, functions), strict=True):
            if not part.empty():
                group.append(Term(part, row))
    for index, u in enumerate(functions):
        if not any(u in term.form.coefficients() for term in operator):
            raise InputError(
                f"F does not depend on u[{index}]. Pass the Functions that F is written in."
            )
        if not any(term.row == index for term in operator):
            raise InputError(f"F has no equation with the test function of u[{index}]. Add it.")
    return operator, load


def _split_load(F: ufl.Form, functions: Iterable[fem.Function]) -> tuple[ufl.Form, ufl.Form]:
    operator, rest = partition(F, functions)
    # UFL estimates one degree for all integrals of a kind, so these must stay together.
    kinds = [(i.integral_type(), repr(i.metadata())) for i in operator.integrals()]
    load = []
    for integral in rest.integrals():
        rule = integral.metadata()
        if "quadrature_degree" in rule or (integral.integral_type(), repr(rule)) not in kinds:
            load.append(integral)
        else:
            operator += ufl.Form([integral])
    return operator, ufl.Form(load)


def _preconditioner(P: Any, unknowns: Unknowns) -> list[Term]:
    if P is None:
        return []
    found = terms(P if unknowns.blocked else [[P]], unknowns.spaces, "P")
    if any(term.column is None for term in found):
        raise InputError("P must be bilinear: a form like a, or a list of rows of such blocks.")
    return found
