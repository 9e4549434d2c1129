"""UFL functionals and linear forms as outputs."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity

from rom.analysis.quantities import Quantity, linear
from rom.analysis.solutions import State
from rom.errors import InputError, warn
from rom.fenics.forms.pairing import Link
from rom.fenics.forms.posed import posed_with
from rom.fenics.forms.stage import Stage, missing_part
from rom.problem.jit import compiled_form

#: A weight this far below a form's largest is a zero that has been rounded.
_ROUNDING = 1e-12


class _Term(NamedTuple):
    """A compiled linear form, and the links that put the solution in place of its test function."""

    form: Any
    links: list[Link]


def check_forms(forms: Mapping[str | int, Any], names: tuple[str, ...]) -> None:
    """Refuse forms that cannot be outputs of a model with these parameters."""
    for key, form in forms.items():
        if (count := len({argument.number() for argument in form.arguments()})) > 1:
            raise InputError(
                f"Output {key!r} is a form with {count} arguments. Write it with the solution's "
                "Function, such as u**2 * dx, or with a test function in its place, such as v * dx."
            )
        spaces = [item.ufl_function_space() for item in (*form.arguments(), *form.coefficients())]
        domains = [*form.ufl_domains(), *(V.ufl_domain() for V in spaces)]
        mapped = any(
            posed and posed.entity_maps for posed in (posed_with(V, names) for V in spaces)
        )
        if len({id(domain.ufl_cargo()) for domain in domains}) > 1 and not mapped:
            raise InputError(
                f"Output {key!r} joins several meshes. Give a form for each. Or compile it with "
                "its entity_maps, and give a function that assembles it, with the Functions as u=."
            )


def of_form(stage: Stage, label: str, form: Any) -> Quantity:
    """The output of a form, which messages call `label`."""
    solution = [function for function in form.coefficients() if stage.is_solution(function)]
    if form.arguments():
        terms = [_tested(stage, form, argument) for argument in form.arguments()]
    else:
        _doubt_tags(stage, label, form)
        if not _is_linear(form, solution):
            return _nonlinear(stage, label, form)
        terms, solution = [_derived(stage, form, function) for function in solution], []
    images = _images(stage, label, [term for term in terms if term is not None])

    def evaluate(state: State) -> np.ndarray:
        count, values = state.weights.shape[1], []
        for step in stage.steps(state, fill=bool(solution)):
            own = images(count)[0]
            if not (solution or stage.changes_in_time):  # one assembly serves all times
                return (state.weights @ own)[:, None]
            values.append(state.weights[step] @ own)
        return np.array(values)[:, None]

    next(stage.steps(stage.solutions.trials[0]))
    first, vanishes = images(None)
    if solution:
        stage.refuse_missing(label, evaluate)
    elif not stage.varies(form) or _stays(stage, form, lambda: images(None)[0], first):
        if vanishes and form.arguments():
            warn(
                f"{label} is zero for every field. Check that its measure has subdomain_data, and "
                "that the mesh has the tag."
            )
        return linear(first[:, None])
    elif form.arguments():
        _doubt_tags(stage, label, form)
    return Quantity(evaluate, {"": (1,)})


def _images(
    stage: Stage, label: str, terms: list[_Term]
) -> Callable[[int | None], tuple[np.ndarray, bool]]:
    """A function for the sum of terms on the first vectors, and whether their weights vanish."""

    def images(count: int | None) -> tuple[np.ndarray, bool]:
        total: Any = np.zeros(stage.solutions.count)[:count]
        size = rest = 0.0
        for form, links in terms:
            # Entries at ghost dofs are not sent to their owners, so they count here.
            weights = fem.assemble_vector(form).array.copy()
            size = float(abs(weights).max(initial=size))
            for dofs, vectors in links:
                total, weights[dofs] = total + vectors[:count] @ weights[dofs], 0
            rest = float(abs(weights).max(initial=rest))
        if any(term.form.mesh.comm.size > 1 for term in terms):
            totals, sizes, rests = zip(*stage.ranks.share((total, size, rest)), strict=True)
            total, size, rest = sum(totals), max(sizes), max(rests)
        if rest > _ROUNDING * size:
            raise missing_part(label)
        return total, not size

    return images


def _stays(stage: Stage, form: Any, images: Callable[[], np.ndarray], first: np.ndarray) -> bool:
    """Whether a form is the same everywhere, as when it reads a fixed part of a Constant."""
    if stage.moves(form) or stage.changes_in_time:
        return False
    for state, step in stage.watched():
        stage.pose(state, step)
        if not np.array_equal(images(), first):
            return False
    return True


def _nonlinear(stage: Stage, label: str, form: Any) -> Quantity:
    if form.empty():
        return linear(np.zeros((stage.solutions.count, 1)))
    if any(not np.can_cast(f.dtype, default_scalar_type) for f in form.coefficients()):
        raise InputError(
            f"{label} holds a complex Function, and this DOLFINx is real. Compile the form with "
            "dtype= yourself, and assemble it in a function with u=."
        )
    compiled = compiled_form(form, entity_maps=stage.entity_maps)

    def evaluate(state: State) -> np.ndarray:
        own = np.array([[fem.assemble_scalar(compiled)] for _ in stage.steps(state)])
        return np.sum(stage.ranks.share(own), axis=0) if compiled.mesh.comm.size > 1 else own

    stage.refuse_missing(label, evaluate)
    return Quantity(evaluate, {"": (1,)})


def _is_linear(form: Any, solution: list[Any]) -> bool:
    """Whether a functional is linear in these Functions, by the rules for a test function."""
    if not solution or not _replaced(form, {f: ufl.zero(f.ufl_shape) for f in solution}).empty():
        return False
    factor = ufl.TrialFunction(solution[0].function_space)
    scalar = factor[(0,) * len(factor.ufl_shape)] if factor.ufl_shape else factor
    scaled = _replaced(form, {function: scalar * function for function in solution})
    try:
        check_form_arity(scaled, [factor], np.iscomplexobj(solution[0].x.array))
    except ArityMismatch:
        return False
    return True


def _replaced(form: Any, mapping: dict[Any, Any]) -> Any:
    expand = ufl.algorithms.expand_derivatives
    return expand(ufl.replace(expand(form), mapping))


def _derived(stage: Stage, form: Any, function: Any) -> _Term | None:
    """The part of a linear functional that holds one Function."""
    test = ufl.TestFunction(function.function_space)
    part = _replaced(ufl.derivative(form, function, test), {test: ufl.conj(test)})
    return _term(stage, part, stage.stand_ins.of_function(function))


def _tested(stage: Stage, form: Any, argument: Any) -> _Term | None:
    """The part of a linear form that holds one test function."""
    V = argument.ufl_function_space()
    if argument.part() is not None:
        zeros = {other: ufl.zero(other.ufl_shape) for other in form.arguments()}
        form = _replaced(form, zeros | {argument: ufl.TestFunction(V)})
    return _term(stage, form, stage.links[id(argument)])


def _term(stage: Stage, form: Any, links: list[Link]) -> _Term | None:
    if form.empty():
        return None
    return _Term(compiled_form(form, entity_maps=stage.entity_maps), links)


def _doubt_tags(stage: Stage, label: str, form: Any) -> None:
    for integral in form.integrals():
        tags, data = integral.subdomain_id(), integral.subdomain_data()
        if isinstance(tags, str) or not (data is None or hasattr(data, "values")):
            continue
        if not stage.anywhere(data is not None and np.isin(data.values, tags).any()):
            warn(
                f"{label} has an integral over the tag {tags}, which is empty. Check that its "
                "measure has subdomain_data, and that the mesh has the tag."
            )
