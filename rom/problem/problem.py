"""A black-box solver with its parameters and its inner product."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rom.errors import InputError, SolveError
from rom.hilbert.gram import checked_gram
from rom.problem.parameters import Box
from rom.problem.space import Geometry, Space

DISTRIBUTED_MESH = (
    "The mesh is distributed over several MPI ranks, but each rank solves whole problems by "
    "itself. Make the mesh on MPI.COMM_SELF."
)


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
    #: The space of the last DOLFINx Function that the solver returned.
    _returned_space: Any = None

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
        point = self._point(mu)
        result = self._solve(point, None, False)
        if fault := result_fault(result):
            raise SolveError(f"The solver failed at {self.parameters.label(point)}: {fault}")
        return result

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
            if result.function_space.mesh.comm.size > 1:
                raise InputError(DISTRIBUTED_MESH)
            if len(result.function_space.component()):
                result = result.collapse()  # a view of a sub-space shares the whole vector
            self._returned_space = result.function_space
            result = result.x.array
        return np.array(result)

    def _fingerprint(self) -> Mapping[str, str] | None:
        """Digests of what defines the solutions, by aspect ('mesh', ...); None for a black box."""
        return None

    def _space(self) -> Space | None:
        """The finite element space of the solutions, if there is one."""
        if self._returned_space is None:
            return None
        from rom.fenics.space import describe

        return describe(self._returned_space)

    def _geometry(self) -> Geometry | None:
        """Where the mesh of the last returned Function lies now, if there was one."""
        space = self._returned_space
        return None if space is None else Geometry.of(space.mesh.geometry.x)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_returned_space"}

    def __repr__(self) -> str:
        return f"{type(self).__name__}(parameters={self.parameters!r})"


#: A problem, or a function without arguments that makes one.
ProblemSource = Problem | Callable[[], Problem]


def as_problem(source: ProblemSource) -> Problem:
    """Return the problem itself, or the one that a factory makes."""
    if isinstance(source, Problem):
        return source
    remedy = "Wrap a solver as rom.Problem(solve, parameters)."
    try:
        inspect.signature(source).bind()
    except TypeError:
        raise InputError(
            "Expected a problem, or a function without arguments that makes one, "
            f"not {source!r:.80}. {remedy}"
        ) from None
    except ValueError:
        pass  # compiled functions may have no signature
    problem = source()
    if not isinstance(problem, Problem):
        raise InputError(f"The factory returned {problem!r:.80}, not a problem. {remedy}")
    return problem


def result_fault(result: np.ndarray) -> str | None:
    """Say what keeps a solver's result from being a vector of finite numbers, if anything."""
    if result.dtype.kind not in "biufc":
        shown = result.item() if result.ndim == 0 else result
        return f"it returned {shown!r:.80}. Return an array of numbers or a DOLFINx Function."
    if result.ndim != 1 or not result.size:
        return (
            f"it returned shape {result.shape}. Return shape (N,) with N > 0; "
            "np.ravel flattens a field or wraps a number."
        )
    if not np.isfinite(result).all():
        return "it returned NaN or infinite values. Mend the solver, or narrow the ranges."
    return None
