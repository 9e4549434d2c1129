"""The discrete equations F(x) = 0 on plain arrays, each term assembled only when it changes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from rom.errors import InputError
from rom.fenics.forms.conditions import Condition
from rom.fenics.forms.equation import partition
from rom.fenics.solvers import tuning
from rom.fenics.solvers.assembly import Assembler
from rom.fenics.solvers.tolerance import Fields
from rom.problem.finite_elements import field_dofs
from rom.problem.jit import compiled_form
from rom.problem.norms import empty_matrix


class _Cached:
    """A term that does not depend on x, assembled again only when its data change."""

    def __init__(self, assembler: Assembler, scratch: np.ndarray) -> None:
        self._assembler, self._scratch = assembler, scratch
        self._inputs: np.ndarray | None = None
        self.values = scratch

    def update(self) -> np.ndarray:
        """The term's values. It is the very same array for as long as they stay the same."""
        inputs = self._assembler.inputs()
        if self._inputs is None or not np.array_equal(inputs, self._inputs):
            self._inputs = None
            self._scratch[:] = 0
            self._assembler.add_to(self._scratch)
            self.values, self._inputs = self._scratch.copy(), inputs
        return self.values


class System:
    """A residual, its Jacobian and its Dirichlet conditions.

    Attributes:
        fixed: The dofs with a Dirichlet condition.
        free: The other dofs.
        values: The values of the fixed dofs, as of the last `prepare`.
        matrix: The Jacobian without boundary conditions, as of the last `linearise`.
        linear: Whether the Jacobian is the same for all x.
        fields: The parts of a mixed space.
        levels: For each field without a Dirichlet condition, the vector of ones at its dofs.
        random: Fixed standard normal numbers at the free dofs, and zeros at the others.
    """

    def __init__(
        self,
        operator: ufl.Form,
        load: ufl.Form,
        u: fem.Function,
        conditions: Sequence[Condition],
        options: dict[str, Any] | None,
    ) -> None:
        self.u, self._x, self._conditions = u, u.x.array, conditions
        self._operator = Assembler(operator, options)
        self._load = _Cached(Assembler(load, options), np.zeros_like(self._x))
        J = ufl.algorithms.expand_derivatives(ufl.derivative(operator, u))
        if J.empty():
            raise InputError("The derivative of F with respect to u is zero. Check the form.")
        varying, steady = partition(J, u)
        self.linear = varying.empty()
        parts = [compiled_form(f, options=options) for f in (varying, steady) if not f.empty()]
        storage = empty_matrix(*parts)
        self.matrix = storage[1]
        self._varying = Assembler(varying, options, storage)
        self._steady = _Cached(Assembler(steady, options, storage), self.matrix.data)
        free = np.ones(len(self._x), bool)
        for condition in conditions:
            free[condition.dofs] = False
        self.fixed, self.free = np.flatnonzero(~free), np.flatnonzero(free)
        rows = np.repeat(np.arange(len(free), dtype=np.int32), np.diff(self.matrix.indptr))
        self._diagonal = np.flatnonzero((rows == self.matrix.indices) & free[rows])
        self._is_free, self.fields = free, Fields(field_dofs(u.function_space))
        self.random = self.on_free(np.random.default_rng(0).standard_normal(len(free)))
        self.random = self.random.astype(self._x.dtype)
        # The entries among the dofs of each field that no condition holds in place.
        labels = self.fields.labels
        floating = [label for label, dofs in enumerate(self.fields.dofs) if free[dofs].all()]
        self.levels = [(labels == label).astype(self._x.dtype) for label in floating]
        self._floating = [
            np.flatnonzero((labels == label)[rows] & (labels == label)[self.matrix.indices])
            for label in floating
        ]

    def on_free(self, v: np.ndarray) -> np.ndarray:
        """The vector with zeros at the fixed dofs."""
        return np.where(self._is_free, v, 0)

    def prepare(self) -> None:
        """Take in new values of the parameters."""
        for condition in self._conditions:
            self._x[condition.dofs] = condition.values()
        self.values = self._x[self.fixed]
        self._load.update()

    def residual(self, x: np.ndarray) -> np.ndarray:
        """F(x), with the defect of the boundary values in the rows of the fixed dofs."""
        self._x[:] = x
        residual = self._load.values.copy()
        self._operator.add_to(residual)
        residual[self.fixed] = x[self.fixed] - self.values
        return residual

    def linearise(self, x: np.ndarray) -> object:
        """Assemble the Jacobian at x into `matrix`.

        Returns:
            A token. It is the very same object as last time only if the Jacobian is the same.
        """
        self._x[:] = x
        self.matrix.data[:] = steady = self._steady.update()
        self._varying.add_to(self.matrix.data)
        return steady if self.linear else object()

    def diagonal(self) -> np.ndarray:
        """The sizes of the entries of `matrix` that couple a free dof to itself."""
        return abs(self.matrix.data[self._diagonal])

    def anchorage(self) -> np.ndarray:
        """How stiffly `matrix` holds the level of each field that has no Dirichlet condition.

        A weak Robin or reaction term does that alone, and hardly shows on the diagonal.
        """
        blocks = (self.matrix.data.take(entries) for entries in self._floating)
        return np.array([max(abs(b.sum()), tuning.NULL_SHIFT * abs(b).sum()) for b in blocks])

    @contextmanager
    def shifted(self, share: float) -> Iterator[None]:
        """Add a share of each row's entries to the diagonal of `matrix`, for a while."""
        data, sums = self.matrix.data, abs(self.matrix) @ np.ones(len(self._x))
        kept, sums = data[self._diagonal], sums[self.matrix.indices[self._diagonal]]
        data[self._diagonal] += share * np.where(sums > 0, sums, sums.max(initial=0) or 1)
        try:
            yield
        finally:
            data[self._diagonal] = kept
