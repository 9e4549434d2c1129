"""Pictures of arrays, of histories and of deformed shapes show the right numbers, legibly."""

import itertools

import numpy as np
import pytest
from field_models import fem, interpolated, linear_model, mapped, unit_mesh
from PIL import Image
from shown_models import TIMES, function_on, model_of, moving_plate

import rom

pytestmark = pytest.mark.filterwarnings("error")

X = np.linspace(0, 1, 30)
GRID = np.outer(X[:5], 1 + X[:7])
CUBE = np.arange(120.0).reshape(6, 4, 5)


def colour_range(axes):
    return axes.child_axes[0].get_ylim()


def corners(collection):
    points = np.concatenate(collection.get_segments())
    return np.array([points.min(axis=0), points.max(axis=0)])


def box(cell, *sides):
    return mapped(
        unit_mesh(cell, 1), lambda *x: np.multiply(x[: len(sides)], np.c_[list(sides)]), 1
    )


def sagging(domain, size=1e-3):
    """A displacement whose last component is -a size x / 4."""
    dim = domain.geometry.dim
    V = fem.functionspace(domain, ("P", 1, (dim,)))
    dofs = interpolated(V, lambda x: np.outer(np.eye(dim)[-1], -size * x[0] / 4))
    return linear_model(V, 0 * dofs, dofs, "d")


@pytest.fixture(scope="module")
def arrays():
    def state(a, t):
        return {"grid": a * t * GRID, "row": a * X + t, "probes": [a * t, 1], "cube": a + CUBE}

    return model_of(state, TIMES)


def test_arrays_of_any_shape(arrays):
    grid, row, _, cube = arrays.at(1).plot(2).axes
    assert [axes.get_title() for axes in (grid, row, cube)] == ["grid", "row", "cube[:, 2, :]"]
    np.testing.assert_allclose(grid.images[0].get_array(), 2 * GRID, atol=1e-5)
    np.testing.assert_allclose(row.lines[0].get_ydata(), 2 * X + 1, atol=1e-5)
    np.testing.assert_allclose(cube.images[0].get_array(), 2 + CUBE[:, 2], atol=1e-4)
    (own,) = arrays.at(1).field("grid").plot(-GRID).axes
    assert own.get_title() == "grid"
    np.testing.assert_array_equal(own.images[0].get_array(), -GRID)


def test_arrays_over_time(arrays):
    (curves,) = arrays.plot("std", field="probes").axes
    np.testing.assert_allclose(curves.lines[0].get_xydata().T, [TIMES, TIMES / 12**0.5], atol=1e-5)
    (image,) = arrays.plot(2, field="row").axes
    assert (image.get_title(), image.get_ylim()) == ("row", (0, 2))
    np.testing.assert_allclose(
        image.collections[0].get_array()[::2], 2 * X + TIMES[:, None], 0, 1e-5
    )


def test_a_field_on_a_line_over_time_is_one_image():
    T = function_on(unit_mesh("interval"), ("P", 1), "T")
    model = model_of(lambda a, t: T.interpolate(lambda x: a * t * x[0]) or T, TIMES, "deform")
    (axes,) = model.plot(deform=2, field="u").axes  # the parameter wins over the option
    x = axes.collections[0].get_coordinates()[0, :, 0]
    wanted = 2 * np.outer(TIMES, (x[1:] + x[:-1]) / 2)
    np.testing.assert_allclose(axes.collections[0].get_array()[::2], wanted, atol=1e-5)
    assert axes.get_title() == "T"


def test_times_side_by_side_share_a_scale_and_have_their_own_geometry():
    panels = moving_plate().plot(2, field="T").axes
    for axes, t in zip(panels, [0, 0.25, 1.5, 2], strict=True):
        assert axes.get_title() == f"T at time {t}"
        assert axes.collections[0].get_clim() == pytest.approx((0, 9), abs=1e-5)
        assert axes.collections[0].get_array().max() == pytest.approx(1 + 4 * t)
        assert corners(axes.collections[-1])[1] == pytest.approx([1, 1 + 2 * t])


def test_dofs_on_a_moving_mesh_say_where_they_are_drawn():
    model = moving_plate().at(1).field("T")
    figure = model.plot(model(2))
    assert figure.get_suptitle() == "on the mean geometry"
    assert corners(figure.axes[0].collections[-1])[1] == pytest.approx([1, 2.5])


