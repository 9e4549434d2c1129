"""A few rows of the residual, from the few cells and facets that add to them."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from rom.fenics.forms.statement import Statement
from rom.problem.dolfinx_internals import form_near
from rom.problem.finite_elements import cell_dofs
from rom.problem.linear import NotReducible


def assign(statement: Statement, point: np.ndarray, cells: np.ndarray | None = None) -> None:
    """Go to a point. If the user's code fails there, it is for a solve to say so."""
    try:
        statement.bindings.assign(point, cells)
    except Exception as error:
        raise NotReducible(f"the data failed at {statement.box.label(point)}") from error


class FewRows:
    """An `Entries` of a problem on one mesh. It leaves the unknowns as they were.

    Args:
        statement: The problem.
        states: The vectors at which the residual is wanted.
        rows: Its rows.
        fixed: The dofs whose boundary values are wanted.
    """

    def __init__(
        self, statement: Statement, states: np.ndarray, rows: np.ndarray, fixed: np.ndarray
    ) -> None:
        self._statement, self._rows, self._fixed = statement, rows, fixed
        unknowns = statement.unknowns
        places = zip(unknowns.spaces, unknowns.slices, strict=True)
        dofs = [cell_dofs(V) + place.start for V, place in places]
        near = _cells_with(dofs, rows)
        self._scratch = np.zeros(unknowns.size, unknowns.dtype)
        self._forms, read = [], _cells_with(dofs, fixed)
        for term in (*statement.equations.operator, *statement.equations.load):
            if not term.form.empty():
                form, cells = form_near(statement.compiled(term.form), near)
                read[cells] = True
                self._forms += [(form, self._scratch[unknowns.slices[term.row]])] * bool(len(cells))
        self._cells = np.flatnonzero(read).astype(np.int32)
        self._inputs, self._count = [], len(states)
        for function, own, place in zip(unknowns.functions, dofs, unknowns.slices, strict=True):
            used = np.unique(own[read])
            self._inputs.append((function.x.array, used - place.start, states[:, used]))

    def __call__(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals (states, rows) and the boundary values at a point."""
        assign(self._statement, point, self._cells)
        residuals = np.empty((self._count, len(self._rows)), self._scratch.dtype)
        kept = [array[used] for array, used, _ in self._inputs]
        try:
            for number, residual in enumerate(residuals):
                for array, used, states in self._inputs:
                    array[used] = states[number]
                self._scratch[self._rows] = 0
                for form, target in self._forms:
                    fem.assemble_vector(target, form)
                residual[:] = self._scratch[self._rows]
        finally:
            for (array, used, _), values in zip(self._inputs, kept, strict=True):
                array[used] = values
        for condition in self._statement.conditions if len(self._fixed) else ():
            self._scratch[condition.dofs] = condition.values()
        return residuals, self._scratch[self._fixed]


def _cells_with(dofs: Sequence[np.ndarray], wanted: np.ndarray) -> np.ndarray:
    """Mark the cells that have any of the `wanted` among their `dofs` in some space."""
    return np.any([np.isin(own, wanted).any(axis=1) for own in dofs], axis=0)
