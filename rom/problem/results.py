"""Whatever a solver returns for one time, as one vector: numbers, arrays, Functions, or several."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rom.problem.contract import Container, Structure
from rom.problem.functions import FunctionReader, is_function
from rom.problem.space import Block

_KINDS = "Return a number, an array, a DOLFINx Function, or a list or dict of these."
NOT_FINITE = "it returned NaN or infinite values. Mend the solver, or narrow the ranges."
#: What DOLFINx calls a Function without a name, and its parts.
_UNNAMED = re.compile(r"f(_\d+)*")


class Unreadable(Exception):
    """A result that is no solution. The message follows "The solver failed at ...: "."""


class Reading(NamedTuple):
    """A result as fresh arrays.

    Attributes:
        values: Those of all blocks in a row, with zeros under a mask.
        masked: The positions of the masked values.
        points: The coordinates of the Functions' meshes in a row, if there are any.
        precision: The rounding error of the least precise type.
    """

    values: np.ndarray
    masked: np.ndarray
    points: np.ndarray | None
    precision: float


def items_of(result: Any) -> tuple[Container, dict[Any, Any]]:
    """What holds the arrays and Functions of a result, and these by key or position."""
    if isinstance(result, Iterator):
        raise Unreadable(
            "it returned an iterator. If it yields one result for each time, give the problem "
            "times=. Otherwise return a list."
        )
    if isinstance(result, Mapping):
        return "dict", dict(result)
    if isinstance(result, list | tuple) and not _is_one_array(result):
        if hasattr(result, "_asdict"):
            return "dict", dict(result._asdict())
        return "list", dict(enumerate(result))
    return "none", {0: result}


class ResultReader:
    """Reads results that have the blocks of a first one."""

    def __init__(self, result: Any) -> None:
        self._container, items = items_of(result)
        if not items:
            raise Unreadable(f"it returned an empty dict. {_KINDS}")
        functions = [id(item) for item in items.values() if is_function(item)]
        if self._container == "list" and len(set(functions)) < len(functions):
            raise Unreadable(
                "its list holds one Function several times. If these are its states over time, "
                "yield them, and give the problem times=."
            )
        self._names = names_of(self._container, items)
        self._readers = {k: FunctionReader(item) for k, item in items.items() if is_function(item)}
        #: For each Function, the first on the same mesh.
        self._hosts: dict[Any, Any] = {}
        first: dict[int, Any] = {}
        for key in self._readers:
            self._hosts[key] = first.setdefault(id(items[key].function_space.mesh), key)
        self._shapes = {key: array.shape for key, array in self._arrays(items).items()}
        self._sizes = {key: len(self._readers[key].points(items[key])) for key in first.values()}

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a lone array, or else (-1,) for all values in a row."""
        return next(iter(self._shapes.values())) if len(self._shapes) == 1 else (-1,)

    def read(self, result: Any) -> Reading:
        """Copy a result, and check it."""
        container, items = items_of(result)
        if items.keys() != self._names.keys():
            raise Unreadable(
                f"it returned {_summary(container, items)}, and before that "
                f"{_summary(self._container, self._names)}. Return the same fields every time."
            )
        arrays = self._arrays(items)
        self._check_shapes(items, arrays)
        types = [array.dtype for array in arrays.values() if array.dtype.kind in "fc"]
        dtype = complex if any(kind.kind == "c" for kind in types) else float
        flat = [np.ma.filled(array, 0).ravel() for array in arrays.values()]
        values, masked = np.concatenate(flat, dtype=dtype), np.empty(0, int)
        if any(map(np.ma.isMaskedArray, arrays.values())):
            masks = [np.ma.getmaskarray(array).ravel() for array in arrays.values()]
            masked = np.flatnonzero(np.concatenate(masks))
        meshes = [self._readers[key].points(items[key]) for key in self._sizes]
        points = np.concatenate(meshes) if meshes else None
        if not np.isfinite(values).all() or not all(np.isfinite(x).all() for x in meshes):
            raise Unreadable(NOT_FINITE)
        if len(masked) == len(values):
            raise Unreadable("every value that it returned is masked. Narrow the ranges.")
        precision = max((float(np.finfo(kind).eps) for kind in types), default=0.0)
        return Reading(values, masked, points, precision)

    def structure(self, norm: Any, gram: Any) -> Structure:
        """What the values stand for, with the Gram matrix of `norm` if the problem has that."""
        offsets = dict(zip(self._sizes, np.cumsum([0, *self._sizes.values()]), strict=False))
        fields: dict[str, np.ndarray | slice] = {}
        blocks: list[Block] = []
        for key, name in self._names.items():
            block = Block(name, self._shapes[key], blocks[-1].values.stop if blocks else 0)
            own = {name: np.arange(block.values.stop - block.start)}
            if key in self._readers:
                found = self._readers[key].structure(name)
                own, space = dict(found.fields), found.blocks[0].space  # type: ignore[arg-type]
                block = replace(block, space=space, nodes=int(offsets[self._hosts[key]]))
            if twice := fields.keys() & own.keys():
                raise Unreadable(f"two of its fields have the name {min(twice)!r}. Rename one.")
            fields |= {field: block.start + dofs for field, dofs in own.items()}
            blocks.append(block)
        if norm is None:
            apart = gram is None or (len(blocks) > 1 and _keeps_apart(gram, fields))
            apart, assembled = apart and len(fields) > 1, None
        else:
            apart, assembled = self._gram(norm, blocks, fields)
        fields = fields if len(fields) > 1 else dict.fromkeys(fields, slice(None))
        return Structure(fields, tuple(blocks), self._container, apart, assembled)

    def _gram(self, norm: Any, blocks: list[Block], fields: Mapping[str, Any]) -> tuple[bool, Any]:
        """Whether the fields are measured apart, and the Gram matrix. Arrays are Euclidean."""
        names = [self._names[key] for key in self._readers]
        if not names:
            raise Unreadable(
                "it returned no DOLFINx Function, which norm= needs. Return the Function itself "
                "and not its array, or give the array's Gram matrix as gram=."
            )
        norms = dict(norm) if isinstance(norm, Mapping) else dict.fromkeys(names, norm)
        if set(norms) != set(names):
            raise Unreadable(
                f"it returned the Functions {names}, but norm has the keys {list(norms)}. Give a "
                "norm for each Function."
            )
        matrices = [
            self._readers[key].gram(norms[block.name])
            if key in self._readers
            else sparse.identity(block.values.stop - block.start)
            for key, block in zip(self._names, blocks, strict=True)
        ]
        gram = sparse.block_diag(matrices, "csr") if len(blocks) > 1 else matrices[0]
        named = all(isinstance(own, str) for own in norms.values())
        return named or (len(blocks) > 1 and _keeps_apart(gram, fields)), gram

    def _arrays(self, items: Mapping[Any, Any]) -> dict[Any, np.ndarray]:
        arrays = {}
        for key in self._names:
            item, reader = items[key], self._readers.get(key)
            if reader is not None and not (is_function(item) and reader.matches(item)):
                raise Unreadable(
                    f"its Function {self._names[key]!r} has other dofs than before. All solutions "
                    "must have the same length and cells: move the points of one mesh, or "
                    "interpolate onto one."
                )
            arrays[key] = _array(item if reader is None else reader.values(item))
        return arrays

    def _check_shapes(self, items: Mapping[Any, Any], arrays: Mapping[Any, np.ndarray]) -> None:
        for key, array in arrays.items():
            shape, first = array.shape, self._shapes[key]
            # The sampler compares the lengths of plain rows, also between workers.
            if shape != first and (len(items), len(shape), len(first)) != (1, 1, 1):
                raise Unreadable(
                    f"{self._names[key]!r} has shape {shape}, and had {first} before. All "
                    "solutions must have the same shape."
                )


