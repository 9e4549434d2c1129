"""The discrete equations F(x) = 0 with their Dirichlet conditions, on one rank."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from rom.fenics.forms.conditions import Condition
from rom.fenics.forms.unknowns import fields_of
from rom.fenics.solvers import tuning
from rom.fenics.solvers.discretisation import Discretisation
from rom.fenics.solvers.tolerance import Fields


class System:
    """A residual, its Jacobian and its Dirichlet conditions.

    Attributes:
        fixed: The dofs with a Dirichlet condition.
        free: The other dofs.
        values: The values of the fixed dofs, as of the last `prepare`.
        matrix: The Jacobian without boundary conditions, as of the last `linearise`.
        linear: Whether the Jacobian is the same for all x.
        precondition: Assembles the matrix of the user's `P`. None if there is none.
        fields: The Functions, or the parts of their mixed spaces.
        levels: For each field without a Dirichlet condition, the vector of ones at its dofs.
        random: Fixed standard normal numbers at the free dofs, and zeros at the others.
        factorisations: How often its solvers have factored a Jacobian.
    """

    def __init__(self, equations: Discretisation, conditions: Sequence[Condition]) -> None:
        self._equations, self._conditions = equations, conditions
        self.unknowns, self.matrix, self.linear = (
            equations.unknowns,
            equations.matrix,
            equations.linear,
        )
        self.precondition = None if equations.preconditioner is None else equations.precondition
        self.factorisations = 0
        self._x = self.unknowns.get()  # scratch
        free = np.ones(len(self._x), bool)
        for condition in conditions:
            free[condition.dofs] = False
        self.fixed, self.free = np.flatnonzero(~free), np.flatnonzero(free)
        rows = np.repeat(np.arange(len(free), dtype=np.int32), np.diff(self.matrix.indptr))
        self._diagonal = np.flatnonzero((rows == self.matrix.indices) & free[rows])
        self._is_free, self.fields = free, Fields(fields_of(self.unknowns.spaces))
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
        self._equations.prepare()

    def residual(self, x: np.ndarray) -> np.ndarray:
        """F(x), with the defect of the boundary values in the rows of the fixed dofs."""
        residual = self._equations.residual(x)
        residual[self.fixed] = x[self.fixed] - self.values
        return residual

    def linearise(self, x: np.ndarray) -> object:
        """Assemble the Jacobian at x into `matrix`. Return the token of `Discretisation`."""
        return self._equations.linearise(x)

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
