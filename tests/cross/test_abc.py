"""TuckerABC against a dense transcription of the paper's two algorithms."""

from itertools import islice

import numpy as np
import pytest
from function_valued import SIZE, Space, dense_cross
from numpy.testing import assert_allclose

from rom.cross import abc
from rom.cross.grid import LazyTensor


def lazy(array, asked=None, accuracy=1e-13):
    def oracle(indices, guess):
        if asked is not None:
            asked.append(indices)
        return array[tuple(indices.T)]

    return LazyTensor(array.shape[:-1], oracle, accuracy)


def run(tensor, auxiliary, iterations, rounds=1, seed=0):
    steps = abc.iterate(tensor, auxiliary, rounds, np.random.default_rng(seed))
    return list(islice(steps, iterations))[-1]


def printed(a, auxiliary, iterations, rounds, rng):
    shape = a.shape[:-1]
    b, sets, scanned = 0 * a, [[] for _ in shape], [list(s) for s in auxiliary]
    for _ in range(iterations):
        for k, n in enumerate(shape):
            wanted = [range(n) if mode == k else s for mode, s in enumerate(scanned)]
            norms = np.linalg.norm((a - b)[np.ix_(*wanted)], axis=-1)
            rows = np.moveaxis(norms, k, -1).reshape(-1, n)
            j = rng.choice([j for j in range(n) if j not in sets[k]])
            for _ in range(rounds):
                j = rows[rows[:, j].argmax()].argmax()
            sets[k] += [j] * (j not in sets[k])
            scanned[k] += [j] * (j not in scanned[k])
        b = dense_cross(a, sets)
    return b, tuple(map(tuple, sets))


@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize("shape", [(9,), (8, 9), (7, 8, 6), (6, 5, 6, 5)])
@pytest.mark.parametrize("rounds", [0, 1, 3])
def test_it_follows_the_printed_algorithm(field, shape, rounds):
    a, auxiliary = Space(field, "none").random(*shape, SIZE), [[3, 1]] * len(shape)
    expected, sets = printed(a, auxiliary, 4, rounds, np.random.default_rng(0))
    cross = run(lazy(a), auxiliary, 4, rounds)
    assert cross.index_sets == sets
    assert_allclose(cross.tucker.full(), expected, atol=1e-11)


def test_it_recovers_a_low_rank_tensor_from_a_small_part():
    space, asked = Space("complex", "none"), []
    a = space.tucker((30, 28, 32), (2, 4, 3))
    cross = run(lazy(a, asked), [[0, 1]] * 3, 6)
    assert space.distance(cross.tucker.full(), a) < 1e-11
    assert len(np.unique(np.concatenate(asked), axis=0)) < 0.15 * 30 * 28 * 32


def test_each_request_walks_from_neighbour_to_neighbour():
    a, asked = Space("real", "none").random(4, 5, 3, 2), []
    sets = [[2, 0, 1], [4, 3], [1, 2, 0]]
    assert_allclose(lazy(a, asked).subtensor(sets, 1), a[np.ix_(*sets)])
    steps = abs(np.diff(asked[0], axis=0))
    assert (steps.sum(axis=1) == 1).all() and steps[::2, 1].all()


@pytest.mark.parametrize("seed", range(5))
def test_solver_noise_does_not_decide_the_ties_of_a_symmetric_tensor(seed):
    t, x = np.linspace(-1, 1, 16), np.linspace(-1, 1, 41)
    a = 1 / (1 + (x - t[:, None, None]) ** 2 + t[:, None] ** 2 * (1 + x**2))
    noises = [np.random.default_rng(k).standard_normal(a.shape) for k in range(4)]
    auxiliary = [[0, 15], [3, 12]]
    found = {run(lazy(a * (1 + 1e-8 * n)), auxiliary, 5, seed=seed).index_sets for n in noises}
    assert found == {run(lazy(a), auxiliary, 5, seed=seed).index_sets}


def test_a_constant_fibre_keeps_the_random_start():
    a = np.ones((20, 20, 3)) * np.arange(1, 21)[:, None, None]
    found = {run(lazy(a), [[4], [7]], 1, seed=seed).index_sets for seed in range(10)}
    assert {first for first, _ in found} == {(19,)} and len(found) > 5


def test_leverage_scores_find_the_slices_that_matter():
    a = np.zeros((40, 6, 5))
    a[[7, 31]] = Space("real", "none").random(2, 6, 5)
    asked, rng = [], np.random.default_rng(0)
    assert sorted(abc.draw_auxiliary(lazy(a, asked), 0, 2, rng, leverage=True)) == [7, 31]
    assert len(np.concatenate(asked)) == 2 * 40
    assert len(set(abc.draw_auxiliary(lazy(0 * a), 0, 3, rng, leverage=True))) == 3


def test_weighted_entries_estimate_a_sum_that_one_slice_dominates():
    a = Space("real", "none").tucker((64, 20, 20), (2, 2, 2))
    a[0] = 30 * a[0, ..., ::-1]
    tucker, squares = run(lazy(a), [[0, 9]] * 3, 4).tucker, (a**2).sum(axis=-1)
    draws = [abc.draw_entries(tucker, 200, np.random.default_rng(seed)) for seed in range(40)]
    ratios = [np.mean(w * squares[tuple(i.T)]) / squares.mean() for i, w in draws]
    assert np.mean(ratios) == pytest.approx(1, abs=0.1) and np.std(ratios) < 0.3
