"""A null space N on a distributed mesh, by the method of `rom.fenics.solvers.nullspace`."""

import numpy as np
import ufl
from scipy import linalg

from rom.fenics.forms.blocks import Term
from rom.fenics.forms.ranks import anywhere
from rom.fenics.forms.unknowns import Unknowns
from rom.fenics.solvers import tuning
from rom.fenics.solvers.assembly import Compile
from rom.fenics.solvers.discretisation import vector_sum
from rom.fenics.solvers.distributed.system import DistributedSystem
from rom.fenics.solvers.linear import Breakdown
from rom.fenics.solvers.nullspace import NO_LONGER_NULL, NotNull
from rom.fenics.solvers.tolerance import ratio


def defect(system: DistributedSystem, v: np.ndarray) -> float:
    """The largest share of its terms that is left of J v in any field's equations."""
    left, terms = (system.layout.sizes(system.times(v, sizes=own)) for own in (False, True))
    return max(map(ratio, left, terms)) if np.isfinite(terms).all() else np.nan


def levels(system: DistributedSystem) -> list[np.ndarray]:
    """For each field without a Dirichlet condition, the vector of ones at its dofs."""
    layout, places = system.layout, np.arange(len(system.fixed))
    held = anywhere(layout.comm, [system.fixed[dofs].any() for dofs in layout.fields])
    return [
        1.0 * np.isin(places, d) for d, fixed in zip(layout.fields, held, strict=True) if not fixed
    ]


class DistributedNullSpace:
    """Holds solutions L²-orthogonal to the rows of `vectors`. All methods are collective."""

    def __init__(
        self, system: DistributedSystem, vectors: np.ndarray, unknowns: Unknowns, compiler: Compile
    ) -> None:
        self._system, self._vectors, self._unknowns = system, vectors, unknowns
        self._layout, masses = system.layout, []
        for row, (u, V) in enumerate(zip(unknowns.functions, unknowns.spaces, strict=True)):
            masses.append(Term(ufl.inner(u, ufl.TestFunction(V)) * ufl.dx(domain=V.mesh), row))
        self._mass = vector_sum(masses, unknowns, compiler)
        self._pinned = self._pivots()
        system.left_out[self._pinned] = True

    def _pivots(self) -> np.ndarray:
        """This rank's part of the dofs at which the vectors are the most independent."""
        count, comm = len(self._vectors), self._layout.comm
        units = np.array([v / self._layout.norm(v) for v in self._vectors])
        own = np.empty(0, int)
        if units.size:
            own = linalg.qr(units, mode="r", pivoting=True)[1][:count]
        offers = comm.allgather(units[:, own])
        chosen = linalg.qr(np.hstack(offers), mode="r", pivoting=True)[1][:count]
        first = sum(offer.shape[1] for offer in offers[: comm.rank])
        return own[np.isin(first + np.arange(len(own)), chosen)]

    def _at_pins(self, rows: np.ndarray) -> np.ndarray:
        return np.concatenate(self._layout.comm.allgather(rows[..., self._pinned]), axis=-1)

    def follow(self) -> None:
        """Take in the present factorisation and geometry. This overwrites the unknowns."""
        system, layout, vectors = self._system, self._layout, self._vectors
        if any(defect(system, v) > tuning.CANCELLATION_LEVEL for v in vectors):
            raise NotNull(NO_LONGER_NULL)
        weighted = np.zeros_like(vectors)
        for v, image in zip(vectors, weighted, strict=True):
            local = np.zeros(self._unknowns.size, vectors.dtype)
            self._unknowns.set(layout.local(v))
            self._mass.add_to(local)
            image[:] = layout.summed(local)
        self._duals = np.linalg.inv(layout.total(weighted.conj() @ vectors.T)) @ weighted.conj()
        self._responses = np.array([system.solve(load) for load in weighted])
        left = weighted - np.array([system.times(x) for x in self._responses])
        try:
            self._inverse = np.linalg.inv(self._at_pins(left))
        except np.linalg.LinAlgError:
            raise Breakdown("the Jacobian is singular beyond its null space") from None

    def solve(self, b: np.ndarray) -> np.ndarray:
        """A solution for `b`, less the part of `b` that has none."""
        x = self._system.solve(b)
        multipliers = self._at_pins(b - self._system.times(x)) @ self._inverse
        return x - multipliers @ self._responses

    def normalised(self, x: np.ndarray) -> np.ndarray:
        """x without its part in the null space."""
        return x - self._layout.total(self._duals @ x) @ self._vectors

    def imbalance(self, x: np.ndarray, start: np.ndarray, rtol: float) -> float:
        """The share of the load that no solution can balance, as the solution x shows it."""
        system, total, weights = self._system, self._layout.total, abs(self._vectors)
        lift = np.zeros_like(start)
        lift[system.fixed] = system.values - start[system.fixed]
        load = np.nan_to_num(abs(system.residual(start)) + abs(system.times(lift)))
        doubt = tuning.CANCELLATION_LEVEL * total(weights @ abs(system.times(x, sizes=True)))
        loads = total(weights @ load)
        left = abs(total(self._vectors.conj() @ system.residual(x))) - doubt - rtol * loads
        return max(map(ratio, np.maximum(left, 0), loads))
