"""The diffusion problems, the entry points, and meshes that make no sense."""

from importlib.metadata import entry_points
from types import SimpleNamespace

import numpy as np
import pytest
from variational_cases import by_dolfinx, distance, unit_cube, unit_square

import meshes
import rom
from problems import DiffusionExpansion, MongeAmpere, NonlinearStokes, ThermalBlock, catalogue
from problems.boundary import boundary_facets, fixed

# isort: split
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI


def poisson(problem, coefficient):
    """The solution for a coefficient that is given by its values in the middle of the cells."""
    V = problem._V
    k = fem.Function(fem.functionspace(V.mesh, ("DG", 0)))
    k.interpolate(coefficient)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = k * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
    return by_dolfinx(a == ufl.inner(1, v) * ufl.dx, None, [fixed(V, boundary_facets(V.mesh), 0)])


def test_blocks_are_numbered_along_x_first():
    problem = ThermalBlock(meshes.square(6), blocks=(3, 2))
    k = np.array([0.1, 0.2, 0.3, 0.5, 0.8, 1.0])
    expected = poisson(problem, lambda x: k[(1.5 * (x[0] + 1)).astype(int) + 3 * (x[1] > 0)])
    assert problem.parameters.names == ("k1", "k2", "k3", "k4", "k5", "k6")
    assert distance(problem, problem.solve(k), expected) < 1e-8


def test_blocks_from_the_tags_of_a_mesh_file():
    domain = unit_cube(4)
    cells = np.arange(384, dtype=np.int32)
    labels = np.where(mesh.compute_midpoints(domain, 3, cells)[:, 2] < 0.5, 7, 4).astype(np.int32)
    data = SimpleNamespace(mesh=domain, cell_tags=mesh.meshtags(domain, 3, cells, labels))
    problem = catalogue.thermal_block(mesh=data)
    expected = poisson(problem, lambda x: np.where(x[2] < 0.5, 0.2, 0.9))
    assert distance(problem, problem.solve({"k7": 0.2, "k4": 0.9}), expected) < 1e-8


def test_the_expansion_is_the_documented_series():
    problem = DiffusionExpansion(unit_square(), terms=4)
    y = np.array([1, -0.5, 0.7, -1])
    heights = 0.9 * np.array([1, 1 / 4, 1 / 9, 1 / 16]) / (1 + 1 / 4 + 1 / 9 + 1 / 16)

    def coefficient(x):
        first, second = np.cos(np.pi * x[:2])
        return 1 + (heights * y) @ [first, second, first * second, np.cos(2 * np.pi * x[0])]

    assert distance(problem, problem.solve(y), poisson(problem, coefficient)) < 1e-8


def test_entry_points_make_their_problems_with_no_arguments():
    problems = {entry.name: entry.load()() for entry in entry_points(group="tuckerabc.problems")}
    assert {name: len(problem.parameters) for name, problem in problems.items()} == {
        "monge-ampere": 3,
        "stokes": 3,
        "thermal-block": 9,
        "diffusion-expansion": 20,
        "heat-pulse": 3,
    }
    assert problems["stokes"].snapshot_solver().structure.blocks[0].space.description["names"] == [
        "velocity",
        "pressure",
    ]


def sheared():
    domain = meshes.square(2)
    domain.geometry.x[:, 0] += 0.1 * domain.geometry.x[:, 1]
    return domain


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MongeAmpere("square.msh"), "needs a DOLFINx mesh"),
        (lambda: MongeAmpere(unit_cube()), "3D cells"),
        (lambda: MongeAmpere(unit_square()), r"spans \[0, 1\] × \[0, 1\]"),
        (lambda: MongeAmpere(sheared()), "parallel to the axes"),
        (lambda: MongeAmpere(meshes.square(2), boundary="free"), "'normal' or 'clamped'"),
        (lambda: MongeAmpere(meshes.square(2), epsilon=0), "epsilon must be a positive"),
        (lambda: NonlinearStokes(meshes.square(2)), "no boundary on x = 0"),
        (lambda: NonlinearStokes(mesh.create_unit_interval(MPI.COMM_SELF, 4)), "2D or 3D"),
        (lambda: ThermalBlock(meshes.square(1)), "hold no cell"),
        (lambda: ThermalBlock(meshes.square(3), (2, 2, 2)), "up to 2 axes"),
        (lambda: ThermalBlock(meshes.square(3), conductivity=(0, 1)), "above zero"),
        (lambda: DiffusionExpansion(meshes.square(3), amplitude=1), "below 1"),
        (lambda: catalogue.stokes(mesh=unit_square(), refinements=1), "not both"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(rom.InputError, match=message):
        make()
