"""A model's values in the form of the solver's result: Functions, and arrays beside them."""

from collections.abc import Mapping, Sequence
from typing import Any

from rom.analysis.subjects import Subject, blocks_of, require_geometry
from rom.errors import InputError
from rom.fenics.fields.functions import new_function, renumbering
from rom.fenics.fields.moved import moved_space
from rom.fenics.fields.space import Layout, layouts_of
from rom.model.report import known_as
from rom.problem.contract import with_mask
from rom.problem.space import Block


def as_result(subject: Subject, spaces: Any) -> Any:
    """New Functions, on the user's `spaces` or the model's own, held as the solver held them."""
    model, items = subject.model, []
    blocks, values = blocks_of(model), subject.values()
    for block, layout, V in zip(blocks, layouts_of(blocks), _spaces(blocks, spaces), strict=True):
        if layout is None and V is None:
            items.append(with_mask(values, model._masked)[block.values].reshape(block.shape).copy())
        else:
            items.append(_function(subject, block, layout, values[block.values], V))
    if model._container == "dict":
        return {block.name: item for block, item in zip(blocks, items, strict=True)}
    return items if model._container == "list" or len(items) > 1 else items[0]


def _function(subject: Subject, block: Block, layout: Layout | None, dofs: Any, V: Any) -> Any:
    if layout is None:
        return new_function(V, renumbering(None, len(dofs), V)(dofs), block.name)
    name = layout.fields[0].name if len(layout.fields) == 1 else block.name
    moved = subject.points(block)
    if V is not None:
        return new_function(V, renumbering(block.space, len(dofs), V, moved=moved)(dofs), name)
    if moved is not None:
        require_geometry(subject)
    V = layout.function_space
    values = renumbering(block.space, len(dofs), V)(dofs)
    return new_function(V if moved is None else moved_space(layout, moved), values, name)


def _spaces(blocks: Sequence[Block], given: Any) -> list[Any]:
    """The user's space for each block, or None."""
    names = [block.name for block in blocks]
    meshed = [block.name for block in blocks if block.space]
    if given is None:
        return [None] * len(blocks)
    if isinstance(given, Mapping):
        spaces = {known_as(str(key), names): V for key, V in given.items()}
        if None in spaces:
            raise InputError(f"space has the keys {list(given)}, but the model has {names}.")
        return [spaces.get(name) for name in names]
    if hasattr(given, "ufl_sub_spaces") and not hasattr(given, "dofmap"):
        given = given.ufl_sub_spaces()
    listed = list(given) if isinstance(given, list | tuple) else [given]
    if len(listed) == len(blocks):
        return listed
    if len(listed) != len(meshed):
        raise InputError(
            f"Got {len(listed)} space(s), but the model has the Functions {meshed or names}. Give "
            "a list, a dict or a MixedFunctionSpace, or take one with model.field(name)."
        )
    return [listed[meshed.index(name)] if name in meshed else None for name in names]
