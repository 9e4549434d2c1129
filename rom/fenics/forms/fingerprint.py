"""Digests of everything that defines a problem's solutions, the same in every process."""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_coefficients, extract_constants

from rom.fenics.forms.bindings import Bindings
from rom.fenics.forms.conditions import Condition
from rom.fenics.forms.unknowns import Unknowns
from rom.problem.dolfinx_internals import cell_nodes
from rom.problem.jit import canonical


def digest(parts: Iterable[Any]) -> str:
    """A digest of arrays, and of anything else by its `repr`."""
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            kind = {"c": complex, "f": float}.get(part.dtype.kind, np.int64)
            total.update(repr(part.shape).encode())
            total.update(np.ascontiguousarray(part + 0, kind))  # adding zero turns -0.0 into 0.0
        else:
            total.update(repr(part).encode())
    return total.hexdigest()


def mesh_parts(mesh: Any) -> list[Any]:
    """The cells and their points."""
    geometry = mesh.geometry
    return [mesh.topology.cell_name(), geometry.x[:, : geometry.dim], cell_nodes(mesh)]


def map_parts(entity_map: Any) -> np.ndarray:
    """Where the cells of a submesh lie in its parent."""
    cells = np.arange(entity_map.sub_topology.index_map(entity_map.dim).size_local, dtype=np.int32)
    return np.asarray(entity_map.sub_topology_to_topology(cells, False))


def space_parts(V: fem.FunctionSpace) -> list[Any]:
    """The element and the numbering of the dofs."""
    return [V.ufl_element(), V.dofmap.list]


def form_parts(forms: Iterable[ufl.Form]) -> Iterator[Any]:
    """The structure of each form, and the regions that it is integrated over."""
    for form in forms:
        yield None if form.empty() else canonical(form).signature()
        for integral in form.integrals():
            tags = integral.subdomain_data()
            if hasattr(tags, "indices"):
                yield from (tags.indices, tags.values)
            elif tags is not None:
                yield from (np.asarray(item) for region in tags for item in region)


class Values:
    """Lists the values that expressions read, with names in place of those that vary."""

    def __init__(self, unknowns: Unknowns, bindings: Bindings) -> None:
        self._unknowns, self._bindings = unknowns.functions, bindings

    def of_forms(self, forms: Iterable[Any]) -> Iterator[Any]:
        """The Constants and Functions in forms or expressions."""
        for form in forms:
            for item in (*extract_constants(form), *extract_coefficients(form)):
                yield from self._value(item)

    def of_conditions(self, conditions: Iterable[Condition]) -> Iterator[Any]:
        """The dofs and the values of Dirichlet conditions."""
        for condition in conditions:
            yield condition.dofs
            if isinstance(condition.source, np.ndarray):
                yield condition.values()
            else:
                yield from (condition.picks, *self._value(condition.source))

    def _value(self, item: Any) -> Iterator[Any]:
        if isinstance(item, fem.Constant):
            value = item.value.copy()
            for name, (constant, index) in self._bindings.slots.items():
                if constant is item:
                    value[index] = 0
                    yield name, index
            yield value
            return
        yield from space_parts(item.function_space)
        if numbers := [i for i, u in enumerate(self._unknowns) if u is item]:
            yield "the solution" if len(self._unknowns) == 1 else f"solution {numbers[0]}"
        elif item in self._bindings.expressions:
            expression = self._bindings.expressions[item]
            yield from form_parts([ufl.inner(expression, item) * ufl.dx])
            yield from self.of_forms([expression])
        else:
            yield item.x.array
