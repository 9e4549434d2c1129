"""Turning the results of several ranks into the one that a serial solver would have returned."""

import gc
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from rom.problem.functions import is_distributed, is_function
from rom.problem.ranks import Ranks, joined
from rom.problem.results import NOT_FINITE, Unreadable, items_of, names_of

_Outcome = TypeVar("_Outcome")

#: Values that every rank computes for itself may differ by this share, in single precision too.
_EQUAL = 1e-6
#: What DOLFINx calls a Function without a name.
_UNNAMED = "f"


class Gatherer:
    """Hands the leading rank whole results, with Functions on serial twins of their spaces.

    Args:
        norm: That of a `Problem`.

    Attributes:
        norm: The same for the whole results. A form may hold data of the distributed mesh, so its
            matrix takes its place.
    """

    def __init__(self, norm: Any) -> None:
        self.norm = self._given = norm
        #: By the keys of a result: the spaces last seen and what this rank holds of them, their
        #: twins, the twins of their meshes, and the Functions whose arrays the solver returns.
        self._seen: dict[Any, tuple[Any, list[np.ndarray]]] = {}
        self._spaces: dict[Any, Any] = {}
        self._meshes: dict[Any, Any] = {}
        self._owners: dict[Any, Any] | None = None

    def read(
        self,
        results: Iterator[Any],
        reader: Callable[[Iterator[Any]], _Outcome],
        ranks: Ranks | None,
        assemble: bool,
    ) -> _Outcome | None:
        """What `reader` makes of a solver's whole results, one for each time.

        Args:
            results: This rank's results. The solver runs as they are drawn.
            reader: Draws them on the leading rank.
            ranks: Those that solve. Only their leader then gets an outcome. Without them, a
                distributed Function shows the ranks, and all get it.
            assemble: Whether the leader may need `norm` on the mesh as it lies.
        """
        everywhere = ranks is None
        with ExitStack() as stack:
            if ranks is None:
                first = next(results)
                results, items = chain([first], results), items_of(first)[1].values()
                if (shared := next(filter(is_distributed, items), None)) is None:
                    return reader(results)
                comm = shared.function_space.mesh.comm
                ranks = stack.enter_context(joined(comm, "The solver failed"))
            with ranks.together():
                wholes = self._wholes(results, ranks, assemble)
                outcome = reader(wholes) if ranks.leads else None
                for _ in wholes:
                    pass
            return ranks.comm.bcast(outcome) if everywhere else outcome

    def _wholes(self, results: Iterator[Any], ranks: Ranks, assemble: bool) -> Iterator[Any]:
        for result in results:
            yield self._whole(result, ranks, assemble)
            assemble = False
            ranks.share()  # no rank may go on solving if the leader has refused that result

    def _whole(self, result: Any, ranks: Ranks, assemble: bool) -> Any:
        container, items = items_of(result)
        shared = {key: item for key, item in items.items() if is_distributed(item)}
        if not all(ranks.are(item.function_space.mesh.comm) for item in shared.values()):
            raise Unreadable(
                f"its mesh does not lie on the {ranks.comm.size} rank(s) of this solve. Make it on "
                "MPI.COMM_WORLD, on MPI.COMM_SELF, or on the comm that ranks_per_solve provides."
            )
        # A solver may gather its result itself, and return None on the other ranks.
        own = None if result is None else list(items)
        found = ranks.share((own, list(shared), assemble))
        keys, distributed, assemble = found[0]
        if any(one not in (keys, None) or other != distributed for one, other, _ in found):
            raise Unreadable("its ranks returned different fields. Return the same on all of them.")
        plain = {key: items.get(key) for key in keys or () if key not in shared}
        owners = self._recognised(plain, ranks)
        ranks.divided |= bool(shared or owners) or any(one is None for one, _, _ in found)
        self._compare({key: item for key, item in plain.items() if key not in owners}, ranks)
        if not (functions := shared | owners):
            return result
        self._make_twins(functions, ranks)
        values = self._gathered(functions, ranks)
        twins = {
            key: _function(self._spaces[key].V, values[key], item, key in shared)
            for key, item in (functions.items() if ranks.leads else ())
        }
        whole = items | twins
        if assemble and self._given is not None:
            self._assemble(container, whole, ranks)
        if container == "none":
            return whole[0]
        return whole if container == "dict" else list(whole.values())

    def _make_twins(self, functions: Mapping[Any, Any], ranks: Ranks) -> None:
        """Keep the twins for as long as the partition stays, even if the mesh is made anew."""
        from rom.problem.twins import MeshTwin, SpaceTwin, partition  # loads DOLFINx

        before, same = self._seen, self._spaces.keys() == functions.keys()
        self._seen = {}
        for key, function in functions.items():
            V, (old, held) = function.function_space, before.get(key, (None, []))
            self._seen[key] = V, held if V is old else partition(V)
            same = same and (V is old or all(map(np.array_equal, held, self._seen[key][1])))
        self._spaces, kept = {}, self._spaces  # a failure must leave none that may be stale
        if all(ranks.share(same)):
            self._spaces = kept
            return
        spaces, hosts, self._meshes = {}, {}, {}  # type: ignore[var-annotated]
        for key, (V, _) in self._seen.items():
            if (host := hosts.setdefault(id(V.mesh), key)) == key:
                self._meshes[key] = MeshTwin(V.mesh, ranks)
            spaces[key] = SpaceTwin(V, self._meshes[host], ranks)
        self._spaces = spaces

    def _gathered(self, functions: Mapping[Any, Any], ranks: Ranks) -> dict[Any, np.ndarray]:
        for key, twin in self._meshes.items():
            twin.follow(functions[key].function_space.mesh, ranks)
        return {key: self._spaces[key].gather(f.x.array, ranks) for key, f in functions.items()}

    def _assemble(self, container: Any, items: dict[Any, Any], ranks: Ranks) -> None:
        """Named norms are left to the twin, where their rounding is that of a serial run."""
        from rom.problem.norms import gathered_gram

        names = ranks.share(names_of(container, items))[0]
        norms = self._given
        if not isinstance(norms, Mapping):
            keys = [key for key in names if key in self._spaces or is_function(items[key])]
            norms = {names[key]: self._given for key in keys}
        self.norm = dict(norms)
        for key, twin in self._spaces.items():
            if callable(norm := norms.get(names[key])):
                self.norm[names[key]] = gathered_gram(self._seen[key][0], norm, twin, ranks)

    def _recognised(self, items: Mapping[Any, Any], ranks: Ranks) -> dict[Any, Any]:
        """The distributed Functions whose local values the solver has returned as arrays."""
        known = self._owners
        if known is not None and (
            not known or all(ranks.share(all(_holds(f, items.get(k)) for k, f in known.items())))
        ):
            return known
        # Nothing leads from an array to its Function, so look at all that exist.
        wanted = [
            key for key, item in items.items() if not is_function(item) and np.ndim(item) == 1
        ]
        functions = [
            f
            for f in (alive("dolfinx.fem", "Function") if wanted else ())
            if ranks.are(f.function_space.mesh.comm) and not len(f.function_space.component())
        ]
        self._owners = {}
        for key in items:
            fits = [f for f in functions if key in wanted and _holds(f, items[key])]
            fits.sort(key=lambda f: np.shares_memory(f.x.array, items[key]))
            own = {_kind(f.function_space): f for f in fits}
            offers = ranks.share(list(own))
            if common := [kind for kind in offers[0] if all(kind in offer for offer in offers)]:
                self._owners[key] = own[common[-1]]
        return self._owners

    def _compare(self, items: Mapping[Any, Any], ranks: Ranks) -> None:
        """Refuse values that differ between the ranks: the leader's may be a mere part."""
        if not items:
            return
        arrays = {key: item.x.array if is_function(item) else item for key, item in items.items()}
        arrays = {key: np.ma.filled(item, 0) for key, item in arrays.items()}
        ranks.share()
        first = ranks.comm.bcast(arrays if ranks.leads else None)
        for key, array in arrays.items():
            if items[key] is not None and not ranks.leads and not _equal(array, first[key]):
                if array.dtype.kind in "fc" and not np.isfinite(array).all():
                    raise Unreadable(NOT_FINITE)
                raise Unreadable(
                    "its mesh is distributed, and it returned other values on each rank. Return "
                    "the Function itself and not its array, and combine numbers over the ranks "
                    "with comm.allreduce. Or make the mesh on MPI.COMM_SELF."
                )
        ranks.share()


