"""Reduced-order models of parametric PDEs by cross approximation in the PDE's inner product."""

from rom.errors import InputError, RomError, RomWarning, SolveError
from rom.problem.parameters import Parameter
from rom.problem.problem import Problem

__all__ = ["InputError", "Parameter", "Problem", "RomError", "RomWarning", "SolveError"]
