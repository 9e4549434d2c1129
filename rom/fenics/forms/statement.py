"""All that the user says of a PDE, read and checked."""

from collections.abc import Iterator
from itertools import count
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from rom.errors import InputError
from rom.fenics.forms import fingerprint
from rom.fenics.forms.bindings import Bindings
from rom.fenics.forms.blocks import domains_of, is_list
from rom.fenics.forms.conditions import conditions
from rom.fenics.forms.data import Data
from rom.fenics.forms.equation import equations
from rom.fenics.forms.nullspace import null_space
from rom.fenics.forms.posed import Posed, remember
from rom.fenics.forms.result import Result
from rom.fenics.forms.unknowns import Unknowns
from rom.fenics.forms.views import without_views
from rom.problem.finite_elements import cell_dofs
from rom.problem.identity import START
from rom.problem.jit import compiled_form
from rom.problem.parameters import Box

_NUMBERS = count()


class Statement:
    """The arguments are those of `VariationalProblem`. On a distributed mesh this is collective.

    Attributes:
        start: The values of the unknowns when the problem was made.
        null: The rows that span the null space.
    """

    def __init__(
        self,
        F: Any,
        u: Any,
        box: Box,
        *,
        constants: Any,
        update: Any,
        interpolate: Any,
        bcs: Any,
        norm: Any,
        subspace: Any,
        names: Any,
        nullspace: Any,
        P: Any,
        entity_maps: Any,
        form_compiler_options: Any,
    ) -> None:
        self.number = next(_NUMBERS)
        self.box, self.unknowns = box, Unknowns(u)
        self.compiler_options = dict(form_compiler_options or {})
        self.F, self.P = without_views([F, P], self.unknowns.functions)
        self.equations = equations(self.F, self.P, self.unknowns)
        forms, self.start = self.equations.forms, self.unknowns.get()
        self.entity_maps = _entity_maps(entity_maps, forms)
        self.result = Result(self.unknowns, subspace, names, norm)
        self.bindings = Bindings(box, constants, interpolate, update, self.unknowns)
        self.conditions = conditions(bcs, self.unknowns, self.bindings.varying)
        others = [*self.result.forms, *(term.form for term in self.equations.preconditioner)]
        self.data = Data(self.unknowns, forms, self.conditions, self.bindings, others)
        unused = self.bindings.unread(forms, self.conditions)
        if self.bindings.opaque:
            unused = self.data.survey(box, unused)
            self.bindings.adopt(self.data.filled)
        if unused:
            raise InputError(_never_used(unused, update))
        self.null = null_space(nullspace, self.unknowns, self.bindings.varying)
        for form in self.result.forms:
            self.bindings.refuse_in_norm(form, self.unknowns)

    def compiled(self, form: ufl.Form, **further: Any) -> fem.Form:
        """One of the problem's forms, compiled with the user's options and any `further` ones."""
        options = {**self.compiler_options, **further}
        return compiled_form(form, options=options, entity_maps=self.entity_maps)

    def publish(self) -> None:
        """Let outputs that are written with the user's objects follow the parameters."""
        functions, path = self.unknowns.functions, self.result.path
        path = path[1:] if self.unknowns.blocked and len(functions) == 1 else path
        posed = Posed(self.box.names, functions, path, self.bindings.assign, self.data.unchanged)
        posed = posed._replace(fields=self.result.names, entity_maps=tuple(self.entity_maps))
        remember(posed, self.bindings.varying, self.number)

    def digests(self, linear: bool) -> dict[str, str]:
        """Those of the problem as it is now, by aspect. Python code shows only at a few points."""
        shared, aspects = self.bindings.shared(self.equations.forms), {}
        with self.data.unchanged():
            if self.bindings.opaque:
                filled = (a for point in self.data.trials for a in self.data.at(point))
                aspects["update and interpolate"] = fingerprint.digest(filled)
            for function in shared:  # through a view, the last solve's values would pass for data
                function.x.array[cell_dofs(function.function_space)] = 0
            parts = self._aspects(shared, linear)
            return aspects | {aspect: fingerprint.digest(own) for aspect, own in parts}

    def _aspects(self, shared: list[fem.Function], linear: bool) -> Iterator[tuple[str, Any]]:
        unknowns, forms, norms = self.unknowns, self.equations.forms, self.result.forms
        values = fingerprint.Values(unknowns, self.bindings)
        own = [mesh.ufl_domain() for mesh in unknowns.meshes]
        others = [domain for domain in domains_of(forms) if domain not in own]
        meshes = [p for mesh in unknowns.meshes for p in fingerprint.mesh_parts(mesh)]
        meshes += [domain.ufl_cargo().geometry.x for domain in others]
        yield "mesh", [*meshes, *map(fingerprint.map_parts, self.entity_maps)]
        spaces = [part for V in unknowns.spaces for part in fingerprint.space_parts(V)]
        yield "space", [*spaces, np.arange(unknowns.size)[self.result.dofs]]
        yield "forms", fingerprint.form_parts(forms)
        if unknowns.blocked:
            yield "blocks", [term.row for term in (*self.equations.operator, *self.equations.load)]
        yield "coefficients", values.of_forms(forms)
        yield "boundary conditions", values.of_conditions(self.conditions)
        yield "norm", [*fingerprint.form_parts(norms), *values.of_forms(norms)]
        if not linear:
            yield START, [self.start]
        if len(self.null):
            yield "null space", [self.null]
        if shared:
            yield "interpolated views", [*values.of_forms(shared), *(f.x.array for f in shared)]


def _entity_maps(given: Any, forms: list[ufl.Form]) -> list[Any]:
    maps = list(given) if is_list(given) else [] if given is None else [given]
    if not all(isinstance(one, dolfinx.mesh.EntityMap) for one in maps):
        raise InputError(
            f"entity_maps must list the maps that mesh.create_submesh returns, not {given!r:.80}."
        )
    if not maps and any(len(domains_of([form])) > 1 for form in forms):
        raise InputError(
            "The forms live on several meshes. Pass the maps that mesh.create_submesh returns as "
            "entity_maps=, or interpolate the data onto the mesh of u."
        )
    return maps


def _never_used(names: list[str], update: Any) -> str:
    opening = f"The forms and boundary conditions never use parameter {', '.join(map(repr, names))}"
    if update is not None:
        return (
            f"{opening}: update changes nothing with it that they read. Write into the very "
            "objects, as in k.value = ..., f.x.array[cells] = ... or mesh.geometry.x[:] = ..., or "
            "drop the parameter."
        )
    return (
        f"{opening}. Write them with the Constant itself, not its value, or drop the parameter. A "
        "Function that is interpolated from it goes in interpolate={function: expression}."
    )