def _is_one_array(items: list | tuple) -> bool:
    """Whether these are numbers, or lists of them that make a rectangle."""
    if all(isinstance(item, list | tuple) and _is_one_array(item) for item in items):
        return len({np.shape(item) for item in items}) <= 1
    several = (list, tuple, Mapping)
    return not any(isinstance(x, several) or is_function(x) or np.ndim(x) for x in items)


def _array(item: Any) -> np.ndarray:
    try:
        array = item if np.ma.isMaskedArray(item) else np.asarray(item)
    except ValueError:
        raise Unreadable(f"it returned nested lists of unequal lengths. {_KINDS}") from None
    if array.dtype.kind not in "biufc":
        raise Unreadable(f"it returned {item!r:.80}, which is no array of numbers. {_KINDS}")
    if not array.size:
        raise Unreadable(f"it returned shape {array.shape}, which holds no values.")
    return array.reshape(array.shape or 1)


def names_of(container: Container, items: Mapping[Any, Any]) -> dict[Any, str]:
    """Keys, or else the Functions' own names. What has none, or shares one, is numbered."""
    if container == "dict":
        names = {key: str(key) for key in items}
        if not all(name and name.isprintable() for name in names.values()):
            raise Unreadable(f"its keys {list(items)!r:.80} cannot name fields. Use plain text.")
        return names
    given = [item.name if is_function(item) else "" for item in items.values()]
    given = [name * (name.isprintable() and not _UNNAMED.fullmatch(name)) for name in given]
    if len(given) == 1:
        return {0: given[0] or "u"}
    return {
        k: name if name and given.count(name) == 1 else f"{name or 'u'}_{k}"
        for k, name in enumerate(given)
    }


def _summary(container: Container, items: Mapping[Any, Any]) -> str:
    return f"the keys {list(items)!r:.80}" if container == "dict" else f"{len(items)} item(s)"


def _keeps_apart(gram: Any, fields: Mapping[str, Any]) -> bool:
    """Whether a matrix of the right size couples no two fields."""
    labels = np.empty(sum(map(len, fields.values())), int)
    if not (sparse.issparse(gram) or isinstance(gram, np.ndarray)) or len(labels) != gram.shape[0]:
        return False
    for number, dofs in enumerate(fields.values()):
        labels[dofs] = number
    rows, columns = gram.nonzero()
    return bool((labels[rows] == labels[columns]).all())
