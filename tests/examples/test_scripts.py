"""Plain DOLFINx scripts get a model from a few more lines, and it agrees with their own solver."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import qmc

import rom.fenics  # loads DOLFINx

# isort: split
import ufl
from dolfinx import fem

SCRIPTS = sorted((Path(__file__).parents[2] / "examples" / "scripts").glob("*.py"))
IN_L2 = {"concentration", "potential", "pressure", "flux", "head"}
POINTS = 32


def functions(result):
    """The script's own Functions by name, each in a space of its own."""
    if not isinstance(result, dict):
        result = {u.name: u for u in (result if isinstance(result, list | tuple) else [result])}
    return {name: u.collapse() if u.function_space.component() else u for name, u in result.items()}


class Norm:
    """Squared norms by assembly, on the mesh as it lies at the moment."""

    def __init__(self, name, V):
        self._u = u = fem.Function(V)
        integrand = ufl.inner(u, u) + (0 if name in IN_L2 else ufl.inner(ufl.grad(u), ufl.grad(u)))
        self._form = fem.form(integrand * ufl.dx(degree=4))

    def __call__(self, dofs):
        self._u.x.array[:] = dofs
        return fem.assemble_scalar(self._form)


def field_errors(model, solve):
    """For each field, the error against `solve` at random points and over all times."""
    unit = qmc.Sobol(len(model.parameters), seed=0).random(POINTS)
    norms, sums = {}, {}
    for mu in model.parameters.from_unit(unit):
        predicted = {}
        for step, result in enumerate([solve(mu)] if model.times is None else solve(mu)):
            for name, u in functions(result).items():
                norms[name] = norms.get(name) or Norm(name, u.function_space)
                if name not in predicted:
                    predicted[name] = np.atleast_2d(model.field(name)(mu))
                squares = [norms[name](v) for v in (predicted[name][step] - u.x.array, u.x.array)]
                sums[name] = sums.get(name, 0) + np.array(squares)
    return {name: np.sqrt(miss / size) for name, (miss, size) in sums.items()}


@pytest.mark.filterwarnings("error::rom.RomWarning")
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_a_script(script):
    lines = script.read_text("utf-8").splitlines()
    plain = [line for line in lines if not line.endswith("# +")]
    assert len(lines) - len(plain) <= 6
    assert not any(word in line for line in plain for word in ("rom.", "ranges", "model"))

    names = runpy.run_path(str(script))
    model = names["model"]
    assert isinstance(model, rom.Model)
    errors = field_errors(model, names["solve"])
    print(f"{len(lines) - len(plain)} lines,", *(f"{k} {e:.1e}" for k, e in errors.items()))
    assert set(errors) == set(model.report.fields) - {"mesh coordinates"}
    assert max(errors.values()) < model.report.tol == 1e-3
