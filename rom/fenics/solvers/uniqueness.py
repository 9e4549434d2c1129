"""Seeing to it that a problem has one solution, or saying why it has not."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from rom.errors import InputError, warn
from rom.fenics.forms.norms import gram_matrix
from rom.fenics.solvers import tuning
from rom.fenics.solvers.linear import Breakdown, IllPosed
from rom.fenics.solvers.nullspace import NotNull, NullSpace
from rom.fenics.solvers.singularity import disturbed, free_levels, is_invariant, states_along
from rom.fenics.solvers.strategy import Solution, Solver
from rom.fenics.solvers.system import System
from rom.fenics.solvers.tolerance import norm

REMEDY = (
    "If the solution is meant to be free up to a constant or a rigid motion, pass Functions that "
    "span this freedom as nullspace=."
)
BALANCE = "Sources and boundary fluxes, or forces and moments, must sum to zero"
_OTHERWISE = "Otherwise add boundary conditions (bcs=), or keep the ranges off a zero coefficient."


class UniqueSolver:
    """Solves with the user's null space, or with one that it finds and warns of.

    Args:
        system: The equations.
        make: Makes the solver for a null space, or for none.
        vectors: The rows that span the user's null space. There may be none.
        start: The state from which to start without a guess.
        trials: Two points inside the box.
        assign: Puts a point's values into the Constants.
        moves: Whether that may move the mesh.

    Attributes:
        solver: That for the problem as it was stated.
        moves: Whether a solve may move the mesh.
    """

    def __init__(
        self,
        system: System,
        make: Callable[[NullSpace | None], Solver],
        vectors: np.ndarray,
        start: np.ndarray,
        trials: Sequence[np.ndarray],
        assign: Callable[[np.ndarray], None],
        moves: bool,
    ) -> None:
        self._system, self._make, self._start = system, make, start
        self._trials, self._assign, self.moves = trials, assign, moves
        self._found: Solver | None = None  # for a null space that the user did not give
        self._kept: tuple[np.ndarray, sparse.csr_matrix] | None = None  # a shape and its mass
        self._warned: set[str] = set()
        for index, v in enumerate(vectors):
            self._check_given(index, v)
        self.solver = make(self._nullspace(vectors) if len(vectors) else None)
        # Without a null space the survey waits for a solve, since data may be filled in until then.
        self._surveyed = self._regular = self.solver.is_regular
        self._checked = False
        if len(vectors) and not self._surveyed and (missing := self._survey()):
            raise InputError(
                f"nullspace is incomplete: the solution is free in {len(missing)} more "
                f"direction(s){self._place(missing)}. Add a Function for each, such as the "
                "rotations of a free body, or a constant for each part of the mesh."
            )

    def surveyed(self) -> Solver:
        """The solver that is tried first, with any null space that the user did not give."""
        if not self._surveyed and (vectors := self._survey()):
            self._found = self._adopting(vectors)
        return self._found or self.solver

    def solve(
        self, point: np.ndarray, guess: np.ndarray | None, reuse: bool, rtol: float
    ) -> Solution:
        """Solve to `rtol` at the point, or raise `Breakdown` or `IllPosed`."""
        self.surveyed()
        if self._found is not None:
            # The data may have changed since, or the user's own solver may do better alone.
            with suppress(NotNull, Breakdown):
                return self._solve(self._found, point, guess, reuse, rtol)
        try:
            return self._solve(self.solver, point, guess, reuse, rtol)
        except Breakdown as breakdown:
            vectors, lasting = self._search([point])
            if not vectors:
                raise
            cause = "the matrix is" if self._system.linear else f"{breakdown}, and the Jacobian is"
            if lasting and self.solver.nullspace is None:  # as where a range ends at zero
                return self._solve(self._adopting(vectors), point, guess, False, rtol)
        raise self._singular(cause, vectors)

    def _solve(
        self, solver: Solver, point: np.ndarray, guess: np.ndarray | None, reuse: bool, rtol: float
    ) -> Solution:
        system, nullspace = self._system, solver.nullspace
        self._assign(point)
        if nullspace is not None and self.moves:
            nullspace.weigh(self._mass())
        if system.linear:
            self._check_in_advance(solver)
        try:
            solution = solver.solve(point, guess, reuse, rtol)
        except Breakdown:
            self._check_in_advance(solver)
            raise
        self.vouch(solver, system.unknowns.get(), rtol)
        return solution

    def vouch(self, solver: Solver, x: np.ndarray, rtol: float) -> None:
        """Warn or raise `IllPosed` if x, found to `rtol`, is not the one solution."""
        system, nullspace = self._system, solver.nullspace
        if nullspace is not None:
            self._check_load(solver, nullspace.imbalance(system, x, self._start, rtol))
            if solver is not self.solver and nullspace.vectors[:, solver.result_dofs].any():
                self._warn_once(
                    "singular",
                    "The Jacobian is singular, so the problem has more than one solution: it is "
                    f"free in {len(nullspace.vectors)} direction(s)"
                    f"{self._place(nullspace.vectors)}. The solution that is L2-orthogonal to them "
                    f"is taken, which for a constant means a mean of zero. {REMEDY} {_OTHERWISE}",
                )
        if x.any() and (vectors := self._overlooked(solver, x)):
            self._check_residual(x, vectors)
            if any(v[solver.result_dofs].any() for v in vectors):
                self._warn_once(
                    "singular",
                    "The Jacobian is singular at a solution, so the problem may have more than "
                    f"one, and the solver's choice is arbitrary. {REMEDY} {_OTHERWISE}",
                )
        system.unknowns.set(x)

    def _overlooked(self, solver: Solver, x: np.ndarray) -> list[np.ndarray]:
        """Null vectors at a solution, as far as a look costs little beside the solves."""
        if solver.always_singular or not (self._regular or self._checked):
            self._checked = True
            return solver.null_vectors(x)
        if solver.is_regular or solver.nullspace is not None:
            return []
        return free_levels(self._system)  # PETSc may have passed over a zero pivot

    def _adopting(self, vectors: list[np.ndarray]) -> Solver:
        return self._make(self._nullspace(np.array(vectors)))

    def _nullspace(self, vectors: np.ndarray) -> NullSpace:
        return NullSpace(vectors, self._mass())

    def _mass(self) -> sparse.csr_matrix:
        """That of the mesh as it lies now."""
        unknowns = self._system.unknowns
        if self._kept is None or not np.array_equal(self._kept[0], unknowns.points()):
            self._kept = unknowns.points(), gram_matrix(unknowns.spaces, "L2")
        return self._kept[1]

    def _is_invariant(self, v: np.ndarray, points: Sequence[np.ndarray]) -> bool:
        return is_invariant(self._system, v, self._start, points, self._assign)

    def _check_given(self, index: int, v: np.ndarray) -> None:
        if abs(v[self._system.fixed]).max(initial=0) > tuning.CANCELLATION_LEVEL * abs(v).max():
            raise InputError(
                f"nullspace[{index}] is no null vector: it is not zero where a Dirichlet condition "
                "holds. The condition removes that freedom, so drop one of the two."
            )
        v[self._system.fixed] = 0
        if not self._is_invariant(v, self._trials):
            raise InputError(
                f"nullspace[{index}] is no null vector: adding it to u changes F. Check its "
                "values, which must be zero in the fields that are not free. Or drop it, if a term "
                "or an open boundary fixes the solution."
            )

    def _survey(self) -> list[np.ndarray]:
        """The null vectors that `solver` lacks, if they are few and the same everywhere."""
        vectors, lasting = self._search(self._trials)
        self._surveyed = True
        self._regular = not vectors and bool(np.isfinite(self._system.matrix.data).all())
        if vectors and not lasting and not self._system.linear:
            self._assign(self._trials[1])
            states = states_along(self._system, vectors[0], self._start)
            self.solver.always_singular = all(map(self.solver.null_vectors, states))
        return vectors if lasting else []

    def _search(self, points: Sequence[np.ndarray]) -> tuple[list[np.ndarray], bool]:
        """Null vectors at the first point, and whether they are few and last through all."""
        system = self._system
        # A start such as zero may have null vectors of its own, which hide the lasting ones.
        for state in [self._start] + [disturbed(system, self._start)] * (not system.linear):
            self._assign(points[0])
            if not (vectors := self.solver.null_vectors(state)):
                break
            few = len(vectors) <= tuning.MAX_NULLITY
            if few and all(self._is_invariant(v, points) for v in vectors):
                return vectors, True
        return vectors, False

    def _check_in_advance(self, solver: Solver) -> None:
        """Check the load without a solution, which takes the left null space to be the same."""
        if solver.nullspace is not None:
            system, x = self._system, self._start.copy()
            system.prepare()
            x[system.fixed] = system.values
            system.linearise(x)
            if solver.nullspace.is_two_sided(system):
                self._check_load(solver, solver.nullspace.imbalance(system, x, self._start, 0))

    def _check_load(self, solver: Solver, imbalance: float) -> None:
        if imbalance > tuning.MAX_IMBALANCE:
            cause = (
                f"the load is incompatible with nullspace: {min(imbalance, 1):.0%} of it is out of "
                f"balance, so there is no solution. {BALANCE}."
            )
            if solver is not self.solver:
                cause = (
                    "the matrix is singular, as when boundary conditions are missing (bcs=) or a "
                    f"coefficient is zero, and {min(imbalance, 1):.0%} of the load is incompatible "
                    f"with that, so there is no solution. {REMEDY} {BALANCE} then."
                )
            raise IllPosed(cause)
        if imbalance > tuning.QUIET_IMBALANCE:
            self._warn_once(
                "imbalance",
                f"A share of {imbalance:.0e} of the load is incompatible with the nullspace, and "
                f"was removed evenly. {BALANCE}; quadrature or interpolation can upset that.",
            )

    def _check_residual(self, x: np.ndarray, vectors: list[np.ndarray]) -> None:
        """With a singular Jacobian, a small correction does not show that x solves anything."""
        system = self._system
        rounding = tuning.CANCELLATION_LEVEL * norm(abs(system.matrix) @ abs(self._start))
        first = norm(system.residual(self._start))
        if first > rounding and norm(system.residual(x)) > first / tuning.MIN_PROGRESS:
            raise self._singular("the residual does not shrink, and the Jacobian is", vectors)

    def _singular(self, opening: str, vectors: list[np.ndarray]) -> IllPosed:
        return IllPosed(
            f"{opening} singular{self._place(vectors)}, as when boundary conditions are missing "
            "(bcs=) or a coefficient is zero. Check that the problem has one solution there, or "
            f"narrow the ranges. {REMEDY}"
        )

    def _place(self, vectors: Sequence[np.ndarray] | np.ndarray) -> str:
        fields = self._system.fields
        touched = np.flatnonzero(sum(fields.sizes(v) for v in vectors))
        return f" in field {' and '.join(map(str, touched))} of u" if len(fields) > 1 else ""

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            warn(message)
            self._warned.add(topic)
