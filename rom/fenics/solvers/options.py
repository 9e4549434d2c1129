"""The user's PETSc options, sorted into those of the linear and of the nonlinear solver."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rom.arguments import tolerance, whole_number
from rom.errors import InputError, RomWarning
from rom.fenics.solvers import tuning


@dataclass(frozen=True)
class SolverOptions:
    """The relative accuracy, the most Newton steps, the options for PETSc's KSP, and the ramp."""

    rtol: float
    max_steps: int
    linear: dict[str, Any]
    ramp: dict[str, float]


def solver_options(rtol: float, petsc_options: Any, ramp: dict[str, float]) -> SolverOptions:
    """Check the options, and translate those meant for SNES."""
    rtol = tolerance("rtol", rtol)
    if not isinstance(petsc_options, Mapping | None):
        raise InputError("petsc_options must be a mapping, such as {'ksp_type': 'cg'}.")
    given = {str(name).lstrip("-"): value for name, value in (petsc_options or {}).items()}
    if given.get("snes_type", "newtonls") not in ("newtonls", "ksponly"):
        warnings.warn(
            f"snes_type={given['snes_type']!r} is ignored: the solver is a damped Newton method. "
            "To use another, wrap your own solve in rom.Problem.",
            RomWarning,
            stacklevel=3,
        )
    try:
        asked = float(given.get("snes_rtol", rtol))
        steps = int(given.get("snes_max_it", tuning.MAX_NEWTON_STEPS))
    except (TypeError, ValueError):
        raise InputError("snes_rtol and snes_max_it in petsc_options must be numbers.") from None
    rtol = min(rtol, max(asked, tuning.MIN_SNES_RTOL))
    linear = {name: value for name, value in given.items() if not name.startswith("snes_")}
    linear.pop("ksp_error_if_not_converged", None)  # a failure always raises
    return SolverOptions(rtol, whole_number("snes_max_it", steps), linear, ramp)
