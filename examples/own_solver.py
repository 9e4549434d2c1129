"""A solver that is not FEniCS: a boundary layer by finite differences, with SciPy alone.

    -diffusion u'' + velocity u' = 1   on (0, 1),      u(0) = u(1) = 0.

The engine needs only a function from parameter values to a vector.
"""

import numpy as np
from scipy import linalg, sparse

import rom

N = 2000
h = 1 / (N + 1)
x = h * np.arange(1, N + 1)


def solve(mu: np.ndarray) -> np.ndarray:
    """The values at the inner grid points, by central differences."""
    diffusion, velocity = mu
    stencil = diffusion / h**2 * np.array([-1, 2, -1]) + velocity / (2 * h) * np.array([1, 0, -1])
    return linalg.solve_banded((1, 1), np.outer(stencil, np.ones(N)), np.ones(N))


problem = rom.Problem(
    solve,
    {"diffusion": rom.Parameter(0.01, 1, scale="log"), "velocity": (0.5, 2)},
    gram=h * sparse.identity(N),  # errors are measured in L2(0, 1)
)
model = rom.build(problem, tol=1e-4)
print(model, model.sobol(), sep="\n\n")
model.plot(diffusion=0.02, velocity=1).savefig("layer.png")

exact = x - np.expm1(x / 0.02) / np.expm1(1 / 0.02)
error = np.linalg.norm(model(diffusion=0.02, velocity=1) - exact) / np.linalg.norm(exact)
print(f"\nError against the closed form: {error:.1e}")
assert error < 1e-3
