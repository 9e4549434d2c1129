"""Diffusion with a coefficient that is a series of ever smaller and finer waves.

Strong form, with parameters yⱼ in [-1, 1]:

    -div(a ∇u) = 1  in Ω,      u = 0  on ∂Ω,      a = 1 + c Σ yⱼ j^(-decay) ψⱼ.

The ψⱼ are the products of cosines on the mesh's bounding box, in the order of their frequencies.
Weak form:

    (a ∇u, ∇v) = (1, v).
"""

import itertools
import math
from typing import Any

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from dolfinx.mesh import Mesh
from ufl import dx, grad, inner

import rom
from problems import checks
from problems.boundary import boundary_facets, fixed
from rom.fenics import VariationalProblem


class DiffusionExpansion(VariationalProblem):
    """The solution u, in the H¹ norm, as a function of the weights `y1`, `y2`, ...

    Args:
        mesh: A mesh of a domain in 1D, 2D or 3D.
        terms: The number of waves, and of parameters.
        decay: The power at which the waves' heights fall.
        amplitude: The sum of their heights, which sets c. Below 1, so that a stays positive.
        degree: The degree of the elements. The coefficient is interpolated at one degree less.
        rtol: The relative accuracy of a solve.
    """

    def __init__(
        self,
        mesh: Mesh,
        terms: int = 20,
        *,
        decay: float = 2.0,
        amplitude: float = 0.9,
        degree: int = 1,
        rtol: float = 1e-8,
    ) -> None:
        mesh = checks.domain(mesh, "The diffusion expansion", dimensions=(1, 2, 3))
        terms = checks.count("terms", terms, most=1000)
        degree = checks.count("degree", degree, most=10)
        if checks.positive("amplitude", amplitude) >= 1:
            raise rom.InputError(
                f"amplitude must be below 1, or the coefficient may vanish; got {amplitude!r}."
            )
        heights = np.arange(1, terms + 1) ** -checks.positive("decay", decay)
        heights *= amplitude / heights.sum()

        V = fem.functionspace(mesh, ("Lagrange", degree))
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        y = fem.Constant(mesh, np.zeros(terms, default_scalar_type))
        a = fem.Function(fem.functionspace(mesh, ("DG", degree - 1)))
        waves = [float(h) * psi for h, psi in zip(heights, _cosines(mesh, terms), strict=True)]

        super().__init__(
            a * inner(grad(u), grad(v)) * dx == inner(1, v) * dx,
            fem.Function(V),
            bcs=[fixed(V, boundary_facets(mesh), 0.0)],
            parameters={f"y{j + 1}": (-1, 1) for j in range(terms)},
            constants={f"y{j + 1}": y[j] for j in range(terms)},
            interpolate={a: 1 + ufl.dot(y, ufl.as_vector(waves))},
            rtol=rtol,
        )


def _cosines(mesh: Mesh, count: int) -> list[Any]:
    """The `count` slowest products of cosines, apart from the constant."""
    low, high = checks.extent(mesh)
    x = ufl.SpatialCoordinate(mesh)
    angles = [math.pi * (x[i] - float(low[i])) / float(high[i] - low[i]) for i in range(len(low))]
    candidates = itertools.product(range(2 * math.ceil(count ** (1 / len(x))) + 1), repeat=len(x))
    slowest = sorted(candidates, key=lambda k: (np.dot(k, k), k[::-1]))[1 : count + 1]
    return [math.prod(ufl.cos(n * t) for n, t in zip(k, angles, strict=True) if n) for k in slowest]
