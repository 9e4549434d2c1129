"""Which of a user's Functions and test functions stand for the solution."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from dolfinx import fem

from rom.errors import InputError, warn
from rom.fenics.forms.pairing import UNNAMED, Choice, Link, Pairing, Target, is_named
from rom.fenics.forms.posed import Posed, parts_of, posed_with
from rom.problem.dolfinx_internals import collapsed

#: The names that DOLFINx, and a model, give to Functions without one and to their parts.
_DEFAULT = re.compile(rf"[{UNNAMED}u](_\d+)*")
_REMEDY = 'Say which with u=, such as u={"pressure": p}'


def shares(function: Any, others: Iterable[Any]) -> bool:
    """Whether a Function has the array of another, as a view has its parent's."""
    here = any(f is function or np.may_share_memory(f.x.array, function.x.array) for f in others)
    return any(function.function_space.mesh.comm.allgather(here))  # a rank may hold no dofs


def viewed(functions: Iterable[Any], names: tuple[str, ...]) -> list[Any]:
    """The unknowns of problems with these parameters that any of the Functions is a view of."""
    found = [(f, posed_with(f.function_space.mesh, names)) for f in functions]
    return [u for f, posed in found if posed for u in posed.unknowns if shares(f, [u])]


def given_functions(u: Any) -> list[tuple[str | None, Any]]:
    """The Functions in the option `u`, each with its name if it was given one."""
    items = list(u) if isinstance(u, list | tuple) else [] if u is None else [u]
    given: list[Any] = (
        list(u.items()) if isinstance(u, Mapping) else [(None, item) for item in items]
    )
    if not all(isinstance(function, fem.Function) for _, function in given):
        raise InputError(
            f"u must be a dolfinx.fem.Function, or a list or dict of them, not {u!s:.80}."
        )
    return given


