"""What a solver may show of its equations, so that they can be projected onto a small basis."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy import sparse

from rom.problem.contract import Snapshot

#: Gives some entries of the residuals (states, rows) and of the boundary values at a point.
Entries = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class NotReducible(Exception):
    """The equations do not suit a projected solve. The message is the reason."""


class LinearEquations(Protocol):
    """A(μ) x = f(μ) in the rows of the free unknowns, and x = g(μ) at the fixed ones.

    The unknowns may be more than the values of a snapshot.
    """

    #: The number of the field of each unknown.
    fields: np.ndarray
    #: The unknowns that have a boundary value.
    fixed: np.ndarray
    #: The unknowns that make a snapshot.
    result: np.ndarray | slice
    #: Their Gram matrix.
    gram: Any

    def unchanged(self) -> AbstractContextManager[None]:
        """Give the user's objects their values back afterwards."""

    def assign(self, point: np.ndarray) -> np.ndarray:
        """Go to a point, and return g there."""

    def residual(self, x: np.ndarray) -> np.ndarray:
        """Assemble A x - f, with zeros in the rows of the fixed unknowns."""

    def matrix(self) -> sparse.csr_matrix:
        """Assemble A for all unknowns. The pattern is always the same, and the array is reused."""

    def entries(self, states: np.ndarray, rows: np.ndarray, values: np.ndarray) -> Entries | None:
        """A cheap way to some `rows` of the residuals of `states`, and to some `values` of g.

        It is the caller's task to check it against `assign` and `residual`.
        """

    def factor(self) -> None:
        """Factor the present A, or set up its preconditioner. Raise `NotReducible` if singular."""

    def solve(self, residuals: np.ndarray, rtol: float) -> np.ndarray:
        """Solve for each row with the matrix that was factored. A relative error of `rtol` does."""

    def snapshot(self, x: np.ndarray, accuracy: float) -> Snapshot | None:
        """The snapshot of a solution at the present point, unless its solver might object to it."""


@runtime_checkable
class MayBeLinear(Protocol):
    """A `Solver` that knows its equations."""

    def linear_equations(self) -> LinearEquations | None:
        """The equations, if they are linear. They share their factorisation with the solver."""
