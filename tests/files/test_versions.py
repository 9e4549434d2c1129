"""Files of each released format must load for ever, so those in data/ are never written again."""

import re
from pathlib import Path

import numpy as np
import pytest
from synthetic_models import REPORT, exact

import rom

DATA = Path(__file__).with_name("data")


def test_version_1():
    model = rom.load(DATA / "plain-v1.rom")
    np.testing.assert_allclose(model(a=1.5, κ=30), exact(1.5, 30))
    assert str(model.report) == str(REPORT)
    assert model.report.history == REPORT.history


def test_version_1_with_a_mesh():
    """The file holds the velocity (a x², b x y) and the pressure a b y + 1, on Taylor–Hood."""
    model = rom.load(DATA / "mesh-v1.rom")
    a, b, x, y = 0.3, 1.6, 0.25, -0.7
    velocity = model.output(points=[[x, y]], field="velocity")([a, b])
    np.testing.assert_allclose(velocity, [a * x**2, b * x * y], rtol=1e-6)
    pressure = model.function([a, b]).sub(1).collapse()
    ys = pressure.function_space.tabulate_dof_coordinates()[:, 1]
    np.testing.assert_allclose(pressure.x.array, a * b * ys + 1, rtol=1e-6)


def test_version_2():
    """On the rectangle a × 1, the file holds T = b (x + t y) in P1, and the array [[a t, b]]."""
    model, (a, b, t) = rom.load(DATA / "transient-v2.rom"), (1.3, 0.6, 0.5)
    np.testing.assert_array_equal(model.times, [0, 0.5, 2])
    np.testing.assert_allclose(model.field("gauges")([a, b])[1], [[a * t, b]], rtol=1e-4)
    T = model.at(t).function([a, b])["T"]
    x, y, _ = T.function_space.tabulate_dof_coordinates().T
    assert x.max() == pytest.approx(a, rel=1e-4)
    np.testing.assert_allclose(T.x.array, b * (x + t * y), atol=1e-4)


def test_version_3():
    """The file holds (k n, z + 1) for tin and (k n, z) for oak, which is three times as likely."""
    model = rom.load(DATA / "uncertain-v3.rom")
    np.testing.assert_allclose(model(k=1.5, z=-2, n=5, material="tin"), [7.5, -1], rtol=1e-4)
    np.testing.assert_allclose(model.mean(), [np.exp(0.3**2 / 2) * 8 / 3, 0.25], rtol=1e-4)
    assert model.variance()[1] == pytest.approx(1 + 3 / 16, rel=1e-4)
    assert re.search(r"worst point .*n=[125], material=(tin|oak)\)", str(model))


def test_version_3_with_failures():
    """The file holds (a + b, a b), from a solver that fails where a + b > 1."""
    model = rom.load(DATA / "failures-v3.rom")
    np.testing.assert_allclose(model(a=0.2, b=0.3), [0.5, 0.06], rtol=1e-3)
    assert model.report.failed_share == pytest.approx(0.5, abs=0.05)
    with pytest.warns(rom.RomWarning, match="fail"):
        model(a=0.8, b=0.7)
    with pytest.warns(rom.RomWarning):  # over the whole box they would be 1 and 1 / 4
        np.testing.assert_allclose(model.mean(), [2 / 3, 1 / 12], rtol=0.1)


def test_the_manual_s_reader_is_right():
    page = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
    names = {}
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[-1], names)
    for point in [(0, 1), (0.2, 7), (2, 100)]:
        values = names["evaluate"](DATA / "plain-v1.rom", point)
        np.testing.assert_allclose(values, exact(*point), atol=1e-14)
    values = names["evaluate"](DATA / "uncertain-v3.rom", (1.5, -2, 5, "tin"))
    np.testing.assert_allclose(values, [7.5, -1], rtol=1e-4)
    transient, point = DATA / "transient-v2.rom", (1.3, 0.6)
    np.testing.assert_allclose(
        names["evaluate"](transient, point), rom.load(transient)(point), 0, 1e-12
    )
