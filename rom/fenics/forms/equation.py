"""The user's equation, checked, and split into an operator and a load."""

from typing import Any

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem

from rom.errors import InputError
from rom.problem.norms import require_whole_mesh


def operator_and_load(equation: Any, u: Any) -> tuple[ufl.Form, ufl.Form]:
    """Write `F`, `F == 0`, `a == L` or `a - L` as operator(u) + load = 0.

    Every integral keeps the quadrature rule that DOLFINx would give it in the user's script.
    """
    _check_unknown(u)
    left, right = equation, ufl.Form([])
    if isinstance(equation, ufl.equation.Equation):
        left = equation.lhs
        if isinstance(equation.rhs, ufl.Form):
            right = equation.rhs
        elif not isinstance(equation.rhs, ufl.ZeroBaseForm) and equation.rhs != 0:
            raise InputError("The right side of an equation must be a form, or zero.")
    if not isinstance(left, ufl.Form):
        raise InputError(
            "F must be a UFL form, or an equation a == L, before compilation by fem.form. "
            f"Got {type(left).__name__}."
        )
    F = left - right
    _check_arguments(F, u)
    if len(F.arguments()) == 1:
        return _split_load(F, u)
    if u in F.coefficients():
        raise InputError(
            "The forms hold both a trial function and u. Write a nonlinear residual with u alone, "
            "or pass a Function of its own for the solution of a == L."
        )
    operator, load = ufl.lhs(F), ufl.rhs(F)
    return ufl.replace(operator, {F.arguments()[1]: u}), -load if load != 0 else ufl.Form([])


def partition(form: ufl.Form, u: fem.Function) -> tuple[ufl.Form, ufl.Form]:
    """The integrals that hold `u`, and those that do not."""
    groups: dict[bool, list[ufl.Integral]] = {True: [], False: []}
    for integral in form.integrals():
        groups[u in ufl.algorithms.extract_coefficients(integral.integrand())].append(integral)
    return ufl.Form(groups[True]), ufl.Form(groups[False])


def _check_unknown(u: Any) -> None:
    if not isinstance(u, fem.Function):
        raise InputError(
            f"u must be the dolfinx.fem.Function that holds the solution, not {u!s:.80}. For "
            "a == L, pass fem.Function(V)."
        )
    require_whole_mesh(u.function_space)
    if len(u.function_space.component()):
        raise InputError("u is part of a Function. Pass the whole, and choose with subspace=.")
    if u.dtype != default_scalar_type or np.finfo(u.dtype).bits < 64:
        raise InputError(
            f"u has type {u.dtype}, but must have PETSc's own, in double precision. This PETSc "
            f"has {np.dtype(default_scalar_type)}."
        )


def _check_arguments(F: ufl.Form, u: fem.Function) -> None:
    arguments = [a for i in F.integrals() for a in ufl.algorithms.extract_arguments(i.integrand())]
    if {argument.number() for argument in arguments} not in ({0}, {0, 1}):
        raise InputError("F has no test function. For an energy E, pass ufl.derivative(E, u).")
    if any(argument.ufl_function_space() != u.function_space for argument in arguments):
        raise InputError(
            "The test and trial functions must come from the function space of u. Put several "
            "fields in one space with basix.ufl.mixed_element."
        )


def _split_load(F: ufl.Form, u: fem.Function) -> tuple[ufl.Form, ufl.Form]:
    operator, rest = partition(F, u)
    if operator.empty():
        raise InputError("F does not depend on u. Pass the Function that F is written in.")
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
