"""DOLFINx problems as input to the engine. This package alone needs DOLFINx."""

from importlib import import_module
from importlib.util import find_spec

from rom.errors import RomError
from rom.problem.dolfinx_internals import check_version

try:
    if find_spec("dolfinx_solver"):  # this wheel must load MPI before DOLFINx and PETSc do
        import_module("dolfinx_solver")
    import_module("dolfinx")
except ImportError as error:
    raise RomError(
        f"This needs DOLFINx 0.11, which could not be imported ({error}). Install the 'fenics' "
        "extra (pip install '.[fenics]' in the source folder; Linux, Python 3.12 or newer), or use "
        "DOLFINx from conda or Spack."
    ) from error
else:
    check_version()

from rom.fenics.forms.norms import gram_matrix
from rom.fenics.variational import VariationalProblem

__all__ = ["VariationalProblem", "gram_matrix"]