class StandIns:
    """The Functions that stand for the solution. All ranks make these calls together.

    Attributes:
        found: Each of them, with the links that fill it. Parts that the model lacks have none.
    """

    def __init__(self, pairing: Pairing) -> None:
        self._pairing = pairing
        self.found: dict[Any, list[Link]] = {}

    def add_posed(self, posed: Posed) -> None:
        """Add the unknowns of a problem. The model may be of any part of them that was posed."""
        options = []
        for path, fields in parts_of(posed):
            parts = [self._modelled(posed, path, k) for k in range(len(posed.unknowns))]
            owners = [f for f, own in zip(posed.unknowns, parts, strict=True) for _ in own]
            targets = [target for own in parts for target in own]
            if len(fields) == len(targets):
                targets = [one._replace(name=n) for one, n in zip(targets, fields, strict=True)]
            for choice in self._pairing.choices(targets):
                rank = len(choice), is_named(targets, choice)
                options.append((rank, path, owners, targets, choice))
        best = max((option[0] for option in options), default=None)
        # The same part under other names is no rival.
        rivals = {(o[1], *o[4], *sorted(_names(o[4]))): o[2:] for o in options if o[0] == best}
        self._only([choice for *_, choice in rivals.values()], "the problem's unknowns")
        self._add(posed.unknowns, *rivals.popitem()[1])

    def add_given(self, given: Sequence[tuple[str | None, Any]]) -> None:
        """Add what the option `u` holds: by name, or else in order, or else by their spaces."""
        pairing = self._pairing
        parts = [pairing.targets(f.function_space, name or _name(f)) for name, f in given]
        choices = [pairing.choices(targets, loose=True) for targets in parts]
        named = [
            len(own) == 1 and is_named(t, own[0]) for t, own in zip(parts, choices, strict=True)
        ]
        if len(given) > 1 and not all(named) and given[0][0] is None:
            owners = [f for (_, f), targets in zip(given, parts, strict=True) for _ in targets]
            targets = [target for own in parts for target in own]
            if len(runs := pairing.choices(targets, loose=True)) == 1:
                self._add([f for _, f in given], owners, targets, runs[0])
                return
        for (name, function), targets, own, agrees in zip(
            given, parts, choices, named, strict=True
        ):
            if name is not None and own and not agrees:
                known = ", ".join(repr(one.block.name) for one in pairing.sources)
                raise InputError(
                    f"u has no Function that fits under {name!r}. The model has {known}."
                )
            choice = self._only(own, f"the Function {name or function.name!r}")
            self._add([function], [function] * len(targets), targets, choice)

    def add_likely(self, functions: Sequence[Any], keyed: bool) -> None:
        """Add those that lie in a space of the model. `keyed` names are no Function's own."""
        pairing, options = self._pairing, {}
        for function in functions:
            targets = pairing.targets(function.function_space, _name(function))
            choices = pairing.choices(targets)
            named = bool(choices) and is_named(targets, choices[0])
            if named or len(pairing.sources) == 1 or not _is_component(function):
                options[function] = named, targets, choices
        claims: dict[str, tuple[Any, bool]] = {}
        for function in sorted(options, key=lambda f: not options[f][0]):
            named, targets, choices = options[function]
            others = {n: claim for n, claim in claims.items() if not shares(function, claim[:1])}
            taken = {name for name, (_, sure) in others.items() if sure and not named}
            if not (choices := [one for one in choices if not taken & _names(one)]):
                continue
            choice = self._only(choices, f"the Function {function.name!r}")
            if twice := others.keys() & _names(choice):
                raise InputError(
                    f"The Functions {others[min(twice)][0].name!r} and {function.name!r} both lie "
                    f"in the space of {min(twice)!r}. Say which stands for the solution, with u=."
                )
            claims |= dict.fromkeys(_names(choice), (function, named))
            self._add([function], [function] * len(targets), targets, choice)
            own_name = not (keyed or _DEFAULT.fullmatch(function.name))
            if not named and (own_name or len(options[function][2]) > 1):
                _doubt_name(function, choice)

    def of_function(self, function: Any) -> list[Link]:
        """The links that fill the array of a Function, or of a view."""
        return [link for f, own in self.found.items() if shares(function, [f]) for link in own]

    def of_argument(self, argument: Any, unknowns: Sequence[Any]) -> list[Link]:
        """The links to the dofs of a test function's space."""
        V, part = argument.ufl_function_space(), argument.part()
        alike = [function for function in self.found if function.function_space is V]
        if part is not None and part < len(unknowns) and any(unknowns[part] is f for f in alike):
            alike = [unknowns[part]]
        if len(alike) == 1:
            return self.found[alike[0]]
        targets = self._pairing.targets(V)
        choices = self._pairing.choices(targets, loose=True)
        if len(choices) > 1 and part is not None and len(targets) == 1:
            sources = self._pairing.sources[part : part + 1]
            choices = [one for one in choices if any(one[0] is s for s in sources)] or choices
        remedy = "Use model.field(name).output(form), or write the form with the Function itself"
        return list(self._pairing.links(targets, self._only(choices, "a form", remedy)).values())

    def _modelled(self, posed: Posed, path: tuple[int, ...], number: int) -> list[Target]:
        """The parts of one unknown that lie in the subspace `path`."""
        function = posed.unknowns[number]
        if path and len(posed.unknowns) > 1:
            if path[0] != number:
                return []
            path = path[1:]
        V, dofs = function.function_space, None
        for index in path:
            V = V.sub(index)
        if path:
            V, dofs = collapsed(V)
        targets = self._pairing.targets(V, function.name)
        return targets if dofs is None else [one._replace(dofs=dofs[one.dofs]) for one in targets]

    def _add(
        self, functions: Iterable[Any], owners: list[Any], targets: list[Target], choice: Choice
    ) -> None:
        links = self._pairing.links(targets, choice)
        for function in functions:
            self.found[function] = [link for k, link in links.items() if owners[k] is function]

    def _only(self, choices: list[Choice], what: str, remedy: str = _REMEDY) -> Choice:
        if not choices:
            raise InputError(f"No field of the model fits {what}. {self._pairing.fault}")
        if len(choices) > 1:
            names = sorted(set().union(*map(_names, choices)))
            if len(names) == 1:
                raise InputError(
                    f"Several parts of {what} may be the model's {names[0]!r}. Say which with u=, "
                    "such as u=w.sub(1)."
                )
            raise InputError(f"The fields {', '.join(map(repr, names))} all fit {what}. {remedy}.")
        return choices[0]


def _names(choice: Choice) -> set[str]:
    return {source.block.name for source in choice.values()}


def _name(function: Any) -> str:
    """The name that a model would give it. The parts of one without a name are "u_0", ..."""
    name = function.name
    return "u" + name[1:] if name != UNNAMED and _DEFAULT.fullmatch(name) else name


def _is_component(function: Any) -> bool:
    """Whether it is a view that may be one component of a vector, and look like a scalar field."""
    V = function.function_space
    return len(V.component()) > 1 or (len(V.component()) == 1 and V.dofmap.index_map_bs > 1)


def _doubt_name(function: Any, choice: Choice) -> None:
    source = next(iter(choice.values()))
    if source.block.space is not None:
        warn(
            f"The Function {function.name!r} is taken for the model's {source.block.name!r}, since "
            "it lies in that space. Give it as u= if that is right, and u=[] if it is fixed."
        )
