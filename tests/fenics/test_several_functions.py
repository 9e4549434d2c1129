"""A model gives back what its solver gave, each mesh where that point and time put it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import ufl
from field_models import fem, inner_points, shuffled, unit_mesh, values_at
from sampled import MPIEXEC
from shown_models import TIMES, function_on, model_of, moving_plate, plate, still_plate

import rom
from rom.fenics.fields import moved


def check_same(found, wanted):
    """The same values at the same places, by DOLFINx's own evaluation."""
    points = inner_points(wanted.function_space.mesh)
    np.testing.assert_allclose(values_at(found, points), values_at(wanted, points), atol=1e-5)
    extents = (np.ptp(f.function_space.mesh.geometry.x, axis=0) for f in (found, wanted))
    np.testing.assert_allclose(*extents, atol=1e-5)


def test_a_list_comes_back_as_a_list(tmp_path):
    still_plate().save(tmp_path / "m.rom")
    model, wanted = rom.load(tmp_path / "m.rom"), plate(moves=False)(1.3, 1)
    for at in (1.3, model(1.3)):
        q, T, c, power = model.function(at)
        assert q.function_space.mesh is T.function_space.mesh is not c.function_space.mesh
        for function in (q, T, c):
            check_same(function, wanted[function.name])
        np.testing.assert_allclose(power, [1.3], 1e-6)


def test_spaces_as_a_list_a_dict_or_a_mixed_space():
    model, wanted = still_plate(), plate(moves=False)(1.3, 1)
    square, left = (shuffled(wanted[name].function_space.mesh) for name in "Tc")
    Q, V = fem.functionspace(square, ("RT", 1)), fem.functionspace(square, ("P", 2))
    C = fem.functionspace(left, ("P", 1))
    for spaces in ([Q, V, C], (Q, V, None, None), ufl.MixedFunctionSpace(Q, V, C), {"T": V}):
        found = model.function(1.3, space=spaces)
        assert found[1].function_space is V
        for function in found[:3]:
            check_same(function, wanted[function.name])
    for spaces, message in [(V, "Got 1 space"), ({"p": V}, "keys"), ([V, Q, C], "value shapes")]:
        with pytest.raises(rom.InputError, match=message):
            model.function(1.3, space=spaces)


def test_each_function_keeps_its_own_geometry():
    states = [(1.2, 2), (1.9, 0.6), (1.5, 0)]
    results = [moving_plate().at(t).function(a) for a, t in states]
    for (a, t), found in zip(states, results, strict=True):
        wanted = plate()(a, t)
        assert list(found) == list(wanted)
        assert found["q"].function_space.mesh is found["T"].function_space.mesh
        for name in "qTc":
            check_same(found[name], wanted[name])
    mean = moving_plate().at(2).function("std")["T"].function_space.mesh
    assert mean.geometry.x[:, 1].max() == pytest.approx(1 + 1.5 * 2)


def test_a_users_mesh_may_lie_anywhere_and_is_not_moved():
    model, state = moving_plate().at(1), plate()
    dofs = {name: state(1.3, 1)[name].x.array.copy() for name in "qT"}
    spaces = {name: state(2, 7)[name].function_space for name in "qT"}
    points = spaces["T"].mesh.geometry.x.copy()
    for at in (1.3, model(1.3)):
        found = model.function(at, space=spaces)
        for name in "qT":
            np.testing.assert_allclose(found[name].x.array, dofs[name], atol=1e-5)
    np.testing.assert_array_equal(spaces["T"].mesh.geometry.x, points)

    other = fem.functionspace(spaces["T"].mesh, ("DG", 2, (2,)))
    for t in (7, 1):  # the interpolation follows the mesh
        state(1.3, t)
        found = model.field("q").function(1.3, space=other)
    check_same(found, state(1.3, 1)["q"])


def test_a_mesh_in_another_numbering_matches_at_the_points_geometry():
    model, wanted = moving_plate().at(1).field("q"), plate()(1.3, 1)["q"]
    V = fem.functionspace(shuffled(wanted.function_space.mesh, turn=True), ("RT", 1))
    with pytest.raises(rom.InputError, match="move yours"):
        model.function(2, space=V)
    check_same(model.function(1.3, space=V), wanted)
    own = model.function(2).function_space
    np.testing.assert_array_equal(
        model.function(1.3, space=own).x.array, model.function(1.3).x.array
    )


def test_a_distributed_mesh_may_lie_anywhere(tmp_path):
    moving_plate().save(tmp_path / "m.rom")
    script = f"""
import numpy as np, rom
from shown_models import MPI, plate

state = plate(comm=MPI.COMM_WORLD)
dofs = {{name: state(1.3, 1)[name].x.array.copy() for name in "qTc"}}
spaces = {{name: state(2, 7)[name].function_space for name in "qTc"}}
found = rom.load({str(tmp_path / "m.rom")!r}).at(1).function(1.3, space=spaces)
for name in dofs:
    np.testing.assert_allclose(found[name].x.array, dofs[name], atol=1e-5)
"""
    command = [MPIEXEC, "-n", "2", sys.executable, "-m", "mpi4py", "-c", script]
    subprocess.run(command, cwd=Path(__file__).parents[1], check=True, timeout=120)


def test_dofs_need_their_point_on_a_moving_mesh():
    model = moving_plate().at(1).field("T")
    check_same(model.function(2 * model(1.3) - model(1.3), a=1.3), plate()(1.3, 1)["T"])
    with pytest.raises(rom.InputError, match=r"\(dofs, a=\.\.\.\)"):
        model.function(model(1.3))


def test_more_geometries_than_mpi_has_communicators(monkeypatch):
    model = moving_plate().at(1).field("T")
    for a in np.linspace(1, 2, 2100):
        height = model.function(a).function_space.mesh.geometry.x[:, 1].max()
    assert height == pytest.approx(3)
    monkeypatch.setattr(moved, "_MOST_COPIES", 30)
    with pytest.raises(rom.InputError, match="Keep fewer"):
        [model.function(a) for a in np.linspace(1, 2, 31)]


def test_a_function_holds_one_time():
    T = function_on(unit_mesh("interval"), ("P", 1), "T")
    model = model_of(lambda a, t: T.interpolate(lambda x: a * t * x[0]) or T, TIMES, "time")
    with pytest.raises(rom.InputError, match=r"model\.at\(2\)"):
        model.function(time=1.5)
    for found in (model.at(2).function(time=1.5), model.function(model(1.5)[-1])):
        assert found.name == "T"
        x = found.function_space.tabulate_dof_coordinates()[:, 0]
        np.testing.assert_allclose(found.x.array, 3 * x, atol=1e-5)
