"""ParaView files, read back by meshio, which shares no code with the writer."""

import tracemalloc
from xml.etree import ElementTree

import numpy as np
import pytest
from basix.ufl import element, mixed_element
from field_models import fem, interpolated, linear_model, random_model, ring, shuffled, unit_mesh
from meshio import read
from shown_models import TIMES, function_on, model_of, moving_plate, still_plate
from synthetic_models import quadratic

import rom


@pytest.fixture(scope="module")
def flow():
    """The velocity (x², a y) and the pressure x + a (x - y), on the unit square."""
    parts = [element("P", "triangle", 2, shape=(2,)), element("P", "triangle", 1)]
    V = fem.functionspace(shuffled(unit_mesh("triangle")), mixed_element(parts))
    constant = interpolated(V, lambda x: [x[0] ** 2, 0 * x[0]], lambda x: x[0])
    slope = interpolated(V, lambda x: [0 * x[0], x[1]], lambda x: x[0] - x[1])
    return linear_model(V, constant, slope, ["velocity", "p <Pa> & ρ"])


def check_flow(grid, a):
    x, y, z = grid.points.T
    assert len(x) == 49
    np.testing.assert_allclose(grid.point_data["velocity"], np.c_[x**2, a * y, z], atol=1e-13)
    np.testing.assert_allclose(grid.point_data["p <Pa> & ρ"], x + a * (x - y), atol=1e-13)


def test_an_evaluation_has_named_fields(flow, tmp_path):
    flow.save(tmp_path / "flow.rom")
    grid = read(rom.load(tmp_path / "flow.rom").export(tmp_path / "flow.vtu", a=0.5))
    check_flow(grid, 0.5)
    assert grid.field_data["a"].tolist() == [0.5]
    nodes = grid.points[grid.cells[0].data]  # VTK: corners, then the edges 01, 12 and 20
    np.testing.assert_allclose(nodes[:, 3:], (nodes[:, :3] + nodes[:, [1, 2, 0]]) / 2, atol=1e-14)


def test_statistics_are_right_between_the_dofs_too(flow, tmp_path):
    check_flow(read(flow.export(tmp_path / "mean.vtu", "mean")), 1)
    check_flow(read(flow.export(tmp_path / "dofs.vtu", flow(2))), 2)
    grid = read(flow.export(tmp_path / "variance.vtu", "variance"))
    x, y, z = grid.points.T
    np.testing.assert_allclose(grid.point_data["velocity"], np.c_[z, y**2 / 3, z], atol=1e-13)
    np.testing.assert_allclose(grid.point_data["p <Pa> & ρ"], (x - y) ** 2 / 3, atol=1e-13)


@pytest.mark.parametrize(("values", "times"), [([0, 0.5, 2], [0, 0.5, 2]), ([2, 0, 1], [0, 1, 2])])
def test_a_sweep(flow, tmp_path, values, times):
    index = ElementTree.parse(flow.export(tmp_path / "sweep.pvd", a=values))
    members = list(index.iter("DataSet"))
    assert [float(member.get("timestep")) for member in members] == times
    for member, a in zip(members, values, strict=True):
        check_flow(read(tmp_path / member.get("file")), a)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize(
    "cell", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
)
def test_every_cell_and_complex_values(cell, degree, tmp_path):
    V = fem.functionspace(shuffled(unit_mesh(cell, 2)), ("P", degree))
    x, y, z = V.tabulate_dof_coordinates().T
    grid = read(linear_model(V, x**degree + y, 1j * (z - x)).export(tmp_path / "u.vtu", 2))
    assert len(grid.points) == len(x) and len(grid.cells[0]) == len(V.dofmap.list)
    x, y, z = grid.points.T
    np.testing.assert_allclose(grid.point_data["u_real"], x**degree + y, atol=1e-13)
    np.testing.assert_allclose(grid.point_data["u_imag"], 2 * (z - x), atol=1e-13)


def test_the_edges_of_a_cubic_hexahedron_are_in_the_order_of_the_file_version(tmp_path):
    V = fem.functionspace(unit_mesh("hexahedron", 1), ("P", 3))
    grid = read(random_model(V).export(tmp_path / "u.vtu", 1))
    nodes = grid.points[grid.cells[0].data[0]]
    upright = nodes[24:32].reshape(4, 2, 3).mean(axis=1)
    np.testing.assert_allclose(upright, (nodes[[0, 1, 3, 2]] + nodes[[4, 5, 7, 6]]) / 2, atol=1e-14)


def test_fluxes_tensors_and_cell_values(tmp_path):
    parts = [
        element("RT", "triangle", 1),
        element("DG", "triangle", 0),
        element("DG", "triangle", 1, shape=(2, 2)),
    ]
    V = fem.functionspace(shuffled(unit_mesh("triangle")), mixed_element(parts))
    dofs = interpolated(V, lambda x: x[:2], lambda x: x[0], lambda x: np.outer([1, 2, 3, 4], x[1]))
    grid = read(linear_model(V, 0 * dofs, dofs, "qps").export(tmp_path / "u.vtu", 1))
    assert len(grid.points) == 3 * 18  # each cell has its own, so that jumps show
    np.testing.assert_allclose(grid.point_data["qps_0"], grid.points, atol=1e-13)
    centres = grid.points[grid.cells[0].data].mean(axis=1)
    np.testing.assert_allclose(grid.cell_data["qps_1"][0], centres[:, 0])
    tensor = np.outer(grid.points[:, 1], [1, 2, 0, 3, 4, 0, 0, 0, 0])
    np.testing.assert_allclose(grid.point_data["qps_2"], tensor, atol=1e-13)


