"""Pickling of forms with all that they refer to, so that a worker gets the very same problem.

DOLFINx's own constructors reorder cells and dofs. Here a mesh and its spaces are put together from
their arrays, so every number keeps its meaning.
"""

import io
import pickle
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from types import FunctionType
from typing import Any

import basix
import cloudpickle
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.corealg.traversal import unique_post_traversal
from ufl.equation import Equation

from rom.errors import InputError
from rom.fenics.forms.views import storage
from rom.problem.dolfinx_internals import (
    blaming_version,
    mesh_arrays,
    mesh_from_arrays,
    numbering,
    renumbered,
)
from rom.problem.elements import make_element
from rom.problem.finite_elements import element_data

REMEDY = "Pass a function that creates the problem, a factory, in place of the problem itself."


def dumps(contents: Any, trees: Iterable[Any], mesh: Any, code: Iterable[Any], owner: Any) -> bytes:
    """Pickle `contents` for `loads`.

    Args:
        contents: Anything that holds UFL and DOLFINx objects.
        trees: All the UFL expressions in `contents`.
        mesh: The one mesh on which they live.
        code: The user's callables in `contents`. They take along the globals that they use, since
            an import of their module would make other Functions than those of the forms.
        owner: The object that is being pickled, to which they may refer.
    """
    visited: set[Any] = set()
    nodes = [node for tree in trees for node in unique_post_traversal(tree, visited)]
    # UFL orders these by age. And with operands first, pickle need not recurse into long sums.
    aged = [node for node in nodes if isinstance(node, ufl.Constant | ufl.Coefficient)]
    aged.sort(key=lambda node: node.count())
    stream = io.BytesIO()
    try:
        with _by_value(code):
            _Pickler(stream, mesh, owner).dump((_Counters(), aged, nodes, contents))
    except (NotImplementedError, TypeError, pickle.PicklingError) as error:
        raise InputError(f"This problem cannot be sent to a worker: {error}. {REMEDY}") from error
    return stream.getvalue()


