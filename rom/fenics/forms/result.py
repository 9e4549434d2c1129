"""What a problem's model holds: the part of the unknowns, its names and its norm."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from rom.errors import InputError
from rom.fenics.forms.blocks import is_list
from rom.fenics.forms.norms import norm_of_each
from rom.fenics.forms.unknowns import Unknowns, array_size
from rom.problem.contract import Structure
from rom.problem.finite_elements import field_names, structure_of
from rom.problem.norms import inner_product
from rom.problem.results import ResultReader, names_of
from rom.problem.space import Space


class Result:
    """The user's `subspace`, `names` and `norm`, checked.

    Attributes:
        path: The indices that select the part.
        spaces: Its whole or collapsed spaces.
        dofs: Where their dofs lie among those of the unknowns.
        listed: Whether the result is a list of Functions.
        names: Those of all fields, in order.
        norms: For each space the name of its norm, or else its form.
        forms: For each space the form of its norm.
    """

    def __init__(self, unknowns: Unknowns, subspace: Any, names: Any, norm: Any) -> None:
        self.path, self.spaces, self.dofs = unknowns.part(subspace)
        self.listed = unknowns.blocked and not self.path
        self._names = self._checked(_own_names(unknowns, self.path) if names is None else names)
        self._fields = [
            field_names(own, V.ufl_element())
            for own, V in zip(self._names, self.spaces, strict=True)
        ]
        self.names = tuple(name for own in self._fields for name in own)
        if len(set().union(*self._fields)) < sum(map(len, self._fields)):
            raise InputError(f"The fields need distinct names, not {self._fields}. Give names=.")
        given = norm_of_each(self.spaces, norm, self._names) if self.listed else [norm]
        self.forms = list(map(inner_product, self.spaces, given))
        self.norms = [
            n if isinstance(n, str) else f for n, f in zip(given, self.forms, strict=True)
        ]
        self._named = all(isinstance(own, str) for own in given)
        self._joint = isinstance(norm, ufl.Form)

    def _checked(self, names: Any) -> list[Any]:
        """What names the fields of each space."""
        if not self.listed:
            return [names]
        if not (is_list(names) and len(names) == len(self.spaces)):
            raise InputError(
                f"names must list a name for each of the {len(self.spaces)} Function(s) in u, not "
                f"{names!r:.80}."
            )
        if not all(isinstance(name, str) and name and name.isprintable() for name in names):
            raise InputError(f"names must be plain text, not {names!r:.80}.")
        return list(names)

    def functions(self, dofs: np.ndarray) -> list[fem.Function]:
        """New Functions with the dofs of the part, on a distributed mesh those of this rank."""
        functions = []
        ends = np.cumsum([array_size(V) for V in self.spaces])
        for V, name, own in zip(self.spaces, self._names, np.split(dofs, ends[:-1]), strict=True):
            functions.append(fem.Function(V, name=name if self.listed else None))
            functions[-1].x.array[:] = own
        return functions

    def by_number(self, dofs: np.ndarray) -> dict[str, fem.Function]:
        """The same as the result of a black box, whose structure `named` then completes."""
        return {str(number): function for number, function in enumerate(self.functions(dofs))}

    def norms_by_number(self) -> dict[str, Any]:
        """The `norm` of that black box."""
        return {str(i): n if isinstance(n, str) else _callable(n) for i, n in enumerate(self.norms)}

    def structure(self, gram: Any) -> Structure:
        """That of the values on one rank, with the meshes as they lie now."""
        if not self.listed:
            return replace(structure_of(self.spaces[0], self._names[0]), apart=self._named)
        return self.named(
            ResultReader(self.by_number(np.zeros(gram.shape[0]))).structure(None, gram)
        )

    def named(self, structure: Structure) -> Structure:
        """The structure of a result `by_number`, with the user's names."""
        blocks = []
        for block, name, fields in zip(structure.blocks, self._names, self._fields, strict=True):
            space = block.space
            space = space and Space({**space.description, "names": fields}, space.arrays)
            blocks.append(replace(block, name=name if isinstance(name, str) else "u", space=space))
        names = [name for own in self._fields for name in own]
        return replace(
            structure,
            fields=dict(zip(names, structure.fields.values(), strict=True)),
            blocks=tuple(blocks),
            container="list" if self.listed else "none",
            apart=self._named or (structure.apart and not self._joint),
        )


def _own_names(unknowns: Unknowns, path: tuple[int, ...]) -> Any:
    """The names of the Functions, unless the result is a mere part of one."""
    if not unknowns.blocked:
        name = unknowns.functions[0].name
        return None if path or name == "f" else name  # "f" is the default of DOLFINx
    names = list(names_of("list", dict(enumerate(unknowns.functions))).values())
    return names if not path else names[path[0]] if len(path) == 1 else None


def _callable(form: ufl.Form) -> Callable[[Any, Any], ufl.Form]:
    return lambda u, v: ufl.replace(form, dict(zip(form.arguments(), (v, u), strict=True)))
