"""The discrete equations F(x) = 0 on plain arrays, assembled with as little work as they allow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from rom.errors import InputError
from rom.fenics.jit import compiled_form
from rom.fenics.norms import empty_matrix, require_whole_mesh


def residual_form(equation: Any, u: Any) -> ufl.Form:
    """Turn `F`, `F == 0`, `a == L` or `a - L` into a checked residual in the Function `u`."""
    if not isinstance(u, fem.Function):
        raise InputError(
            f"u must be the dolfinx.fem.Function that holds the solution, not {u!s:.80}. For "
            "a == L, pass fem.Function(V)."
        )
    V = u.function_space
    require_whole_mesh(V)
    if len(V.component()):
        raise InputError("u is part of a Function. Pass the whole, and choose with subspace=.")
    if np.finfo(u.dtype).bits < 64:
        raise InputError("u is in single precision. Use a double-precision mesh and Function.")
    F = equation
    if isinstance(equation, ufl.equation.Equation):
        F = equation.lhs - equation.rhs if isinstance(equation.rhs, ufl.Form) else equation.lhs
    if not isinstance(F, ufl.Form) or not F.arguments():
        raise InputError(
            "F must be a UFL form with a test function, or an equation a == L, before "
            f"compilation by fem.form. Got {type(F).__name__}."
        )
    if any(argument.ufl_function_space() != V for argument in F.arguments()):
        raise InputError(
            "The test and trial functions must come from the function space of u. Put several "
            "fields in one space with basix.ufl.mixed_element."
        )
    if len(F.arguments()) > 1:
        if u in F.coefficients():
            raise InputError(
                "The forms hold both a trial function and u. Write a nonlinear residual with u "
                "alone, or pass a Function of its own for the solution of a == L."
            )
        F = ufl.replace(F, {F.arguments()[1]: u})
    if u not in F.coefficients():
        raise InputError("F does not depend on u. Pass the Function that F is written in.")
    return F


def _holds(integral: ufl.Integral, u: fem.Function) -> bool:
    return u in ufl.algorithms.extract_coefficients(integral.integrand())


def _split_load(F: ufl.Form, u: fem.Function) -> tuple[ufl.Form, ufl.Form]:
    """Split off the integrals without `u`, where that leaves every quadrature rule as it is.

    UFL merges integrals of one kind and estimates a common degree for their sum.
    """
    merged = [(i.integral_type(), i.metadata()) for i in F.integrals() if _holds(i, u)]
    operator, load = [], []
    for integral in F.integrals():
        rule = integral.metadata()
        apart = "quadrature_degree" in rule or (integral.integral_type(), rule) not in merged
        (load if apart and not _holds(integral, u) else operator).append(integral)
    return ufl.Form(operator), ufl.Form(load)


class System:
    """A residual, its Jacobian and its Dirichlet conditions.

    Attributes:
        fixed: The dofs with a Dirichlet condition.
        values: Their values, as of the last `prepare`.
        matrix: The Jacobian without boundary conditions, as of the last `linearise`.
        linear: Whether the Jacobian is the same for all x.
    """

    def __init__(
        self,
        F: ufl.Form,
        u: fem.Function,
        bcs: Sequence[fem.DirichletBC],
        options: dict[str, Any] | None,
    ) -> None:
        self.u, self._x, self._bcs = u, u.x.array, bcs
        operator, load = _split_load(F, u)
        J = ufl.algorithms.expand_derivatives(ufl.derivative(operator, u))
        if J.empty():
            raise InputError("The derivative of F with respect to u is zero. Check the form.")
        self.linear = u not in J.coefficients()
        self._operator = compiled_form(operator, options=options)
        self._load_form = None if load.empty() else compiled_form(load, options=options)
        self._jacobian = compiled_form(J, options=options)
        self._storage, self.matrix = empty_matrix(self._jacobian)
        self._load = np.zeros_like(self._x)
        self.fixed = np.flatnonzero(~np.isnan(self._imposed()))

    def _imposed(self) -> np.ndarray:
        x = np.full_like(self._x, np.nan)
        for bc in self._bcs:
            bc.set(x)
        return x

    def prepare(self) -> None:
        """Assemble what depends on the parameters but not on x."""
        self.values = self._imposed()[self.fixed]
        if self._load_form is not None:
            self._load[:] = 0
            fem.assemble_vector(self._load, self._load_form)

    def residual(self, x: np.ndarray) -> np.ndarray:
        """F(x), with the defect of the boundary values in the rows of the fixed dofs."""
        self._x[:] = x
        residual = fem.assemble_vector(self._load.copy(), self._operator)
        residual[self.fixed] = x[self.fixed] - self.values
        return residual

    def linearise(self, x: np.ndarray) -> None:
        """Assemble the Jacobian at x into `matrix`."""
        self._x[:] = x
        self.matrix.data[:] = 0
        fem.assemble_matrix(self._storage, self._jacobian)
