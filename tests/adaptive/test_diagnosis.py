"""A missed tolerance is put down to its true cause."""

import numpy as np
import pytest

import rom

X = np.linspace(0, 1, 12)
BOX = {"a": (0, 1), "b": (0, 1)}


def smooth(mu):
    return np.exp(-mu[0] * X) * np.cos(3 * mu[1] * X)


def unfinished():
    """One step of an iteration, from wherever the last call ended."""
    u = np.zeros(len(X))

    def solve(mu):
        u[:] += 0.95 * (smooth(mu) - u)
        return u.copy()

    return solve


def hysteresis():
    """Between its two thresholds, the switch stays as the last call left it."""
    on = [False]

    def solve(mu):
        on[0] = mu[0] > (0.55 if on[0] else 0.95)
        return smooth(mu) + on[0]

    return solve


def ageing():
    calls = []

    def solve(mu):
        calls.append(mu)
        return smooth(mu) + 1e-3 * len(calls)

    return solve


@pytest.mark.parametrize("make", [unfinished, hysteresis, ageing])
def test_state_between_calls_is_named(make):
    with pytest.warns(rom.RomWarning, match="carries state") as caught:
        rom.build(rom.Problem(make(), BOX), 1e-4, max_solves=200)
    assert "discontinu" not in str(caught[0].message)


def test_refine_on_the_same_problem_blames_no_mesh():
    problem = rom.Problem(smooth, BOX)
    with pytest.warns(rom.RomWarning, match="Build again with tol=5e-08") as caught:
        rom.build(problem, 1e-4).refine(problem, 1e-7, max_solves=200)
    assert "mesh" not in str(caught[0].message)


def test_refine_on_another_problem_of_the_same_size_blames_no_mesh():
    other = rom.Problem(lambda mu: smooth(mu) + np.sin(30 * mu[0] * mu[1]), BOX)
    with pytest.warns(rom.RomWarning, match="depend on the parameters differently") as caught:
        rom.build(rom.Problem(smooth, BOX), 1e-4).refine(other, 1e-2)
    assert "mesh" not in str(caught[0].message)


def test_a_pole_at_a_face_is_neither_noise_nor_state():
    with pytest.warns(rom.RomWarning, match="not confirmed") as caught:
        rom.build(rom.Problem(lambda mu: smooth(mu) / mu[0], BOX), max_solves=150)
    assert not any(word in str(caught[0].message) for word in ("state", "noisy"))


def lowest_mode(mu):
    """That of a string with two materials."""
    weights = np.where(X < 0.5, 1 + 3 * mu[0], 1 + mu[1])[1:]
    difference = np.diff(np.eye(len(X)), axis=0)[:, 1:]
    mode = np.linalg.eigh(difference.T @ (weights[:, None] * difference))[1][:, 0]
    return mode * np.sign(mode.sum())


@pytest.mark.parametrize(
    "sign",
    [
        lambda mu: np.sign(np.sin(1e6 * mu.sum())),
        lambda mu: np.sign(mu[0] - mu[1] - 0.1),
        lambda mu: np.exp(1e6j * mu.sum()),
    ],
    ids=["at random", "in a region", "phase"],
)
def test_an_eigenvector_whose_sign_flips_is_named(sign):
    with pytest.warns(rom.RomWarning, match="flips its sign"):
        rom.build(rom.Problem(lambda mu: sign(mu) * lowest_mode(mu), BOX), max_solves=160)


@pytest.mark.parametrize(
    "solve",
    [
        lambda mu: (mu[0] - mu[1]) * smooth(mu) * (1 + abs(mu.sum() - 1)),
        lambda mu: np.sin(40 * (1 + mu[0] + mu[1]) * X),
        lambda mu: smooth(mu) * (1 + (mu[0] > mu[1])),
    ],
    ids=["through zero", "fast wave", "jump"],
)
def test_other_hard_solutions_are_not_taken_for_flips(solve):
    with pytest.warns(rom.RomWarning, match="not confirmed") as caught:
        rom.build(rom.Problem(solve, BOX), 1e-5, max_solves=100)
    assert "flips" not in str(caught[0].message)
