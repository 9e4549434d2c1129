"""A pulse of heat in a stirred fluid: a transient convection–diffusion problem.

With the mesh's bounding box scaled to the unit square, the flow is one vortex,

    b = (sin πx cos πy, -cos πx sin πy),

and the source f is a Gaussian of width 0.1 at (0.3, 0.3). Strong form, from u = 0 at t = 0:

    ∂u/∂t + speed b·∇u - diffusivity Δu = f exp(-t / duration)  in Ω,      u = 0  on ∂Ω.

Weak form of a Crank–Nicolson step from u₀, with ū = (u + u₀) / 2 and t at the step's middle:

    (u - u₀, v) / Δt + speed (b·∇ū, v) + diffusivity (∇ū, ∇v) = exp(-t / duration) (f, v).
"""

from collections.abc import Iterator

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from dolfinx.mesh import Mesh
from ufl import cos, dot, grad, inner, pi, sin

import rom
from problems import checks
from problems.boundary import boundary_facets, fixed
from rom.fenics import VariationalProblem

_FLUID = {"diffusivity": (0.01, 0.1), "speed": (0.0, 2.0)}


class HeatPulse(rom.Problem):
    """The temperature for 0 < t ≤ 1 in the L² norm, by `diffusivity`, `speed` and `duration`.

    Args:
        mesh: Any 2D mesh with a boundary.
        steps: The number of time steps. The model has the time at the end of each.
        degree: The degree of the elements.
    """

    def __init__(self, mesh: Mesh, *, steps: int = 40, degree: int = 1) -> None:
        mesh = checks.domain(mesh, "The heat pulse", dimensions=[2])
        steps = checks.count("steps", steps, most=1_000_000)
        V = fem.functionspace(mesh, ("Lagrange", checks.count("degree", degree, most=10)))
        times = np.arange(1, steps + 1) / steps
        ranges = {**_FLUID, "duration": (0.1, 1.0)}
        super().__init__(_Step(V, steps).march, ranges, norm="L2", times=times)


class _Step(VariationalProblem):
    """One time step, in which the source has a given strength."""

    def __init__(self, V: fem.FunctionSpace, steps: int) -> None:
        low, high = checks.extent(V.mesh)
        x, y = ((ufl.SpatialCoordinate(V.mesh)[k] - low[k]) / (high - low)[k] for k in range(2))
        b = ufl.as_vector([sin(pi * x) * cos(pi * y), -cos(pi * x) * sin(pi * y)])
        f = ufl.exp(-((x - 0.3) ** 2 + (y - 0.3) ** 2) / (2 * 0.1**2))

        u, v, old = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
        ranges = {**_FLUID, "strength": (0.0, 1.0)}
        constants = {name: fem.Constant(V.mesh, default_scalar_type(1)) for name in ranges}
        diffusivity, speed, strength = constants.values()
        rate, mean = fem.Constant(V.mesh, default_scalar_type(steps)), (u + old) / 2
        F = (
            inner(rate * (u - old) + speed * dot(b, grad(mean)) - strength * f, v)
            + diffusivity * inner(grad(mean), grad(v))
        ) * ufl.dx(degree=2 * V.ufl_element().degree + 2)

        new = fem.Function(V, name="temperature")
        bcs = [fixed(V, boundary_facets(V.mesh), 0.0)]
        super().__init__(F, new, bcs=bcs, parameters=ranges, constants=constants)
        self.old, self.new, self.steps = old, new, steps

    def march(self, mu: np.ndarray) -> Iterator[fem.Function]:
        """Yield the temperature after each step."""
        diffusivity, speed, duration = mu
        self.old.x.array[:] = 0
        for middle in (np.arange(self.steps) + 0.5) / self.steps:
            self.solve([diffusivity, speed, np.exp(-middle / duration)])
            self.old.x.array[:] = self.new.x.array
            yield self.new