def loads(parcel: bytes, owner: Any) -> Any:
    """The contents that `dumps` was given, on a mesh of this process and with this `owner`."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, _: Any) -> Any:
            return owner

    with blaming_version(REMEDY):
        return Unpickler(io.BytesIO(parcel)).load()[-1]


@contextmanager
def _by_value(code: Iterable[Any]) -> Iterator[None]:
    functions = [getattr(one, "func", one) for one in code]  # within a `partial`
    names = {one.__module__ for one in functions if isinstance(one, FunctionType)}
    names -= cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for module in filter(None, map(sys.modules.get, names)):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


class _Counters:
    """Unpickling this moves UFL's counters past the sender's, so that new indices are new."""

    def __reduce__(self) -> Any:
        return _skip_counts, (classes.Index().count(), classes.Label().count())


def _skip_counts(*counts: int) -> None:
    for kind, count in zip((classes.Index, classes.Label), counts, strict=True):
        while kind().count() < count:
            pass


class _Pickler(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO, mesh: dolfinx.mesh.Mesh, owner: Any) -> None:
        super().__init__(stream)
        self._mesh, self._owner = mesh, owner
        #: By its address, each array of a mesh, a Function or a Constant, and the first to hold it.
        self._holders: dict[int, Any] = {mesh.geometry.x.ctypes.data: mesh}

    def persistent_id(self, item: Any) -> Any:
        """Stand in for the owner, whose pickle would otherwise hold itself."""
        return "owner" if item is self._owner else None

    def reducer_override(self, item: Any) -> Any:
        """Send each object through its constructor, which leaves cached hashes behind."""
        mesh: Any = self._mesh
        match item:
            case dolfinx.mesh.Mesh() if item is mesh:
                domain: Any = mesh.ufl_domain()
                element = _element_data(domain.ufl_coordinate_element())
                return _mesh, (mesh.basix_cell().name, element, mesh_arrays(mesh))
            case ufl.Mesh() if item == mesh.ufl_domain():
                return dolfinx.mesh.Mesh.ufl_domain, (mesh,)
            case dolfinx.mesh.Mesh() | ufl.Mesh():
                raise NotImplementedError("it lives on more than one mesh")
            case dolfinx.mesh.MeshTags():
                return _tags, (mesh, item.dim, np.array(item.indices), np.array(item.values))
            case fem.FunctionSpace():
                return _space, (item.mesh, _element_data(item.ufl_element()), numbering(item))
            case fem.Function():
                owner = self._holders.setdefault(item.x.array.ctypes.data, item)
                if owner is not item:
                    return _view, (item.function_space, owner, item.name)
                return _function, (item.function_space, np.array(item.x.array), item.name)
            case np.ndarray():  # boundary values, or what `update` writes to
                for start, holder in self._holders.items():
                    if 0 <= (offset := item.ctypes.data - start) < _held(holder).nbytes:
                        return _within, (holder, offset, item.shape, item.strides, item.dtype)
            case Equation():
                return Equation, (item.lhs, item.rhs)
            case fem.Constant():
                self._holders.setdefault(item.value.ctypes.data, item)
                return fem.Constant, (mesh, np.array(item.value))
            case ufl.Form():
                return ufl.Form, (list(item.integrals()),)
            case ufl.Integral():
                where = item.integral_type(), item.ufl_domain(), item.subdomain_id()
                rest = item.metadata(), item.subdomain_data()
                return ufl.Integral, (item.integrand(), *where, *rest)
            case ufl.Argument():
                return ufl.Argument, (item.ufl_function_space(), item.number(), item.part())
            case classes.GeometricQuantity():
                return type(item), (ufl.domain.extract_unique_domain(item),)
            case classes.Operator():
                return type(item), item.ufl_operands
            case classes.Label() | classes.Index():
                return type(item), (item.count(),)
            case classes.Identity() | classes.PermutationSymbol():
                return type(item), item.ufl_shape[:1]
            case classes.Terminal() | classes.FixedIndex() if hasattr(item, "__getnewargs__"):
                return type(item), item.__getnewargs__()
        return super().reducer_override(item)


def _held(holder: Any) -> np.ndarray:
    return holder.geometry.x if isinstance(holder, dolfinx.mesh.Mesh) else storage(holder)


def _within(holder: Any, offset: int, shape: tuple, strides: tuple, dtype: Any) -> np.ndarray:
    return np.ndarray(shape, dtype, _held(holder), offset, strides)


def _element_data(element: Any) -> dict[str, Any]:
    try:
        return element_data(element)
    except NotImplementedError:
        raise NotImplementedError(f"the element {element} has no basis functions") from None


def _mesh(cell: str, element: dict[str, Any], arrays: tuple[np.ndarray, ...]) -> dolfinx.mesh.Mesh:
    return mesh_from_arrays(make_element(element, basix.CellType[cell]), arrays)


def _tags(mesh: dolfinx.mesh.Mesh, dim: int, indices: np.ndarray, values: np.ndarray) -> Any:
    mesh.topology.create_entities(dim)
    return dolfinx.mesh.meshtags(mesh, dim, indices, values)


def _space(mesh: dolfinx.mesh.Mesh, element: dict[str, Any], sent: tuple) -> fem.FunctionSpace:
    V = fem.functionspace(mesh, make_element(element, mesh.basix_cell()))
    # A sub-space has its parent's numbering, and a collapsed space one of its own.
    ours: tuple = numbering(V)
    return V if all(map(np.array_equal, ours, sent)) else renumbered(V, *sent)


def _view(V: fem.FunctionSpace, owner: fem.Function, name: str) -> fem.Function:
    return fem.Function(V, owner.x, name=name)


def _function(V: fem.FunctionSpace, values: np.ndarray, name: str) -> fem.Function:
    function = fem.Function(V, name=name, dtype=values.dtype)
    function.x.array[:] = values
    return function
