"""Functions and outputs on a mesh that is spread over real MPI ranks."""

import subprocess
import sys

from field_models import fem, interpolated, linear_model, shuffled, unit_mesh
from sampled import MPIEXEC

SCRIPT = """
import rom.fenics
import numpy as np, pytest, ufl
from dolfinx import fem, mesh
from mpi4py import MPI

model = rom.load("m.rom")
domain = mesh.create_unit_square(MPI.COMM_WORLD, 6, 6)
assert domain.comm.size == 2
for element in [("N1curl", 2), ("P", 2, (2,))]:
    V = fem.functionspace(domain, element)
    expected = fem.Function(V)
    expected.interpolate(lambda x: [x[1], 2 * x[0]])
    np.testing.assert_allclose(model.function(2, space=V).x.array, expected.x.array, atol=1e-12)
    np.testing.assert_allclose(model.output(ufl.TestFunction(V)[1] * ufl.dx)(2), [1])

u = fem.Function(fem.functionspace(domain, ("P", 1)))
rest = domain.geometry.x.copy()

def solve(mu):
    domain.geometry.x[:, 0] = mu[0] * rest[:, 0]
    u.interpolate(lambda x: x[0])
    return u

model, lengths = rom.build(rom.Problem(solve, {"length": (1, 2)})), np.array([[1.1], [1.9]])
top = lambda dofs, mu: domain.comm.allreduce(u.x.array.min(), MPI.MIN) + dofs.max()
outputs = model.output([u**2 * ufl.dx, top], u=u)
np.testing.assert_allclose(outputs(lengths), lengths ** [3, 1] / [3, 1], rtol=3e-3)
for function, message in [
    (lambda dofs, mu: domain.comm.rank, "other values on each rank"),
    (lambda dofs, mu: 1 / (1 - domain.comm.rank), "ZeroDivisionError"),
]:
    with pytest.raises(rom.InputError, match=message):
        model.output(function, u=u)
"""


def test_functions_and_forms_on_two_ranks(tmp_path):
    V = fem.functionspace(shuffled(unit_mesh("triangle", 6)), ("N1curl", 2))
    constant = interpolated(V, lambda x: [x[1], 0 * x[0]])
    slope = interpolated(V, lambda x: [0 * x[0], x[0]])
    linear_model(V, constant, slope).save(tmp_path / "m.rom")
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [MPIEXEC, "-n", "2", sys.executable, "-m", "mpi4py", "script.py"]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=120)
