import sys

import numpy as np
import pytest
from sampled import BOX, MPIEXEC, finish, points, start

import meshes
import rom
from problems import ThermalBlock
from rom.sampling.recheck import WITNESSES
from rom.sampling.sampler import Sampler


def interpolant():
    mesh = meshes.square(3)
    from dolfinx import fem

    u = fem.Function(fem.functionspace(mesh, ("Lagrange", 1, (2,))))

    def solve(mu):
        u.interpolate(lambda x: np.array([x[1], mu[0] * x[0] + mu[1]]))
        return u.sub(1)

    return rom.Problem(solve, BOX)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_returned_function_brings_its_space(workers):
    model = rom.tucker_abc(interpolant, grid=6, iterations=2, validation=5, workers=workers)
    mu = [points(1)[0, 0], 0.1]
    function = model.function(mu)
    x = function.function_space.tabulate_dof_coordinates()[:, 0]
    assert len(x) == 16
    np.testing.assert_allclose(function.x.array, mu[0] * x + mu[1], atol=1e-10)


def test_the_store_knows_the_mesh(tmp_path):
    def new_solves(n):
        with Sampler(ThermalBlock(meshes.square(n), (2, 1)), store=tmp_path / "s.db") as sampler:
            sampler.sample(np.array([[0.2, 0.3], [0.9, 0.4]]))
        return sampler.new_solves

    assert (new_solves(4), new_solves(4)) == (2, 0)
    with pytest.raises(rom.InputError, match="differs in: mesh"):
        new_solves(6)


def test_sigterm_stays_clean_after_the_solver_imports_petsc(tmp_path):
    source = """
import signal
from sampled import *

def solve(mu):
    if "dolfinx" in sys.modules:
        signal.raise_signal(signal.SIGTERM)
    import rom.fenics
    return field(mu)

run(rom.Problem(solve, BOX), store="s.db")
"""
    status, _, err = finish(start(tmp_path, source))
    assert status == 143
    assert "holds 1 solve" in err


COLD = """
import numpy as np, meshes, rom
from problems import ThermalBlock
from rom.api.running import Running, with_sampler

def algorithm(problem, *, workers=None):
    batches = np.random.default_rng(0).uniform(0.1, 1, (2, 9, 2))
    work = lambda sampler: [sampler.sample(batch) for batch in batches][-1]
    return with_sampler(work, problem, Running(workers=workers, executor=None))

problem = ThermalBlock(meshes.square(4), (2, 1))
assert np.array_equal(algorithm(problem, workers={workers}), algorithm(problem, workers=1))
"""


@pytest.mark.parametrize(
    ("workers", "launcher"), [(2, ()), (None, (MPIEXEC, "-n", "3", sys.executable))]
)
def test_workers_start_from_an_empty_form_cache(workers, launcher, tmp_path):
    source = COLD.format(workers=workers)
    status, _, err = finish(start(tmp_path, source, *launcher, XDG_CACHE_HOME=str(tmp_path)))
    assert (status, err) == (0, "")
    assert list(tmp_path.glob("fenics/**/*.so"))


def stretching(back=False):
    mesh = meshes.square(3)
    from dolfinx import fem

    u = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
    x, rest = mesh.geometry.x, mesh.geometry.x.copy()

    def solve(mu):
        x[:] = rest * (3 + mu[0])
        u.interpolate(lambda x: x[0] + mu[1])
        if back:
            x[:] /= 3 + mu[0]
        return u

    return rom.Problem(solve, BOX)


@pytest.mark.parametrize("workers", [1, 2])
def test_probes_use_each_points_own_geometry(workers, tmp_path):
    mus = points(5)
    for _ in ("first", "resumed"):
        model = rom.build(stretching, tol=1e-2, workers=workers, store=tmp_path / "s.db")
        probe = model.output(points=[(0.5, 0.5)])
        np.testing.assert_allclose(probe(mus)[:, 0], 0.5 + mus[:, 1], atol=2e-2)
    assert model.report.new_solves == WITNESSES


def test_a_mesh_that_is_moved_back_is_kept():
    model, mu = rom.build(stretching(back=True), tol=1e-6), points(1)[0]
    assert model.output(points=[(0.5, 0)])(mu) == pytest.approx(0.5 * (3 + mu[0]) + mu[1], rel=1e-4)
