"""A saved model fills a space whose mesh is spread over real MPI ranks."""

import subprocess
import sys

from field_models import fem, interpolated, linear_model, shuffled, unit_mesh
from sampled import MPIEXEC

SCRIPT = """
import rom.fenics
import numpy as np, ufl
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
"""


def test_functions_and_forms_on_two_ranks(tmp_path):
    V = fem.functionspace(shuffled(unit_mesh("triangle", 6)), ("N1curl", 2))
    constant = interpolated(V, lambda x: [x[1], 0 * x[0]])
    slope = interpolated(V, lambda x: [0 * x[0], x[0]])
    linear_model(V, constant, slope).save(tmp_path / "m.rom")
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [MPIEXEC, "-n", "2", sys.executable, "-m", "mpi4py", "script.py"]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=120)
