"""How stiff the Jacobian is at each dof and as a whole, at the cost of a few residuals."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import ufl

from rom.fenics.forms.blocks import Term
from rom.fenics.solvers import tuning
from rom.fenics.solvers.assembly import Assembler, Compile
from rom.fenics.solvers.linear import LinearSolver
from rom.fenics.solvers.system import System
from rom.fenics.solvers.tolerance import ratio


class Stiffness:
    """Gives the Jacobian's diagonal on the free dofs, and each field's stiffness in soft modes.

    The diagonal shows a coefficient that changes anywhere. It hardly shows what holds the smooth
    modes: a reaction or Robin term, or the distance from a resonance or from buckling. So it
    is probed along a smoothed solution, and along the levels that no Dirichlet condition holds.

    Args:
        system: The equations.
        jacobian: The terms of their Jacobian.
        compiler: Compiles them.
    """

    def __init__(self, system: System, jacobian: Sequence[Term], compiler: Compile) -> None:
        self._system, self._compiler = system, partial(compiler, part="diagonal")
        self._terms = [term for term in jacobian if term.row == term.column]
        self._forms: list[tuple[Assembler, slice]] | None = None
        self._alone = False  # whether the diagonal is assembled without the rest
        self._probes: list[np.ndarray] = []

    def calibrate(self, state: np.ndarray, linear: LinearSolver | None) -> None:
        """Prepare for a run, from the Jacobian at `state`, which is assembled and factored."""
        system, fields = self._system, self._system.fields
        diagonal = abs(system.matrix.diagonal())
        soft = system.on_free(state) * (diagonal > 0)
        if linear is not None:  # a step of inverse iteration
            soft = linear.solve(soft) * (diagonal > 0)
        self._probes, sizes = [], tuning.PROBE_LENGTH * fields.sizes(state)
        for mode in filter(np.any, [soft, sum(system.levels) * (diagonal > 0)]):
            lengths = np.array(list(map(ratio, sizes, fields.sizes(mode))))
            self._probes.append(np.where(lengths < np.inf, lengths, 0)[fields.labels] * mode)
        self._alone = False
        with suppress(Exception):  # FFCx has no diagonal for some integrals and elements
            self._alone = not system.linear and np.allclose(
                self._diagonal(), diagonal[system.free], tuning.DIAGONAL_RTOL, 0
            )

    def at(self, x: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The stiffnesses at a state with this residual."""
        system = self._system
        works = (probe.conj() * (system.residual(x + probe) - residual) for probe in self._probes)
        along = [abs(work[dofs].sum()) for work in works for dofs in system.fields.dofs]
        if self._alone:
            system.unknowns.set(x)
            return np.r_[self._diagonal(), along]
        system.linearise(x)
        return np.r_[abs(system.matrix.diagonal()[system.free]), along]

    def _diagonal(self) -> np.ndarray:
        unknowns = self._system.unknowns
        if self._forms is None:
            parts = [(_uncoupled(term.form), unknowns.slices[term.row]) for term in self._terms]
            self._forms = [(Assembler(f, self._compiler), at) for f, at in parts if not f.empty()]
        diagonal = np.zeros(unknowns.size, unknowns.dtype)
        for form, place in self._forms:
            form.add_to(diagonal[place])
        return abs(diagonal[self._system.free])


def _uncoupled(form: ufl.Form) -> ufl.Form:
    """The form without terms between the components of a mixed space. It may be empty.

    FFCx would add those within a vector to the diagonal.
    """
    arguments: Any = form.arguments()
    if not arguments[0].ufl_element().is_mixed:
        return form
    count, parts = arguments[0].ufl_shape[0], []
    for k in range(count):
        only = {v: ufl.as_vector([v[i] * int(i == k) for i in range(count)]) for v in arguments}
        parts.append(ufl.algorithms.expand_derivatives(ufl.replace(form, only)))
    return sum(parts[1:], parts[0])
