import numpy as np
import pytest
from sampled import BOX, Iterative, X, field, points
from threadpoolctl import threadpool_info, threadpool_limits

import rom
from rom.hilbert.fields import FieldBasis
from rom.sampling.guesses import Guesses
from rom.sampling.sampler import Sampler


def counting(solve=field, **options):
    calls = []
    return rom.Problem(lambda mu: (calls.append(mu.copy()), solve(mu))[1], BOX, **options), calls


def test_coordinates_carry_the_inner_product_and_each_point_is_solved_once():
    problem, calls = counting(gram=np.diag(1 + X))
    batch = points(150)
    with Sampler(problem) as sampler:
        sampler.sample(batch[[0, 1, 0]])
        coordinates = sampler.sample(batch)
        assert sampler.sample(batch[:0]).shape == (0, sampler.basis.rank)
    exact = np.array([field(mu) for mu in batch])
    np.testing.assert_allclose(coordinates @ coordinates.T, exact * (1 + X) @ exact.T, rtol=1e-11)
    np.testing.assert_allclose(sampler.basis.expand(coordinates), exact, atol=1e-11)
    np.testing.assert_array_equal(calls, batch)
    np.testing.assert_array_equal(sampler.points, batch)
    assert sampler.solves == sampler.new_solves == 150


def test_minus_zero_is_zero():
    with Sampler(counting()[0]) as sampler:
        sampler.sample(np.array([[0.0, 1], [-0.0, 1]]))
    assert sampler.solves == 1


def test_reused_buffers_and_changed_results_corrupt_nothing():
    buffer = np.empty(len(X))

    def solve(mu):
        buffer[:] = field(mu)
        mu[:] = -1
        return buffer

    batch = points(4)
    with Sampler(rom.Problem(solve, BOX)) as sampler:
        sampler.sample(batch)[:] = 0
        sampler.points[:] = 0
        found = sampler.basis.expand(sampler.sample(batch))
    np.testing.assert_allclose(found, [field(mu) for mu in points(4)])
    np.testing.assert_array_equal(sampler.points, points(4))


def test_guesses_are_predictions_or_the_nearest_snapshot_of_earlier_batches():
    guesses = []

    class Recording(Iterative):
        def iterate(self, point, guess):
            guesses.append(guess)
            return field(point)

    with Sampler(Recording()) as sampler:
        first = sampler.sample(np.array([[0.1, 1], [0.9, 1]]))
        sampler.sample(np.array([[0.8, 1], [0.45, 1], [0.51, 1]]))
        sampler.sample(np.array([[0.3, 1], [0.4, 1]]), predict=lambda p: first * [[2], [np.nan]])
    low, high = field([0.1, 1]), field([0.9, 1])
    assert guesses[0] is guesses[1] is guesses[-1] is None
    np.testing.assert_allclose(guesses[2:-1], [high, low, high, 2 * low])


def test_the_budget_is_checked_before_the_batch():
    problem, calls = counting()
    with Sampler(problem, max_solves=5) as sampler:
        sampler.sample(points(5))
        with pytest.raises(rom.InputError, match=r"needs 6 solves.*max_solves is 5"):
            sampler.sample(points(6))
    assert len(calls) == 5


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: X * np.nan, "NaN"),
        (lambda: X[1:], "119 values"),
        (lambda: X[:, None], r"shape \(120, 1\)"),
        (lambda: 3.0, "1 values"),
        (lambda: None, "returned None"),
        (lambda: [[1], [1, 2]], "same fields"),
    ],
)
def test_a_failure_names_the_point_and_loses_nothing(bad, cause):
    batch = points(6)
    problem, calls = counting(lambda mu: bad() if len(calls) == 4 else field(mu))
    with Sampler(problem) as sampler:
        with pytest.raises(rom.SolveError, match=cause) as caught:
            sampler.sample(batch)
        found = sampler.basis.expand(sampler.sample(batch))
    assert f"a={batch[3, 0]}, b={batch[3, 1]}" in str(caught.value)
    assert len(calls) == 7
    np.testing.assert_allclose(found, [field(mu) for mu in batch])


def test_a_gram_matrix_of_the_wrong_size_is_found_at_the_first_solve():
    problem, calls = counting(gram=np.eye(7))
    with Sampler(problem) as sampler, pytest.raises(ValueError, match=r"120 values.*7 × 7"):
        sampler.sample(points(9))
    assert len(calls) == 1


def test_problem_solve_checks_its_result():
    with pytest.raises(rom.SolveError, match=r"a=0\.5, b=2\.0.*NaN"):
        rom.Problem(lambda mu: [np.nan], BOX).solve([0.5, 2])


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (field, {}, "rom.Problem"),
        ("stokes", {}, "Expected a problem"),
        (lambda: 3, {}, "factory returned 3"),
        (Iterative, {"workers": 0}, "workers"),
        (Iterative, {"workers": 10**6}, "workers"),
        (Iterative, {"executor": 4}, "workers=N"),
        (Iterative, {"executor": object(), "workers": 2}, "either"),
        (Iterative, {"store": 3}, "path"),
        (Iterative, {"progress": "yes"}, "progress"),
    ],
)
def test_bad_arguments_are_refused(problem, options, message):
    with pytest.raises(rom.InputError, match=message):
        Sampler(problem, **options)


def test_the_engine_has_one_thread_and_a_serial_solver_keeps_its_own():
    def threads(mu=None):
        return [max(one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas")]

    with threadpool_limits(2, "blas"):
        with Sampler(rom.Problem(threads, BOX)) as sampler:
            assert sampler.basis.expand(sampler.sample(points(1))) == pytest.approx(2)
            assert threads() == [1]
        assert threads() == [2]


@pytest.mark.parametrize("progress", [True, None])
def test_progress_shows_when_asked_but_not_in_a_pipe(progress, capsys):
    with Sampler(Iterative, progress=progress) as sampler:
        sampler.sample(points(3))
        sampler.note("error 1e-2")
        sampler.sample(points(7))
    out, err = capsys.readouterr()
    assert not out
    assert ("7/7 solves" in err and "error 1e-2" in err) if progress else not err


def test_guesses_of_low_rank_in_a_large_basis_keep_their_digits():
    generator = np.random.default_rng(0)
    basis = FieldBasis(None, 1e-13)
    basis.add(generator.standard_normal((100, 110)))
    weights = generator.standard_normal((12, 6)).view(complex) * np.logspace(-9, 9, 12)[:, None]
    coordinates = weights * [1, 1e-3, 1e-6] @ generator.standard_normal((3, 100))
    guesses = Guesses(basis, coordinates, np.arange(12))
    for index, exact in enumerate(basis.expand(coordinates)):
        assert np.linalg.norm(guesses(index) - exact) < 1e-7 * np.linalg.norm(exact)
