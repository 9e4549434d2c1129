"""Further linear solvers of the kind that suits a matrix, for the anchors of drafts."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rom.fenics.solvers import tuning
from rom.fenics.solvers.frontal import Frontal
from rom.fenics.solvers.linear import LinearSolver
from rom.fenics.solvers.options import SolverOptions
from rom.fenics.solvers.petsc import PetscSolver
from rom.fenics.solvers.precision import Guarded
from rom.fenics.solvers.system import System


class Spares(NamedTuple):
    """Linear solvers whose factorisations can be kept side by side.

    Attributes:
        make: Makes one.
        cost: About how many iterations cost as much as a Jacobian and its factorisation.
        most: How many fit into the memory for them. It is zero where keeping them would not pay.
    """

    make: Callable[[], LinearSolver]
    cost: int
    most: int


def is_large(system: System, frontal: Frontal | None) -> bool:
    """Whether factorisations outweigh the overheads of a solve."""
    operations = frontal.operations if isinstance(frontal, Frontal) else 0
    least = tuning.LARGE_OPERATIONS if system.linear else tuning.LARGE_NONLINEAR_OPERATIONS
    return len(system.free) >= tuning.LARGE_ORDER or operations >= least


def built_in_spares(system: System, dofs: np.ndarray, guarded: Guarded, frontal: Frontal) -> Spares:
    """Those of the built-in LU."""

    def make() -> LinearSolver:
        return guarded.twin(frontal.twin(), PetscSolver(system.matrix, system.unknowns, dofs))

    cost = tuning.FRONTAL_SETUP_COST + frontal.operations / frontal.entries / tuning.FACTOR_SPEED
    return Spares(make, round(cost), _most(4 * frontal.entries))


def petsc_spares(
    system: System, dofs: np.ndarray, options: SolverOptions, iterative: bool
) -> Spares:
    """Those of PETSc. Of the user's Krylov method only the preconditioner is kept."""
    own = {name: value for name, value in options.linear.items() if not name.startswith("ksp_")}
    own |= {"ksp_type": "preonly"} if options.linear else {}
    make = partial(PetscSolver, system.matrix, system.unknowns, dofs, own, system.precondition)
    growth = tuning.PRECONDITIONER_GROWTH if iterative else tuning.FACTOR_GROWTH
    most = _most(growth * system.matrix.data.nbytes) * is_large(system, None)
    return Spares(make, tuning.PETSC_SPARE_COST, most)


def _most(size: int) -> int:
    return int(np.clip(tuning.KEPT_BYTES // size, 1, tuning.MAX_ANCHORS)) * (
        size <= tuning.MAX_KEPT_BYTES
    )
