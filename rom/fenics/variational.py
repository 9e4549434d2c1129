"""A PDE in weak form as a problem."""

from typing import Any

import numpy as np
from dolfinx import fem
from scipy.sparse.linalg import splu

from rom.errors import SolveError
from rom.fenics.bindings import Bindings
from rom.fenics.norms import gram_matrix
from rom.fenics.system import System, residual_form
from rom.problem.problem import Problem


class VariationalProblem(Problem):
    """A residual F(u; v) = 0 whose parameters are Constants."""

    _takes_guess = True

    def __init__(
        self,
        F: Any,
        u: Any,
        *,
        parameters: Any,
        constants: Any,
        bcs: Any = (),
        norm: Any = "H1",
        subspace: Any = None,
        names: Any = None,
        interpolate: Any = None,
        rtol: float = 1e-8,
    ) -> None:
        F = residual_form(F, u)
        self._V, self._dofs = u.function_space, np.arange(len(u.x.array))
        if subspace is not None:
            self._V, (self._dofs,) = u.function_space.sub(subspace).collapse()
        super().__init__(self.solve, parameters, gram_matrix(self._V, norm))
        self._bindings = Bindings(self.parameters.names, constants, interpolate)
        self._bindings.report_unused([F], bcs)
        self._system = System(F, u, bcs, None)
        self._accuracy, self._names = rtol, names

    def _solve(self, point: np.ndarray, guess: np.ndarray | None, reuse: bool) -> np.ndarray:
        system = self._system
        self._bindings.assign(point)
        system.prepare()
        x = np.zeros_like(system.u.x.array)
        x[system.fixed] = system.values
        free = np.setdiff1d(np.arange(len(x)), system.fixed)
        for _ in range(50):
            r = system.residual(x)
            system.linearise(x)
            step = np.zeros_like(x)
            step[free] = splu(system.matrix[free][:, free].tocsc(), "MMD_AT_PLUS_A", 1e-4).solve(
                r[free]
            )
            if np.linalg.norm(step) <= self._accuracy * np.linalg.norm(x):
                return (x - step)[self._dofs]
            while np.linalg.norm(system.residual(x - step)) > np.linalg.norm(r) and step.any():
                step /= 2
            x -= step
        raise SolveError(f"No convergence at {self.parameters.label(point)}.")

    def function(self, dofs: np.ndarray) -> fem.Function:
        """The Function with these dofs."""
        function = fem.Function(self._V)
        function.x.array[:] = dofs
        return function

    def _space(self) -> Any:
        from rom.fenics.space import describe

        return describe(self._V, names=self._names)
