"""The model of one field."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy import linalg

from rom.analysis.outputs import output_model
from rom.errors import InputError
from rom.hilbert.span import TimeMode
from rom.model.data import ModelData
from rom.model.report import known_as
from rom.problem.space import Block, Space


def field_name(names: Sequence[str], which: Any) -> str:
    """The name of the field with this name or number."""
    if isinstance(which, Integral) and -len(names) <= int(which) < len(names):
        return names[int(which)]
    if isinstance(which, str) and (name := known_as(which, names)) is not None:
        return name
    known = ", ".join(map(repr, names))
    raise InputError(f"There is no field {which!r:.80}. The model has {known}, numbered from 0.")


def field_model(model: ModelData, fields: Mapping[str, Any], which: str | int) -> ModelData:
    """The model of the field with this name or number, among `fields`."""
    name = field_name(list(fields), which)
    if len(fields) == 1:
        return model
    dofs = fields[name]
    basis, misses, masked = model.basis[:, dofs], model._misses, model._masked
    if misses is not None:
        misses = misses._replace(span=misses.span._replace(vectors=misses.span.vectors[:, dofs]))
    if masked is not None:
        masked = np.flatnonzero(np.isin(dofs, masked))
    block = block_of(model._blocks, name, dofs)
    motion = model._motion if block.space is not None else None
    rows = basis.any(axis=1)
    joined = np.count_nonzero(basis) < np.count_nonzero(model.basis[rows])
    if motion is not None:
        rows |= motion.any(axis=1)
    # One norm that joins the fields gives this one neither a norm nor an error of its own.
    own = _apart_again(model, basis, motion) if joined else _part(model, name, basis, rows, motion)
    return replace(
        own,
        _fields={name: slice(None)},
        _masked=masked if masked is not None and len(masked) else None,
        _blocks=(block,),
        _container="none",
        _mesh_moves=model._mesh_moves,
        _misses=misses,
    )


def _apart_again(model: ModelData, basis: np.ndarray, motion: np.ndarray | None) -> ModelData:
    """The model with these values on its vectors, in their Euclidean norm, and with its motion."""
    still = output_model(model, basis.T)
    if motion is None:
        return still
    moving, time = _part(model, "", basis, motion.any(axis=1), motion), still._time
    cores = still._expansion.core, moving._expansion.core
    if time is not None and moving._time is not None:
        pairs = zip(time.core.swapaxes(0, 1), moving._time.core.swapaxes(0, 1), strict=True)
        time = TimeMode(time.factor, np.stack([linalg.block_diag(*p) for p in pairs], axis=1))
    return replace(
        still,
        basis=np.vstack([still.basis, moving.basis]),
        _expansion=replace(still._expansion, core=np.hstack(cores)),
        _time=time,
        _motion=np.pad(motion[motion.any(axis=1)], [(len(still.basis), 0), (0, 0)]),
        _unseen=cores[0].shape[1] + np.arange(cores[1].shape[1]),
    )


def _part(
    model: ModelData, name: str, basis: np.ndarray, rows: np.ndarray, motion: np.ndarray | None
) -> ModelData:
    """The model of the vectors that `rows` marks, with the errors of the field `name`."""
    kept, time = np.flatnonzero(rows), model._time
    if time is not None:
        core = time.core[:, :, rows]
        kept = np.flatnonzero(core.any(axis=(1, 2)))
        time = TimeMode(time.factor, core[kept])
    unseen = np.flatnonzero(np.isin(kept, () if model._unseen is None else model._unseen))
    found = model.report.fields.get(name)
    report = replace(
        model.report,
        error=found.error if found else math.nan,
        error_bound=found.error_bound if found else math.nan,
        fields={name: found} if found else {},
        grid_error=math.nan,
        history=(),
        worst_error=math.nan,
        worst_point=(),
    )
    return replace(
        model,
        basis=basis[rows],
        report=report,
        _expansion=replace(model._expansion, core=model._expansion.core[:, kept]),
        _time=time,
        _motion=None if motion is None else motion[rows],
        _detail=None,
        _weights=None if model._weights is None else model._weights[kept],
        # A field that H does not see at all keeps the Euclidean norm of its values.
        _unseen=unseen if 0 < len(unseen) < len(kept) else None,
        _origin={},
    )


def block_of(blocks: Sequence[Block], name: str, dofs: np.ndarray) -> Block:
    """The block of one field alone."""
    block = next((b for b in reversed(blocks) if b.start <= dofs[0]), Block(name, dofs.shape))
    if math.prod(block.shape) == len(dofs):
        return replace(block, name=name, start=0)
    space = block.space
    if space is not None:
        space = _space_of(space, space.description["names"].index(name), dofs - block.start)
    return Block(name, dofs.shape, 0, space, block.nodes)


def _space_of(space: Space, number: int, dofs: np.ndarray) -> Space:
    """The space of one field, whose dofs are numbered by their order in `dofs`."""
    dofmap = space.arrays["dofmap"]
    numbers = np.full(dofmap.max() + 1, -1, dofmap.dtype)
    numbers[dofs] = np.arange(len(dofs))
    own = np.ascontiguousarray(numbers[dofmap[:, numbers[dofmap[0]] >= 0]])
    element = list(_unmixed(space.description["element"]))[number]
    names = [space.description["names"][number]]
    description = {**space.description, "element": element, "names": names}
    return Space(description, {**space.arrays, "dofmap": own})


def _unmixed(element: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if element["kind"] == "mixed":
        for part in element["parts"]:
            yield from _unmixed(part)
    else:
        yield element
