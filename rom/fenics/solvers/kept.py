"""Drafts: rough solves from the kept factorisations of the anchors that a request names.

An anchor's factorisation follows from its point and its values alone. So a draft depends on its
request alone, and what is kept is only a cache. The usual solver takes over where the chord steps
do not converge, and checks them when it is asked to.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from rom.fenics.solvers import tuning
from rom.fenics.solvers.chord import Aim, Chord, Ruler
from rom.fenics.solvers.likeness import Profile
from rom.fenics.solvers.linear import Breakdown, IllPosed, LinearSolver
from rom.fenics.solvers.stiffness import Stiffness
from rom.fenics.solvers.strategy import Solution, Solver
from rom.fenics.solvers.system import System
from rom.fenics.solvers.tolerance import Tolerance, norm, ratio
from rom.fenics.solvers.uniqueness import UniqueSolver
from rom.problem.drafts import Anchor, Draft, Drafting


@dataclass(eq=False)
class _Kept:
    """What is kept of an anchor.

    Attributes:
        point: Its parameter values.
        state: Its values, with all the fields.
        profile: Its Jacobian's stiffnesses.
        linear: Its factorisation, once that was needed.
        excess: By what factor that is stiffer than its own Jacobian, as a preconditioner may be.
    """

    point: np.ndarray
    state: np.ndarray
    profile: Profile = field(init=False)
    linear: LinearSolver | None = None
    excess: float = np.nan


class KeptSolver:
    """Makes drafts.

    Args:
        newton: The usual solver.
        system: The equations.
        best: The tolerance of the best solves.
        stiffness: Measures the Jacobian.
        assign: Puts a point's values into the Constants.
    """

    def __init__(
        self,
        newton: UniqueSolver,
        system: System,
        best: Tolerance,
        stiffness: Stiffness,
        assign: Callable[[np.ndarray], None],
    ) -> None:
        self._newton, self._system, self._best = newton, system, best
        self._stiffness, self._assign = stiffness, assign
        self.release()

    @property
    def factorisations(self) -> int:
        """How many there have been, with those of the usual solver."""
        return self._system.factorisations

    def release(self) -> None:
        """Free what is kept."""
        self._kept: dict[str, _Kept] = {}
        self._ruler: Ruler | None = None
        self._run, self._chord = "", Chord(self._system)

    def solve(
        self, point: np.ndarray, guess: np.ndarray | None, drafting: Drafting
    ) -> tuple[Solution, Draft | None]:
        """A solution, and how it came about unless it is one of the best.

        Raises:
            Breakdown: As the usual solver does, which also raises `IllPosed`.
        """
        solver = self._newton.surveyed()
        # One threaded dot product leaves idle threads spinning for the length of a draft.
        with solver.one_thread():
            return self._solve(solver, point, guess, drafting)

    def _solve(
        self, solver: Solver, point: np.ndarray, guess: np.ndarray | None, drafting: Drafting
    ) -> tuple[Solution, Draft | None]:
        root, level, best = drafting.anchors[0], drafting.level, self._best
        guess = root.values if guess is None else guess.astype(root.values.dtype, copy=False)
        if self._ruler is None or root.name != self._run:  # the data may have changed since
            self.release()
            self._run, self._ruler = root.name, Ruler(best, root.values)
        aim_at, x = partial(Aim, self._ruler, level), None
        self._chord.forget()
        # Only the usual solver tells a field of zeros from noise, or moves a null space's weights.
        if self._ruler.plain(guess).all() and (solver.nullspace is None or not self._newton.moves):
            with suppress(Breakdown, IllPosed):
                x = self._iterated(solver, point, guess, drafting, aim_at)
        worth = tuning.ANCHOR_STEPS + solver.spares.cost / tuning.ANCHOR_USES
        strain, miss = self._chord.steps / worth, 0.0
        if x is None:
            whole = np.zeros_like(self._system.random)
            whole[best.dofs] = guess
            rtol = float(aim_at(whole).shares.min())
            if self._newton.solve(point, guess, False, rtol).error > rtol:
                return self._newton.solve(point, guess, False, best.rtol), None
            x, strain = self._system.unknowns.get(), tuning.FAILED_STRAIN
        aim = self._chord.aim or aim_at(x)
        if drafting.check:
            miss = aim(x - self._reference(solver, point, x, aim, cold=drafting.check == "cold"))
            self._system.unknowns.set(x)
        return Solution(x[best.dofs].copy(), float(aim.shares.max())), Draft(level, strain, miss)

    def _reference(
        self, solver: Solver, point: np.ndarray, x: np.ndarray, aim: Aim, cold: bool
    ) -> np.ndarray:
        """The state that the usual solver finds with a fresh Jacobian."""
        rtol = max(self._best.rtol, aim.shares.min() / tuning.ACCURACY_SAFETY)
        if cold and not self._system.linear:
            with suppress(Breakdown):  # then a run would have had to follow guesses too
                self._newton.solve(point, None, False, rtol)
                return self._system.unknowns.get()
        if aim.vanishes:  # the usual solver would chase digits of next to nothing
            with suppress(Breakdown, IllPosed):
                self._move(point)
                (linear := solver.quick.lend(x)).factor()
                return solver.settled(x - linear.solve(self._system.residual(x)))
        self._newton.solve(point, x[self._best.dofs], False, rtol)
        return self._system.unknowns.get()

    def _iterated(
        self,
        solver: Solver,
        point: np.ndarray,
        guess: np.ndarray,
        drafting: Drafting,
        aim_at: Callable[[np.ndarray], Aim],
    ) -> np.ndarray | None:
        """The state that chord steps lead to, with the anchor whose Jacobian is most alike."""
        system = self._system
        anchors = [self._anchored(solver, anchor) for anchor in drafting.anchors]
        self._move(point)
        x = solver.completed(guess, None)
        profile = Profile(system, x, self._stiffness.at(x, residual := system.residual(x)))
        kept = min(anchors, key=lambda anchor: profile.unlikeness(anchor.profile))
        if np.isnan(kept.excess):
            self._factor(solver, kept)
            self._move(point)
        scales, stiffer = profile.fitted(kept.profile)
        stiffer *= kept.excess
        if (linear := kept.linear) is None or not stiffer.max() <= tuning.MAX_DRAFT_STIFFNESS:
            return None

        def invert(residual: np.ndarray) -> np.ndarray:
            return scales * linear.solve(scales * residual)

        most = min(solver.spares.cost + tuning.ANCHOR_STEPS, tuning.MAX_CHORD_ITERATIONS)
        if (found := self._chord.solve(x, residual, invert, stiffer, aim_at, most)) is None:
            return None
        self._newton.vouch(solver, found := solver.settled(found), drafting.level)
        return found

    def _move(self, point: np.ndarray) -> None:
        self._assign(point)
        self._system.prepare()

    def _anchored(self, solver: Solver, anchor: Anchor) -> _Kept:
        if anchor.name not in self._kept:
            self._move(anchor.point)
            state = solver.completed(anchor.values, None)
            kept = _Kept(anchor.point, state)
            if not self._kept:
                self._factor(solver, kept)
                self._stiffness.calibrate(state, kept.linear)
            stiffnesses = self._stiffness.at(state, self._system.residual(state))
            kept.profile = Profile(self._system, state, stiffnesses)
            self._kept[anchor.name] = kept
        return self._kept[anchor.name]

    def _factor(self, solver: Solver, kept: _Kept) -> None:
        system, linear = self._system, solver.spare()
        self._move(kept.point)
        system.linearise(kept.state)
        system.factorisations += 1
        kept.excess = np.inf
        with suppress(Breakdown, IllPosed):
            linear.factor()
            # A weak preconditioner is worst on smooth vectors, such as a solution.
            smooth = system.on_free(kept.state)
            image = linear.solve(system.on_free(system.matrix @ smooth))
            kept.linear, kept.excess = linear, max(1.0, ratio(norm(smooth), norm(image)))
