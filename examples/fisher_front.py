"""A nonlinear time loop: a population that spreads and grows, and its rates from two counts.

    ∂u/∂t = diffusivity Δu + growth u (1 - u)   in the unit square, with closed sides.

The solver is plain DOLFINx. It yields its Function after each implicit Euler step.
"""

from collections.abc import Iterator

import rom.fenics  # before DOLFINx, whose libraries it may have to load

# isort: split
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI

habitat = mesh.create_unit_square(MPI.COMM_SELF, 14, 14)
V = fem.functionspace(habitat, ("Lagrange", 1))
u, old, v = fem.Function(V, name="population"), fem.Function(V), ufl.TestFunction(V)
diffusivity, growth = fem.Constant(habitat, 0.02), fem.Constant(habitat, 3.0)
dt = 0.1
times = dt * np.arange(1, 16)

F = ((u - old) / dt - growth * u * (1 - u)) * v * ufl.dx
F += diffusivity * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx
options = {"pc_type": "lu", "snes_rtol": 1e-10, "snes_error_if_not_converged": True}
step = NonlinearProblem(F, u, petsc_options=options, petsc_options_prefix="fisher")


def solve(mu: np.ndarray) -> Iterator[fem.Function]:
    """The population at each of the times, from a colony in one corner."""
    diffusivity.value, growth.value = mu
    u.interpolate(lambda x: np.exp(-20 * (x[0] ** 2 + x[1] ** 2)))
    for _ in times:
        old.x.array[:] = u.x.array
        step.solve()
        yield u


problem = rom.Problem(
    solve, {"diffusivity": (0.01, 0.05), "growth": (2, 4)}, norm="L2", times=times
)
model = rom.build(problem, tol=1e-3)
print(model)

truth = [0.03, 2.7]
model.plot(truth).savefig("front.png")
model.animate(truth, frames=5).save("front.gif")
model.export("front.pvd", truth)  # for ParaView, with the real times

total = model.output(v * ufl.dx).at(1.25)
print(f"\nThe population at t = 1.25 is {total.mean()[0]:.3f} ± {np.sqrt(total.variance()[0]):.3f}")
print(total.sobol())

# Two sites are counted at every step. The counts come from the true solver here, with noise.
places = [(0.5, 0.0), (0.5, 0.5)]
dofs = [np.linalg.norm(V.tabulate_dof_coordinates()[:, :2] - x, axis=1).argmin() for x in places]
counts = problem.solve(truth)[:, dofs] + np.random.default_rng(0).normal(0, 0.002, (len(times), 2))
fit = model.output(points=places).calibrate(counts, noise=0.002)
print(f"\n{fit}")
assert np.allclose(fit.parameters, truth, rtol=0.05)
