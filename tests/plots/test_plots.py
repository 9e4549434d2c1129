"""Plots show the model's numbers, and need no display."""

import dataclasses
import os
import subprocess
import sys

import numpy as np
import pytest
from basix.ufl import element, mixed_element
from field_models import fem, interpolated, linear_model, mapped, ring, shuffled, unit_mesh
from separable_models import interpolant, legendre_factor, model_of
from synthetic_models import exact, quadratic

import rom

pytestmark = pytest.mark.filterwarnings("error")


def drawn(figure):
    """The figure's axes, once it has been rendered as a notebook would."""
    assert figure._repr_png_().startswith(b"\x89PNG")
    return figure.axes


def colour_range(axes):
    return axes.child_axes[0].get_ylim()


def field(domain, family, *expressions, names=None):
    V = fem.functionspace(domain, family)
    dofs = interpolated(V, *expressions)
    return linear_model(V, 0 * dofs, dofs, names)


def test_a_mixed_field_has_a_panel_for_each_part():
    parts = [element("P", "triangle", 2, shape=(2,)), element("P", "triangle", 1)]
    model = field(
        shuffled(ring()),
        mixed_element(parts),
        lambda x: [-x[1], x[0]],
        lambda x: 3 + 0 * x[0],
        names=["velocity", "$p"],
    )
    figure = model.plot(a=2)
    velocity, pressure = drawn(figure)
    assert (velocity.get_title(), pressure.get_title()) == ("|velocity|", r"\$p")
    assert figure.get_suptitle().split() == ["a", "=", "2"]
    assert colour_range(velocity) == pytest.approx((2, 4), rel=1e-3)
    assert np.mean(colour_range(pressure)) == pytest.approx(6)
    for line in velocity.collections[1].get_segments():  # streamlines are circles
        assert np.ptp(np.linalg.norm(line, axis=1)) < 0.02
    (spread,) = drawn(model.plot("std", field="velocity"))
    assert colour_range(spread) == pytest.approx(np.array([1, 2]) / 3**0.5, rel=1e-3)
    with pytest.raises(rom.InputError, match="no field 'u'"):
        model.plot(field="u")
    with pytest.raises(rom.InputError, match="NaN"):
        model.plot(np.nan * model(1))


@pytest.mark.parametrize(
    ("cell", "mapping"),
    [
        ("quadrilateral", lambda x, y, z: (x, 0.1 * y)),
        ("tetrahedron", lambda x, y, z: (x, y, z)),
        ("hexahedron", lambda x, y, z: (x, y, z)),
        ("prism", lambda x, y, z: (x, y, z)),
        ("triangle", lambda x, y, z: (x, y, z)),
        ("interval", lambda x, y, z: (x, x**2)),
        ("interval", lambda x, y, z: (x, x**2, x**3)),
    ],
)
def test_every_kind_of_mesh(cell, mapping):
    model = field(mapped(unit_mesh(cell, 2), mapping, 1), ("P", 1), lambda x: 1 + x[0])
    assert colour_range(drawn(model.plot())[0]) == pytest.approx((1, 2))


def test_a_solid_is_cut_open_if_its_surface_shows_nothing():
    model = field(unit_mesh("hexahedron", 2), ("P", 2), lambda x: np.prod(4 * x * (1 - x), axis=0))
    assert colour_range(drawn(model.plot())[0]) == pytest.approx((0, 1), abs=1e-12)


def test_a_complex_field_on_a_line():
    V = fem.functionspace(shuffled(unit_mesh("interval")), ("P", 2))
    x = V.tabulate_dof_coordinates()[:, 0]
    real, imaginary = drawn(linear_model(V, x**2, 1j * x).plot(2))
    x, y = np.concatenate(real.collections[0].get_segments()).T
    np.testing.assert_allclose(y, x**2, atol=1e-13)
    x, y = np.concatenate(imaginary.collections[0].get_segments()).T
    np.testing.assert_allclose(y, 2 * x, atol=1e-13)


def test_a_model_without_a_mesh_is_a_plain_vector():
    (axes,) = drawn(quadratic().plot())
    np.testing.assert_allclose(axes.lines[0].get_ydata(), exact(1, 10), atol=1e-13)


def test_convergence():
    model = quadratic()
    estimate, bound, tolerance = drawn(rom.plots.convergence(model))[0].lines
    assert estimate.get_xydata()[:2].tolist() == [[1, 0.5], [3, 2e-4]]
    assert bound.get_ydata()[0] == 5e-4 and tolerance.get_ydata()[0] == 1e-3
    flawless = dataclasses.replace(model.report, error=0.0, error_bound=0.0, history=())
    assert drawn(rom.plots.convergence(quadratic(report=flawless)))[0].get_yscale() == "linear"
    with pytest.raises(rom.InputError, match="not measured"):
        rom.plots.convergence(model.output(np.ones(4)))
    with pytest.raises(rom.InputError, match="Expected a Model"):
        rom.plots.convergence("flow.rom")


def test_samples():
    model = quadratic()
    axes, _ = drawn(rom.plots.samples(model))
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_yscale()) == ("a", "κ", "log")
    np.testing.assert_allclose(axes.collections[0].get_offsets()[::-1], model.samples)
    assert drawn(rom.plots.samples(interpolant(np.exp, {"k": (0, 1)})))[0].get_ylabel() == "solve"


def test_samples_of_many_parameters_show_the_busiest():
    model = model_of([legendre_factor(r) for r in (1, 3, 1, 3, 3, 3, 3)], [[0] * 7], [[1.0]])
    panels = drawn(rom.plots.samples(model))[:-1]
    labels = {label for axes in panels for label in (axes.get_xlabel(), axes.get_ylabel())}
    assert len(panels) == 10 and labels == {"", "p1", "p3", "p4", "p5", "p6"}


def test_sobol():
    model = quadratic()
    total, first = drawn(rom.plots.sobol(model))[0].containers
    np.testing.assert_allclose(total.datavalues, model.sobol().total)
    np.testing.assert_allclose(first.datavalues, model.sobol().first)


def test_matplotlib_loads_late_and_no_backend_is_needed(tmp_path):
    quadratic().save(tmp_path / "m.rom")
    script = """
import sys, rom
model = rom.load("m.rom")
model.output([1, 1, 1, 1]).sobol()
assert "matplotlib" not in sys.modules
model.plot().savefig("m.png")
assert not {"matplotlib.pyplot", "dolfinx", "ufl"} & set(sys.modules)
"""
    environment = os.environ | {"MPLBACKEND": "TkAgg", "DISPLAY": ""}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "m.png").stat().st_size > 1000