def alive(module: str, name: str) -> list[Any]:
    """All instances of a class, if its module is loaded. Neither DOLFINx nor MPI lists them."""
    kind = getattr(sys.modules.get(module), name, None)
    return [item for item in gc.get_objects() if issubclass(type(item), kind)] if kind else []


def _holds(function: Any, item: Any) -> bool:
    """Whether these are the values of a Function on this rank, with or without its ghosts."""
    values, dofmap = function.x.array, function.function_space.dofmap
    owned = values[: dofmap.index_map.size_local * dofmap.index_map_bs]
    array = np.asarray(item)
    return array.dtype == values.dtype and any(
        np.array_equal(array, own, equal_nan=True) for own in (values, owned)
    )


def _kind(V: Any) -> tuple[str, int]:
    """Tells a space from others, alike on all ranks."""
    return repr(V.ufl_element()), V.dofmap.index_map.size_global


def _equal(own: np.ndarray, first: np.ndarray) -> bool:
    if first.dtype.kind not in "biufc" or not np.isfinite(first).all():
        return True  # the leader explains these
    if own.shape != first.shape or own.dtype.kind not in "biufc":
        return False
    return np.allclose(own, first, 0, _EQUAL * abs(1.0 * first).max(initial=0))


def _function(V: Any, values: np.ndarray, original: Any, named: bool) -> Any:
    from dolfinx import fem

    twin = fem.Function(V, name=original.name if named else _UNNAMED, dtype=original.dtype)
    twin.x.array[:] = values
    return twin
