"""Which field of a model each part of a user's Functions and spaces stands for."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rom.analysis.fields import block_of
from rom.analysis.solutions import Solutions
from rom.errors import InputError
from rom.fenics.fields.functions import renumbering
from rom.fenics.fields.matching import match
from rom.fenics.fields.space import layout_of
from rom.problem.dolfinx_internals import collapsed
from rom.problem.finite_elements import element_data, field_names
from rom.problem.space import Block

#: What DOLFINx calls a Function without a name.
UNNAMED = "f"


class Source(NamedTuple):
    """A field of the model, or an array of it without a space."""

    block: Block
    dofs: Any
    #: The name of the Function that it is a part of.
    whole: str


class Target(NamedTuple):
    """A part of a user's space that is not mixed."""

    V: Any
    #: Where the dofs of `V` lie in the array of a Function on the user's space.
    dofs: np.ndarray
    #: The names under which a model would hold it, and the Function that it is a part of.
    name: str
    whole: str


class Link(NamedTuple):
    """Some dofs of a user's Function, with their values (n, dofs) on each vector of `Solutions`."""

    dofs: np.ndarray
    images: np.ndarray


class Placed(NamedTuple):
    """A user's mesh, a block that lies on it, and that block's number for each of its nodes."""

    mesh: Any
    block: Block
    numbers: np.ndarray


#: Each target's number with its source.
Choice = dict[int, Source]


class Pairing:
    """Links spaces to a model. All ranks call it together.

    Args:
        solutions: The vectors that links hold the images of.
        moved: Whether the meshes may lie elsewhere than the model's.

    Attributes:
        sources: All that the model has.
        fault: Why the last space did not fit.
    """

    def __init__(self, solutions: Solutions, moved: bool) -> None:
        self._solutions, self._moved = solutions, moved
        self.sources = list(_sources(solutions))
        self._meshed = [one for one in self.sources if one.block.space is not None]
        self._placed: dict[int, Placed] = {}
        self.fault = "Its space has other elements than the model's fields."
        self._parts: dict[int, tuple[Any, list[tuple[Any, np.ndarray]]]] = {}
        self._converters: dict[tuple[int, int], Callable[[np.ndarray], np.ndarray] | None] = {}
        self._images: dict[tuple[int, int], np.ndarray] = {}

    def targets(self, V: Any, name: str = UNNAMED) -> list[Target]:
        """The parts of a space, as a Function with this name has them."""
        if id(V) not in self._parts:
            self._parts[id(V)] = V, list(_parts(V, split=bool(self._meshed)))
        parts = self._parts[id(V)][1]
        stem = "u" if name == UNNAMED else name
        names = field_names(stem, V.ufl_element()) if len(parts) > 1 else [name]
        return [Target(*part, own, name) for part, own in zip(parts, names, strict=True)]

    def choices(self, targets: Sequence[Target], loose: bool = False) -> list[Choice]:
        """The ways to pair targets with sources in order. Names choose among several.

        If `loose`, a space with another element may serve, by interpolation.
        """
        if not self._meshed:
            return self._by_size(targets)
        excess, runs = len(self._meshed) - len(targets), []
        for start in range(abs(excess) + 1):
            sources = self._meshed[start:] if excess > 0 else self._meshed
            runs.append(dict(zip(range(start * (excess < 0), len(targets)), sources, strict=False)))
        found = [run for run in runs if self._fits(targets, run, loose=False)]
        if loose and not found:
            found = [run for run in runs if self._fits(targets, run, loose=True)]
        return [run for run in found if is_named(targets, run)] or found

    def links(self, targets: Sequence[Target], choice: Choice) -> dict[int, Link]:
        """Carry the vectors over to each target that has a source."""
        links = {}
        for number, source in choice.items():
            V, key = targets[number].V, (id(targets[number].V), id(source))
            if key not in self._images or source.block.space is None:
                self._images[key] = self._carried(V, source)
            links[number] = Link(targets[number].dofs, self._images[key])
        return links

    def moving(self, meshes: Sequence[Any]) -> list[Placed]:
        """Those of these meshes that move in the model."""
        if not any(self._solutions.moves(source.block) for source in self.sources):
            return []
        for mesh in meshes:
            if mesh_key(mesh) not in self._placed and not self._place(mesh, self.sources):
                raise InputError(
                    "The model's mesh moves, and it cannot be told which of the model's meshes a "
                    "form is on. Make that mesh as the solver's was made, and have the solver "
                    "return a Function on it."
                )
        placed = [self._placed[mesh_key(mesh)] for mesh in meshes]
        return [one for one in placed if self._solutions.moves(one.block)]

    def _place(self, mesh: Any, sources: Sequence[Source]) -> bool:
        """Note which of these sources' meshes this one is. Tell whether it is exactly one."""
        blocks = {one.block.nodes: one.block for one in sources if one.block.space is not None}
        found = [placed for block in blocks.values() if (placed := _placed(mesh, block))]
        if len(found) == 1:
            self._placed[mesh_key(mesh)] = found[0]
        return len(found) == 1

    def _carried(self, V: Any, source: Source) -> np.ndarray:
        if self._moved and mesh_key(V.mesh) not in self._placed:
            self._place(V.mesh, [source])
        convert = np.array if source.block.space is None else self._converter(V, source)
        assert convert is not None
        return self._solutions.mapped(
            lambda rows: np.array([convert(row[source.dofs]) for row in rows])
        )

    def _fits(self, targets: Sequence[Target], choice: Choice, loose: bool) -> bool:
        return all(
            (loose or _has_element(targets[k].V, source)) and self._converter(targets[k].V, source)
            for k, source in choice.items()
        )

    def _converter(self, V: Any, source: Source) -> Callable[[np.ndarray], np.ndarray] | None:
        if (key := (id(V), id(source))) not in self._converters:
            space, size = source.block.space, math.prod(source.block.shape)
            moved = space.arrays["points"] if space and self._moved else None
            try:
                self._converters[key] = renumbering(space, size, V, moved=moved)
            except InputError as error:
                self._converters[key], self.fault = None, str(error)
        return self._converters[key]

    def _by_size(self, targets: Sequence[Target]) -> list[Choice]:
        """Without a space, values can only be copied in their order."""
        sizes, total = [len(one.dofs) for one in targets], self._solutions.model.basis.shape[1]
        if any(one.V.mesh.comm.size > 1 for one in targets):
            self.fault = "The model holds no mesh, so its values cannot be distributed."
            return []
        self.fault = (
            f"The model has {total:,} values, but the space has {sum(sizes):,} dofs. Use the space "
            "that the solver used."
        )
        if sum(sizes) == total:
            pieces = np.split(np.arange(total), np.cumsum(sizes)[:-1])
            return [{k: self.sources[0]._replace(dofs=dofs) for k, dofs in enumerate(pieces)}]
        runs = [{0: one} for one in self.sources if [math.prod(one.block.shape)] == sizes]
        return [run for run in runs if is_named(targets, run)] or runs


