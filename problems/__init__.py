"""Built-in problems, one PDE a file, written with the public API of `rom` alone."""

import rom.fenics  # noqa: F401  (loads DOLFINx in the order it needs, or says how to get it)

# isort: split
from problems.diffusion_expansion import DiffusionExpansion
from problems.heat_pulse import HeatPulse
from problems.monge_ampere import MongeAmpere
from problems.stokes import NonlinearStokes
from problems.thermal_block import ThermalBlock

__all__ = ["DiffusionExpansion", "HeatPulse", "MongeAmpere", "NonlinearStokes", "ThermalBlock"]