@pytest.mark.parametrize(
    ("size", "at", "deform", "scale"),
    [(1e-3, 1, True, 500), (1e-3, "std", 20, 20), (2, 1, "d", 1), (0, 1, True, 1)],
)
def test_a_deformed_shape_states_its_scale(size, at, deform, scale):
    figure = sagging(box("quadrilateral", 4, 1), size).plot(at, deform=deform)
    assert figure.get_suptitle().endswith(f"deformed by {scale} × d")
    *_, after, before = figure.axes[0].collections
    np.testing.assert_allclose(corners(after), [[0, -scale * size], [4, 1]], atol=1e-12)
    np.testing.assert_allclose(corners(before), [[0, 0], [4, 1]], atol=1e-12)


def test_a_deformed_solid_has_its_edges_behind_it():
    (axes,) = sagging(box("hexahedron", 4, 1, 1)).plot(1, deform=1000).axes
    assert axes.get_zlim() == pytest.approx((-1, 1))
    edges = np.array(axes.collections[-1]._segments3d)
    assert np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1).sum() == pytest.approx(4 * (4 + 1 + 1))


def test_refusals(arrays):
    for model, options, message in [
        (arrays, {"deform": True}, "needs a mesh"),
        (moving_plate(), {"field": "c", "deform": True}, "needs a displacement"),
        (moving_plate(), {"deform": np.nan}, "a factor"),
        (moving_plate(), {"field": "u"}, "'q', 'T', 'c', 'power'"),
    ]:
        with pytest.raises(rom.InputError, match=message):
            model.plot(**options)
    with pytest.raises(rom.InputError, match="just one frame"):
        arrays.at(1).animate()


@pytest.mark.parametrize(
    "sides", [(20, 1), (1e-3, 1e-6), (0.41, 6), (10, 0.5, 0.5), (0.1, 0.1, 2)], ids=str
)
def test_no_label_is_cut_off_or_overlaps(sides):
    V = fem.functionspace(box(["triangle", "hexahedron"][len(sides) - 2], *sides), ("P", 1))
    dofs = interpolated(V, lambda x: 1234.5 * x[0] - 7)
    figure = linear_model(V, dofs, dofs, "temperature").plot()
    figure.draw_without_rendering()
    axes, bar = figure.axes[0], figure.axes[0].child_axes[0]
    texts = [*figure.texts, axes.title, *axes.texts]
    for axis in [bar.yaxis] + [axes.xaxis, axes.yaxis] * axes.axison:
        low, high = axis.get_view_interval()
        ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
        shown = [label for tick, label in ticks if low <= tick <= high]
        assert len(shown) >= 2
        texts += [*shown, axis.get_offset_text(), axis.label]
    boxes = {text: text.get_window_extent() for text in texts if text.get_text()}
    assert all(figure.bbox.contains(*corner) for own in boxes.values() for corner in own.corners())
    pairs = itertools.combinations(boxes, 2)
    assert [(one, other) for one, other in pairs if boxes[one].overlaps(boxes[other])] == []


def test_an_animation_keeps_its_scale(tmp_path):
    movie = moving_plate().animate(2, field="T", frames=3)
    (axes,) = movie.figure.axes
    seen = []

    def look(*_):
        height = corners(axes.collections[-1])[1, 1]
        seen.append([height, axes.collections[0].get_array().max(), *axes.get_ylim()])
        assert (
            axes.collections[0].get_clim() == colour_range(axes) == pytest.approx((0, 9), 0, 1e-5)
        )

    movie.save(tmp_path / "run.gif", progress_callback=look)
    np.testing.assert_allclose(seen, [[1, 1, 0, 5], [3, 5, 0, 5], [5, 9, 0, 5]], atol=1e-5)
    assert movie.figure.get_suptitle().endswith("time 2")
    with Image.open(tmp_path / "run.gif") as file:
        assert file.n_frames == 3


def test_a_deformed_sweep_plays_in_a_notebook():
    movie = sagging(box("quadrilateral", 4, 1)).animate([[0], [2]], deform=True)
    assert movie._repr_html_().count("data:image/png") == 2
    assert corners(movie.figure.axes[0].collections[-2])[0, 1] == pytest.approx(-200 * 2e-3)


def test_charts_of_a_transient_model_of_several_fields():
    model = moving_plate()
    estimate = rom.plots.convergence(model).axes[0].lines[0]
    assert estimate.get_xydata()[-1].tolist() == [model.report.solves, model.report.error]
    assert len(rom.plots.samples(model).axes[0].collections[0].get_offsets()) == len(model.samples)
    assert rom.plots.sobol(model.field("T")).axes[0].containers[0].datavalues == pytest.approx([1])