def mesh_key(mesh: Any) -> int:
    """The same for all Python objects of one mesh."""
    return id(mesh.ufl_domain().ufl_cargo())


def is_named(targets: Sequence[Target], choice: Choice) -> bool:
    """Whether the names agree with a choice."""
    whole = len(choice) > 1 and all(one.whole == targets[k].whole for k, one in choice.items())
    return whole or all(one.block.name == targets[k].name for k, one in choice.items())


def _placed(mesh: Any, block: Block) -> Placed | None:
    """Match a mesh with a block's, wherever it lies."""
    assert block.space is not None
    layout = layout_of(block.space, block.shape[0])
    try:
        found = match(layout, mesh, layout.points)
    except InputError:
        return None
    numbers = np.zeros(len(mesh.geometry.x), int)
    numbers[found.nodes] = layout.cells[found.cells]
    return Placed(mesh, block, numbers)


def _sources(solutions: Solutions) -> Iterator[Source]:
    model = solutions.model
    for block in model._blocks or (Block("u", model.basis.shape[1:]),):
        names = [block.name] if block.space is None else block.space.description["names"]
        for number, name in enumerate(names):
            dofs: Any = block.values if len(names) == 1 else _field_dofs(block, number)
            own = block if len(names) == 1 else block_of([block], name, dofs)
            yield Source(Block(name, own.shape, 0, own.space, own.nodes), dofs, block.name)


def _field_dofs(block: Block, number: int) -> np.ndarray:
    assert block.space is not None
    return block.start + np.unique(layout_of(block.space, block.shape[0]).fields[number].dofmap)


def _parts(V: Any, split: bool) -> Iterator[tuple[Any, np.ndarray]]:
    if split and V.ufl_element().is_mixed:
        for index in range(V.num_sub_spaces):
            yield from _parts(V.sub(index), split)
    elif len(V.component()):
        yield collapsed(V)
    else:
        blocks = V.dofmap.index_map
        yield V, np.arange((blocks.size_local + blocks.num_ghosts) * V.dofmap.index_map_bs)


def _has_element(V: Any, source: Source) -> bool:
    assert source.block.space is not None
    try:
        return element_data(V.ufl_element()) == source.block.space.description["element"]
    except NotImplementedError:
        return False
