"""A black-box solver with its parameters and its inner product."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rom.errors import InputError
from rom.hilbert.gram import checked_gram
from rom.problem.parameters import Box
from rom.problem.space import Space


class Problem:
    """Any solver that maps parameter values to an element of a Hilbert space H.

    Args:
        solve: Maps a point of shape (d,) to an array of shape (N,), real or complex, or to a
            DOLFINx Function.
        parameters: The range of each parameter, as `(low, high)` or a `Parameter`. Points keep
            this order.
        gram: The Gram matrix of H: None (Euclidean), dense, sparse or a `LinearOperator`.
    """

    # The underscored members are what the sampler asks of a problem. Subclasses override them.

    #: Relative accuracy of a solve. What a snapshot adds to the basis below it is dropped.
    _accuracy: float = 1e-13
    #: Whether `_solve` profits from a starting guess, which takes work to prepare.
    _takes_guess: bool = False

    def __init__(
        self, solve: Callable[[np.ndarray], Any], parameters: Mapping[str, Any], gram: Any = None
    ) -> None:
        if not callable(solve):
            raise InputError(
                f"solve must be a function of the parameter values, not {solve!r:.80}."
            )
        self._solver = solve
        self.parameters = Box(parameters)
        self.gram = checked_gram(gram)

    def solve(self, mu: Any) -> np.ndarray:
        """Solve at one point, given in order or by name, and return a fresh array (N,)."""
        return self._solve(self._point(mu), None, False)

    def _point(self, mu: Any) -> np.ndarray:
        point = self.parameters.points(mu, extrapolate=True)
        if point.ndim != 1:
            raise InputError(f"solve takes one point, not an array of shape {point.shape}.")
        return point

    def _solve(self, point: np.ndarray, guess: np.ndarray | None, reuse: bool) -> np.ndarray:
        """Solve at a checked point.

        Args:
            point: Parameter values, shape (d,).
            guess: An approximation of the result, shape (N,), or None.
            reuse: Whether work kept from earlier solves may be used. Without it the result
                depends on `point` and `guess` alone, bit for bit, whichever worker computes it.
        """
        result = self._solver(point.copy())
        if hasattr(result, "function_space"):
            result = result.x.array
        return np.array(result)

    def _fingerprint(self) -> Mapping[str, str] | None:
        """Digests of what defines the solutions, by aspect ('mesh', ...); None for a black box."""
        return None

    def _space(self) -> Space | None:
        """The finite element space of the solutions, if there is one."""
        return None

    def __repr__(self) -> str:
        return f"{type(self).__name__}(parameters={self.parameters!r})"
