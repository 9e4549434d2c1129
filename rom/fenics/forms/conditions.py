"""Dirichlet conditions as index arrays, which are quick to apply and can be sent to a worker."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem

from rom.errors import InputError, warn
from rom.fenics.forms.ranks import anywhere
from rom.fenics.forms.unknowns import Unknowns
from rom.fenics.forms.views import storage
from rom.problem.dolfinx_internals import boundary_values, constrains
from rom.problem.finite_elements import cell_dofs


@dataclass(frozen=True)
class Condition:
    """The condition x[dofs] = values(source)[picks].

    Attributes:
        source: A Constant or Function that depends on parameters, or else the array of values.
        name: That of the Function behind the values. None for a Constant.
        is_empty: Whether it has no dofs on any rank.
    """

    dofs: np.ndarray
    picks: np.ndarray
    source: Any
    name: str | None
    is_empty: bool

    @property
    def array(self) -> np.ndarray:
        """The very array from which the values come."""
        return self.source if isinstance(self.source, np.ndarray) else storage(self.source)

    def values(self) -> np.ndarray:
        """The present values at `dofs`."""
        return self.array.ravel()[self.picks]

    def reads(self, function: fem.Function) -> bool:
        """Whether some of the values come from `function`, which may be a view."""
        return self.source is function or (
            isinstance(self.source, fem.Function)
            and np.may_share_memory(self.source.x.array, function.x.array)
            and bool(np.isin(self.picks, cell_dofs(function.function_space)).any())
        )


def conditions(bcs: Any, unknowns: Unknowns, varying: list[Any]) -> list[Condition]:
    """Read the user's conditions on `u`, whose values may be among the `varying` objects."""
    given = list(bcs) if isinstance(bcs, list | tuple) else [] if bcs is None else [bcs]
    found = [bc if isinstance(bc, Condition) else _read(bc, unknowns, varying) for bc in given]
    for index, (bc, condition) in enumerate(zip(given, found, strict=True)):
        if condition is not bc and condition.is_empty:  # a worker need not repeat it
            warn(
                f"The Dirichlet condition bcs[{index}] has no dofs, so it has no effect. Check its "
                "marker or tag, compare coordinates with np.isclose, and impose it weakly on a "
                "discontinuous space."
            )
    return found


def _read(bc: Any, unknowns: Unknowns, varying: list[Any]) -> Condition:
    if not isinstance(bc, fem.DirichletBC):
        raise InputError(f"bcs must be a list of results of fem.dirichletbc, not {bc!r:.80}.")
    dofs = np.array(bc.dof_indices()[0])
    block = next((i for i, V in enumerate(unknowns.spaces) if constrains(bc, V)), None)
    if block is None:
        raise InputError(
            "A Dirichlet condition is not on the function space of u, so DOLFINx would ignore it. "
            "For a part of a mixed space W, pass W.sub(i) to fem.dirichletbc."
        )
    # DOLFINx does not say which value goes to which dof, so let it place their numbers.
    values, placed = boundary_values(bc), np.zeros_like(unknowns.functions[block].x.array)
    kept = values.copy()
    try:
        values[...] = np.arange(values.size).reshape(values.shape)
        bc.set(placed)
    finally:
        values[...] = kept
    source = next((item for item in varying if np.may_share_memory(storage(item), values)), values)
    picks, empty = placed[dofs].real.astype(int), not anywhere(unknowns.comm, len(dofs))
    name = getattr(bc.g, "name", None)
    return Condition(unknowns.slices[block].start + dofs, picks, source, name, empty)
