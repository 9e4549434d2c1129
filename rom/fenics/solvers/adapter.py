"""The nonlinear solver behind the engine's contract."""

from collections.abc import Callable, Mapping

import numpy as np

from rom.fenics.solvers import tuning
from rom.fenics.solvers.kept import KeptSolver
from rom.fenics.solvers.linear import Breakdown, IllPosed, SolverFailure
from rom.fenics.solvers.uniqueness import UniqueSolver
from rom.problem.contract import Failure, Request, Snapshot, Structure
from rom.problem.linear import LinearEquations


class VariationalSolver:
    """The `Solver` of a `VariationalProblem`.

    Args:
        newton: Solves at a point.
        kept: Makes drafts.
        structure: The fields and the space of the result.
        fingerprint: Gives the digests of the problem as it is now.
        rtol: The tolerance of the best solves.
        may_lack_conditions: Whether a missing boundary condition is a likely cause of a failure.
        points: Gives the coordinates of the meshes, if a solve may move them.
        linear_equations: Gives the equations, if they are linear.
    """

    def __init__(
        self,
        newton: UniqueSolver,
        kept: KeptSolver,
        structure: Structure,
        fingerprint: Callable[[], Mapping[str, str] | None],
        rtol: float,
        may_lack_conditions: bool,
        points: Callable[[], np.ndarray] | None,
        linear_equations: Callable[[], LinearEquations | None],
    ) -> None:
        self.newton, self._fingerprint = newton, fingerprint
        self._rtol, self._may_lack_conditions = rtol, may_lack_conditions
        self.structure: Structure | None = structure
        self.accuracy, self.takes_guess = claimed(rtol), not newton.solver.ramp
        self._points, self._kept = points, kept
        self.linear_equations = linear_equations

    @property
    def most_anchors(self) -> int:
        """How many there is room for. Load steps follow a branch, which a draft might leave."""
        return 0 if self.newton.solver.ramp else self.newton.solver.spares.most

    def release(self) -> None:
        """Free the factorisations of the anchors."""
        self._kept.release()

    def solve(self, request: Request) -> Snapshot | Failure:
        """Solve, and leave the point in the Constants and the solution in `u`."""
        rtol, accuracy = aims(request, self._rtol)
        point, guess, draft, before = request.point, request.guess, None, self._kept.factorisations
        try:
            with np.errstate(all="ignore"):  # the iteration checks for overflow itself
                if request.drafting is None:
                    dofs, error = self.newton.solve(point, guess, request.reuse, rtol)
                else:
                    (dofs, error), draft = self._kept.solve(point, guess, request.drafting)
        except (IllPosed, SolverFailure) as failure:
            return Failure(str(failure))
        except Breakdown as breakdown:
            advice = (
                "The matrix may be nearly singular, as when boundary conditions are missing (bcs=) "
                "or a coefficient is zero. "
                if self._may_lack_conditions
                else ""
            )
            return Failure(
                f"{breakdown}. {advice}Check that the problem has one solution there, narrow the "
                "ranges, or give u a better start."
            )
        if not np.isfinite(dofs).all():
            return Failure("the solution is not finite. Check the data, or narrow the ranges.")
        values = dofs.astype(np.result_type(dofs, float), copy=False)
        points = None if self._points is None else self._points()
        accuracy = error if draft else claimed(error) if error > rtol else accuracy
        count = self._kept.factorisations - before
        return Snapshot(values, accuracy, self.structure, points, draft=draft, factorisations=count)

    def fingerprint(self) -> Mapping[str, str] | None:
        """Digests of the mesh, the forms and all else that defines the solutions."""
        return self._fingerprint()


def aims(request: Request, rtol: float) -> tuple[float, float]:
    """The tolerance of a solve whose best is `rtol`, and the accuracy to report if it is met."""
    if (wanted := min(request.accuracy, tuning.MAX_ACCURACY_MARGIN)) > claimed(rtol):
        return wanted / tuning.ACCURACY_SAFETY, wanted
    return rtol, claimed(rtol)


def claimed(error: float) -> float:
    """The accuracy to report for an estimated error."""
    return max(error, min(tuning.ACCURACY_SAFETY * error, tuning.MAX_ACCURACY_MARGIN))
