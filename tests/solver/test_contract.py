"""What `VariationalSolver` promises the engine: a true accuracy, and finite values or a failure."""

import numpy as np
import pytest
from variational_cases import by_dolfinx, constant, distance, heat, unit_square

import meshes
import rom
from problems import MongeAmpere, NonlinearStokes
from rom.fenics import VariationalProblem
from rom.problem.contract import Failure, Request

# isort: split
import ufl
from dolfinx import fem

pytestmark = pytest.mark.filterwarnings("error::rom.errors.RomWarning")


def reply(problem, point, **options):
    return problem.snapshot_solver().solve(Request(np.array(point, float), **options))


def pointwise(residual, start=0.0, **options):
    """The equation residual(u, k) = 0 in each cell."""
    domain = unit_square(2)
    V = fem.functionspace(domain, ("DG", 0))
    u, k = fem.Function(V), constant(domain)
    u.x.array[:] = start
    F = ufl.inner(residual(u, k), ufl.TestFunction(V)) * ufl.dx
    arguments = {"parameters": {"k": (0, 2)}, "constants": {"k": k}, "norm": "L2"}
    return VariationalProblem(F, u, **arguments, **options)


def test_a_looser_request_is_met_with_less_work():
    case, point = heat(), [3, 20, 0.5]
    problem, work = case.make(), []
    for wanted in (0, 1e-5, 1e-2):
        before = problem.snapshot_solver().newton.solver.quick.iterations
        snapshot = reply(problem, point, accuracy=wanted)
        work.append(problem.snapshot_solver().newton.solver.quick.iterations - before)
        error = distance(problem, snapshot.values, by_dolfinx(case.F, case.u, case.bcs))
        assert error < snapshot.accuracy <= max(wanted, problem.snapshot_solver().accuracy)
    assert work[0] > work[1] > work[2]


@pytest.mark.parametrize(
    "make",
    [
        lambda: MongeAmpere(meshes.square(10)),
        lambda: NonlinearStokes(unit_square(), law="squared-norm"),
    ],
    ids=["monge-ampere", "stokes"],
)
def test_loose_solves_are_as_accurate_as_they_claim(make):
    problem = make()
    for point in problem.parameters.from_unit(np.random.default_rng(0).random((6, 3))):
        best = problem.solve(point)
        for wanted in (1e-5, 1e-3, 0.1, 1.0):
            for guess, reuse in ((None, False), (1.2 * best, False), (1.2 * best, True)):
                snapshot = reply(problem, point, guess=guess, accuracy=wanted, reuse=reuse)
                assert distance(problem, snapshot.values, best) < snapshot.accuracy <= wanted


def test_every_request_for_its_best_gives_the_same_bits():
    problem, point = heat().make(), [3, 20, 0.5]
    best, expected = problem.snapshot_solver().accuracy, heat().make().solve(point)
    reply(problem, point, accuracy=1e-2)
    for wanted in (0, 1e-12, best):
        snapshot = reply(problem, point, accuracy=wanted)
        assert np.array_equal(snapshot.values, expected) and snapshot.accuracy == best


def test_a_crude_rtol_is_not_reported_as_better():
    assert reply(heat().make(rtol=0.5), [3, 20, 0.5]).accuracy >= 0.5


def test_a_solve_that_rounding_limits_reports_what_it_reached():
    """Beside 1e9, u keeps seven decimals. Only the first solve warns, but each must tell."""

    def residual(u, k):
        large, same = (constant(u.function_space.mesh, 1e9) for _ in range(2))
        return (ufl.max_value(ufl.real(u + large), 0) - same) - k

    problem = pointwise(residual, start=0.7, rtol=1e-12)
    with pytest.warns(rom.RomWarning, match="Rounding limits"):
        first = reply(problem, [4 / 3])
    again = reply(problem, [4 / 3])
    assert 1e-10 < abs(first.values / (4 / 3) - 1).max() < first.accuracy == again.accuracy < 1e-5


def test_an_rtol_beyond_the_precision_is_not_reported_as_reached():
    problem = heat().make(rtol=1e-19)
    with pytest.warns(rom.RomWarning, match="Rounding limits"):
        first = reply(problem, [3, 20, 0.5])
    assert 1e-17 < first.accuracy == reply(problem, [3, 20, 0.5]).accuracy < 1e-12


@pytest.mark.parametrize("reuse", [False, True])
def test_infinity_is_no_solution(reuse):
    """For k = 0 the residual does vanish there."""
    problem, guess = pointwise(lambda u, k: ufl.exp(-u) - k), np.full(8, np.inf)
    assert isinstance(reply(problem, [0], guess=guess, reuse=reuse), Failure)
    assert reply(problem, [0.5], guess=guess, reuse=reuse).values == pytest.approx(np.log(2))


def test_an_infinite_start_is_no_solution():
    assert isinstance(reply(pointwise(lambda u, k: ufl.exp(-u) - k, np.inf), [0]), Failure)


@pytest.mark.parametrize("point", [[np.nan, 1, 0], [1, np.inf, 0], [1, 1, np.nan], [0, 1e308, 0]])
def test_data_that_are_not_finite_or_overflow_give_a_failure(point):
    assert isinstance(reply(heat().make(), point), Failure)
