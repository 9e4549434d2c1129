"""How two Jacobians compare, by their stiffnesses: to choose an anchor, and to scale it."""

import numpy as np

from rom.fenics.solvers import tuning
from rom.fenics.solvers.system import System
from rom.fenics.solvers.tolerance import norm, ratio


class Profile:
    """The stiffnesses of the Jacobian at a state: on the free dofs, and then in soft modes."""

    def __init__(self, system: System, state: np.ndarray, stiffnesses: np.ndarray) -> None:
        count, self._system = len(system.free), system
        self._logs, self._soft = np.split(np.log(stiffnesses), [count])
        stride = tuning.LIKENESS_STRIDE if count > tuning.LIKENESS_ORDER else 1
        self._some_logs, self._some_state = self._logs[::stride].copy(), state[::stride].copy()
        self._size = norm(self._some_state)

    def unlikeness(self, anchor: "Profile") -> float:
        """How far the Jacobians differ by more than a factor. Only the state shows a rotation."""
        excesses, mean = _centred(anchor._some_logs - self._some_logs)
        local = norm(excesses[np.isfinite(excesses)]) / np.sqrt(len(excesses))
        soft = abs(anchor._soft - self._soft - mean)
        distance = ratio(norm(self._some_state - anchor._some_state), self._size + anchor._size)
        return local + tuning.WHOLE_WEIGHT * (soft[np.isfinite(soft)].max(initial=0) + distance)

    def fitted(self, anchor: "Profile") -> tuple[np.ndarray, np.ndarray]:
        """The scales that fit the anchor's Jacobian to this one, and how much stiffer it remains.

        They take out the mean ratio of the stiffnesses, and leave a saddle point's constraints.
        """
        free, (excesses, mean) = self._system.free, _centred(anchor._logs - self._logs)
        scales, stiffer = np.ones((2, len(self._system.random)))
        scales[free] = np.where(np.isfinite(anchor._logs), *np.exp([mean / 2, -mean / 2]))
        least = np.fmax.reduce(anchor._soft - self._soft - mean, initial=0)
        stiffer[free] = np.exp(np.fmax(excesses, least))
        return scales, stiffer


def _centred(differences: np.ndarray) -> tuple[np.ndarray, float]:
    """These less their finite mean, and that. They are NaN where both stiffnesses are zero."""
    finite = differences[np.isfinite(differences)]
    mean = float(finite.sum()) / max(len(finite), 1)
    return differences - mean, mean
