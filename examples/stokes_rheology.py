"""Recover the viscosity law ν = ν₀ + α ‖∇u‖^β of a fluid from noisy velocity probes.

The measurements come from a direct solve, and not from the model. The pressure drop γ is known:
velocities alone can hardly tell a thicker fluid from a weaker push.
"""

import numpy as np

import meshes
import rom
from problems import NonlinearStokes

# isort: split
from dolfinx import geometry

mesh = meshes.dolphin()
problem = NonlinearStokes(mesh)
model = rom.build(problem, tol=1e-3)
print(model)

# Two rakes of probes, across the gaps below and above the dolphin.
points = np.array([(0.38, y, 0) for y in np.r_[0.02:0.24:12j, 0.79:0.98:12j]])
sensors = model.output(points=points, field="velocity")

# The experiment.
truth = np.array([0.3, 0.6, 3.0])
velocity = problem.function(problem.solve(truth)).sub(0).collapse()
near = geometry.compute_collisions_points(geometry.bb_tree(mesh, 2), points)
cells = geometry.compute_colliding_cells(mesh, near, points)
exact = velocity.eval(points, cells.array[cells.offsets[:-1]]).real.ravel()
noise = 0.005 * abs(exact).max()
measured = exact + np.random.default_rng(0).normal(0, noise, exact.shape)

fit = sensors.calibrate(measured, noise=noise, fixed={"gamma": 3.0})
print(f"\nFrom alpha = {truth[0]} and beta = {truth[1]}, with 0.5% noise:\n{fit}")
model.plot(fit.parameters).savefig("stokes.png")
assert not fit.undetermined
assert abs(fit.parameters - truth).max() < 0.1