def test_curved_cells_stay_curved(tmp_path):
    grid = read(random_model(fem.functionspace(ring(), ("P", 1))).export(tmp_path / "u.vtu", 1))
    radii = np.linalg.norm(grid.points, axis=1)
    assert np.isclose(radii, 2).sum() == np.isclose(radii, 1).sum() == 7


def test_refusals_leave_no_file(flow, tmp_path):
    for name, at, message in [
        ("u.xdmf", 1, r"\.vtu for one"),
        ("u.vtu", [[0], [1]], r"\.pvd for a sweep"),
        ("u.pvd", [[0], [3]], "outside the range"),
        ("u.pvd", np.zeros((0, 1)), "empty"),
        ("u.vtu", None, "Missing parameter"),
        ("missing/u.vtu", 1, "no folder"),
    ]:
        with pytest.raises(rom.InputError, match=message):
            flow.export(tmp_path / name, at)
    with pytest.raises(rom.InputError, match="needs a mesh"):
        quadratic().export(tmp_path / "u.vtu", "mean")
    assert not list(tmp_path.iterdir())


def series(path):
    """The time and the grid of each file, by part."""
    parts = {}
    for member in ElementTree.parse(path).iter("DataSet"):
        grid = read(path.with_name(member.get("file")))
        parts.setdefault(member.get("part"), []).append((float(member.get("timestep")), grid))
    return list(parts.values())


def check_plate(square, left, a, t, height):
    x, y, z = square.points.T
    assert y.max() == pytest.approx(height)
    np.testing.assert_allclose(square.point_data["T"], a * t * x**2 + y, atol=1e-5)
    np.testing.assert_allclose(square.point_data["q"], np.c_[3 + z, a + z, z], atol=1e-5)
    np.testing.assert_allclose(left.points.max(axis=0), [0.5, 1, 0], atol=1e-6)
    np.testing.assert_allclose(left.point_data["c"], a * left.points[:, 0] + t, atol=1e-5)


def test_a_series_has_the_real_times_and_their_geometry(tmp_path):
    model = moving_plate()
    for at, named in [(1.3, {}), (model(1.3), {"a": 1.3})]:
        squares, lefts = series(model.export(tmp_path / "run.pvd", at, **named))
        assert [t for t, _ in squares] == [t for t, _ in lefts] == TIMES.tolist()
        for (t, square), (_, left) in zip(squares, lefts, strict=True):
            check_plate(square, left, 1.3, t, 1 + 1.3 * t)
            assert square.field_data["power"] == pytest.approx([1.3 * t], abs=1e-5)


def test_a_statistic_over_time_lies_on_the_mean_geometry(tmp_path):
    for t, square in series(moving_plate().export(tmp_path / "std.pvd", "std"))[0]:
        x, y, _ = square.points.T
        assert y.max() == pytest.approx(1 + 1.5 * t)
        slope = t * x**2 + t * y / (1 + 1.5 * t)  # of T by a, at a point that moves with the mesh
        np.testing.assert_allclose(square.point_data["T"], slope / 12**0.5, atol=1e-5)


def test_each_frame_of_a_sweep_has_its_own_points(tmp_path):
    squares, lefts = series(moving_plate().at(0.6).export(tmp_path / "a.pvd", a=[1, 1.4, 2]))
    for (a, square), (_, left) in zip(squares, lefts, strict=True):
        check_plate(square, left, a, 0.6, 1 + a * 0.6)


def test_further_meshes_go_beside_a_vtu_file(tmp_path):
    with pytest.warns(rom.RomWarning, match=r"u\.vtu, u_part1\.vtu"):
        square = read(still_plate().export(tmp_path / "u.vtu", 1.3))
    check_plate(square, read(tmp_path / "u_part1.vtu"), 1.3, 1, 1)


def test_refusals_over_time_leave_no_file(tmp_path):
    model = moving_plate()
    for name, at, message in [
        ("u.vtu", 1, r"model\.at\(t\)"),
        ("u.pvd", [[1], [2]], "over time or over points"),
        ("u.pvd", model(1), "does not say where"),
    ]:
        with pytest.raises(rom.InputError, match=message):
            model.export(tmp_path / name, at)
    assert not list(tmp_path.iterdir())


def test_a_series_is_written_frame_by_frame(tmp_path):
    u = function_on(unit_mesh("interval", 1), ("DG", 0, (3000,)), "u")
    shape, times = np.linspace(0, 1, 3000), np.linspace(0, 1, 150)
    model = model_of(lambda a, t: np.copyto(u.x.array, a * t * shape) or u, times)
    model.at(0).export(tmp_path / "first.vtu", "variance")
    tracemalloc.start()
    try:
        model.export(tmp_path / "run.pvd", "variance")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    last = read(tmp_path / "run_0149.vtu").cell_data["u"][0]
    np.testing.assert_allclose(last, [shape**2 / 12], atol=1e-6)
    assert peak < 8 * len(shape) * len(times) / 3
