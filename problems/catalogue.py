"""The built-in problems as the command line sees them: every option has a default.

`mesh` takes a DOLFINx mesh or the result of `meshes.read`. It excludes `n` and `refinements`,
which size the problem's own mesh. `comm` distributes that one over MPI ranks.
"""

from typing import Any, Literal

import meshes
from problems import DiffusionExpansion, HeatPulse, MongeAmpere, NonlinearStokes, ThermalBlock
from rom import InputError, Parameter

__all__ = ["diffusion_expansion", "heat_pulse", "monge_ampere", "stokes", "thermal_block"]


def monge_ampere(
    *,
    mesh: Any = None,
    comm: Any = None,
    n: int = 25,
    boundary: Literal["normal", "clamped"] = "normal",
    epsilon: float = 0.01,
    quadrature: int = 12,
    rtol: float = 1e-8,
) -> MongeAmpere:
    """The Monge–Ampère equation with a moving source (3 parameters)."""
    mesh = meshes.square(n, comm=comm) if mesh is None else _alone(mesh, "n", n != 25)
    return MongeAmpere(mesh, boundary=boundary, epsilon=epsilon, quadrature=quadrature, rtol=rtol)


def stokes(
    *,
    mesh: Any = None,
    comm: Any = None,
    refinements: int = 0,
    law: Literal["norm", "squared-norm"] = "norm",
    nu0: float = 0.01,
    quadrature: int = 4,
    rtol: float = 1e-8,
) -> NonlinearStokes:
    """Flow of a shear-thickening fluid around a dolphin (3 parameters)."""
    own = mesh is None
    mesh = (
        meshes.dolphin(refinements, comm=comm)
        if own
        else _alone(mesh, "refinements", refinements != 0)
    )
    return NonlinearStokes(mesh, law=law, nu0=nu0, quadrature=quadrature, rtol=rtol)


def thermal_block(
    *,
    mesh: Any = None,
    comm: Any = None,
    n: int = 30,
    blocks: Any = None,
    low: float = 0.1,
    high: float = 1.0,
    scale: Literal["linear", "log"] = "linear",
    degree: int = 1,
    rtol: float = 1e-8,
) -> ThermalBlock:
    """Heat conduction through 3 × 3 blocks, or a mesh's tagged regions (a parameter each)."""
    if blocks is None:
        tags = getattr(mesh, "cell_tags", None)
        blocks = tags if tags is not None and len(_tag_values(mesh)) > 1 else (3, 3)
    mesh = meshes.square(n, comm=comm) if mesh is None else _alone(mesh, "n", n != 30)
    conductivity = Parameter(low, high, scale)
    return ThermalBlock(mesh, blocks, conductivity=conductivity, degree=degree, rtol=rtol)


def diffusion_expansion(
    *,
    mesh: Any = None,
    comm: Any = None,
    n: int = 30,
    terms: int = 20,
    decay: float = 2.0,
    amplitude: float = 0.9,
    degree: int = 1,
    rtol: float = 1e-8,
) -> DiffusionExpansion:
    """Diffusion with a coefficient that is a series of decaying terms (20 parameters)."""
    mesh = meshes.square(n, comm=comm) if mesh is None else _alone(mesh, "n", n != 30)
    return DiffusionExpansion(
        mesh, terms, decay=decay, amplitude=amplitude, degree=degree, rtol=rtol
    )


def heat_pulse(
    *, mesh: Any = None, comm: Any = None, n: int = 24, steps: int = 40, degree: int = 1
) -> HeatPulse:
    """A pulse of heat in a stirred fluid, over time (3 parameters)."""
    mesh = meshes.square(n, comm=comm) if mesh is None else _alone(mesh, "n", n != 24)
    return HeatPulse(mesh, steps=steps, degree=degree)


def _tag_values(read: Any) -> set[int]:
    return set().union(*read.mesh.comm.allgather(set(read.cell_tags.values)))


def _alone(mesh: Any, size: str, given: bool) -> Any:
    if given:
        raise InputError(f"{size} sizes the built-in mesh. Give either {size} or a mesh, not both.")
    return mesh
