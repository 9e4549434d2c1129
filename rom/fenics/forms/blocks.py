"""Forms over several spaces, as one form for each block."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, extract_arguments
from ufl.algorithms.analysis import has_type
from ufl.algorithms.formsplitter import extract_blocks

from rom.errors import InputError


class Term(NamedTuple):
    """A form in the equations of one space. A bilinear one also has the `column` of a space."""

    form: ufl.Form
    row: int = 0
    column: int | None = None


def arguments(form: ufl.Form) -> set[ufl.Argument]:
    """The test and trial functions, also of a form whose terms do not go together."""
    return {a for integral in form.integrals() for a in extract_arguments(integral.integrand())}


def domains_of(forms: Sequence[ufl.Form]) -> list[Any]:
    """The meshes over which the forms integrate, and those of their Functions, each once."""
    domains = [integral.ufl_domain() for form in forms for integral in form.integrals()]
    held = [item for form in forms for item in (*form.arguments(), *form.coefficients())]
    return list(dict.fromkeys(domains + [item.ufl_function_space().ufl_domain() for item in held]))


def is_list(item: Any) -> bool:
    """Whether this holds blocks."""
    return isinstance(item, list | tuple)


def terms(given: Any, spaces: Sequence[fem.FunctionSpace], name: str) -> list[Term]:
    """The blocks of a form over a `MixedFunctionSpace`, a list of forms, or a list of such rows.

    Their test and trial functions are those of the single spaces.
    """
    found = list(_listed(given, len(spaces), name) if is_list(given) else _split(given, name))
    return [_plain(term, spaces, name) for term in found]


def _form(given: Any, name: str) -> ufl.Form:
    if given is None or isinstance(given, ufl.ZeroBaseForm) or (type(given) is int and not given):
        return ufl.Form([])
    if not isinstance(given, ufl.Form):
        raise InputError(
            f"{name} must be a UFL form or None, before compilation by fem.form. "
            f"Got {type(given).__name__}."
        )
    return given


def _listed(given: Any, count: int, name: str) -> Iterator[Term]:
    for entries in (given, *filter(is_list, given)):
        if len(entries) != count:
            raise InputError(
                f"{name} has a list of {len(entries)} block(s), but u has {count} Function(s). "
                "Give a block for each, and None for one that is zero."
            )
    for row, entries in enumerate(given):
        for column, entry in enumerate(entries) if is_list(entries) else [(None, entries)]:
            if not (form := _form(entry, f"Each block of {name}")).empty():
                yield Term(form, row, column)


def _split(given: Any, name: str) -> Iterator[Term]:
    if (form := _form(given, name)).empty():
        return
    found = arguments(form)
    if not found or any(argument.part() is None for argument in found):
        raise InputError(
            f"With several spaces, the test and trial functions in {name} must be those of a "
            "ufl.MixedFunctionSpace. Or give lists of blocks."
        )
    if has_type(form, ufl.classes.CoefficientDerivative):  # it hides which blocks are zero
        form = expand_derivatives(form)
    if any(argument.number() for argument in found):
        rows: Any = extract_blocks(form, arity=2)
        for row, blocks in enumerate(rows):
            for column, block in enumerate(blocks):
                if block is not None:
                    yield Term(block, row, column)
    loads: Any = extract_blocks(form, arity=1)
    for row, block in enumerate(loads):
        if block is not None:
            yield Term(block, row)


def _plain(term: Term, spaces: Sequence[fem.FunctionSpace], name: str) -> Term:
    places = [term.row] if term.column is None else [term.row, term.column]
    found, block = arguments(term.form), f"Block {places} of {name}"
    if sorted(argument.number() for argument in found) != list(range(len(places))):
        raise InputError(
            f"{block} must have one test function and {'no' if len(places) == 1 else 'one'} trial "
            "function. Give a list of residuals, or (a, L) with a list of rows a and a list L."
        )
    plain = {}
    for argument in found:
        V, place = argument.ufl_function_space(), places[argument.number()]
        if place >= len(spaces) or spaces[place] != V:
            raise InputError(
                f"{block} has a {('test', 'trial')[argument.number()]} function from another "
                f"space than that of Function {place}. Give the Functions and the blocks in the "
                "order of the spaces."
            )
        plain[argument] = ufl.Argument(V, argument.number())
    form = ufl.replace(term.form, plain)
    # UFL leaves the load of a row in each of its bilinear blocks.
    return term._replace(form=form if term.column is None else ufl.lhs(form))
