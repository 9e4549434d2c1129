"""Transient problems with solutions in closed form."""

import numpy as np

import rom

X = np.linspace(0, 1, 41)[1:-1]
TIMES = np.linspace(0, 0.5, 26)
BOX = {"k": (0.1, 0.5), "a": (0, 1)}
_ORDERS = np.arange(1, 9)[:, None]


def rod(mu, t, x=X):
    """The heat equation u_t = k u_xx, from a start whose shape depends on a."""
    k, a = mu
    amplitudes = (0.3 + 0.5 * a) ** _ORDERS * np.exp(-k * (np.pi * _ORDERS) ** 2 * t)
    return (amplitudes * np.sin(np.pi * _ORDERS * x)).sum(axis=0)


def history(mu, times=TIMES, x=X):
    return np.array([rod(mu, t, x) for t in times])


def cooling(times=TIMES, x=X, **options):
    """It yields one array again and again, as a time loop does."""

    def solve(mu):
        state = np.empty(len(x))
        for t in times:
            state[:] = rod(mu, t, x)
            yield state

    return rom.Problem(solve, BOX, times=times, **options)


def points(count, box=BOX, seed=1):
    low, high = np.transpose(list(box.values()))
    return np.random.default_rng(seed).uniform(low, high, (count, len(box)))


def relative(got, want):
    assert np.shape(got) == np.shape(want)
    return np.linalg.norm(got - want) / np.linalg.norm(want)
