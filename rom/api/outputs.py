"""The work of `Model.output`."""

from contextlib import ExitStack
from typing import Any, NamedTuple

from rom.analysis import quantities
from rom.analysis.captures import reads_data
from rom.analysis.quantities import Quantity
from rom.analysis.solutions import Solutions, State
from rom.analysis.subjects import require_mesh
from rom.api.output_model import FIT_SHARE, goal_of, model_of_outputs
from rom.arguments import flag, tolerance
from rom.errors import InputError, warn
from rom.execution.lockstep import Lockstep
from rom.model.data import ModelData


class OutputOptions(NamedTuple):
    """The keywords of `Model.output`."""

    points: Any
    field: str | None
    u: Any
    constants: Any
    update: Any
    over_time: bool
    tol: float | None


def output(model: ModelData, functionals: Any, options: OutputOptions) -> ModelData:
    """The model of the outputs."""
    items = _checked_items(model, functionals, options)
    tol = None if options.tol is None else tolerance("tol", options.tol)
    solutions = Solutions(model, FIT_SHARE * goal_of(model, None))
    ranks = Lockstep()
    if options.points is not None:
        require_mesh(model, "Probing")
        from rom.fenics.forms.probes import probes

        found = probes(solutions, options.points, options.field)
        return model_of_outputs(solutions, {0: found}, model.times, tol, ranks)
    with ExitStack() as stack:
        made = _quantities(solutions, items, options, ranks, stack)
        guarded = {
            key: made[key]._replace(evaluate=ranks.guarded(made[key].evaluate)) for key in items
        }
        times = None if options.over_time else model.times
        return model_of_outputs(solutions, guarded, times, tol, ranks)


def _quantities(
    solutions: Solutions,
    items: dict[str | int, Any],
    options: OutputOptions,
    ranks: Lockstep,
    stack: ExitStack,
) -> dict[str | int, Quantity]:
    """Prepare each item. On leaving `stack`, the user's objects get their values back."""
    forms = {key: item for key, item in items.items() if quantities.is_form(item)}
    implied, stage = _implied(solutions.model, items, options), None
    staged = _sets_objects(options) or bool(implied)
    if forms or staged:
        _require_geometry(solutions.model)
        from rom.fenics.forms.functionals import check_forms, of_form
        from rom.fenics.forms.stage import Stage

        check_forms(forms, solutions.model.parameters.names)
        given = options.u, options.constants, options.update
        stage = Stage(solutions, ranks, stack, forms, *given, implied)
    made = {}
    with ranks.together():
        for key, item in items.items():
            if stage is not None and key in forms:
                made[key] = of_form(stage, f"Output {key!r}", item)
            elif not quantities.is_function(item):
                made[key] = quantities.of_matrix(solutions, item)
            elif stage is not None and staged:
                made[key] = stage.checked(quantities.of_function(solutions, item, stage.steps))
            else:
                steps = _all_at_once if options.over_time else _one_by_one
                made[key] = quantities.of_function(solutions, item, steps)
    return made


def _implied(model: ModelData, items: dict[str | int, Any], options: OutputOptions) -> tuple:
    """The unknowns of the model's problem, if a function reads DOLFINx objects by itself."""
    keys = [key for key, item in items.items() if quantities.is_function(item) and reads_data(item)]
    if not keys or options.u is not None or options.over_time:
        return ()
    from rom.fenics.forms.posed import numbered

    posed = numbered(model._source, model.parameters.names)
    if posed is not None and any(block.space is not None for block in model._blocks):
        return posed.unknowns
    if not _sets_objects(options):
        warn(
            f"The function of output {keys[0]!r} refers to Functions, Constants or forms, and "
            "nothing sets these or their mesh to each point. Name them in u= and constants=, or "
            "say with constants={} that the function sets them itself."
        )
    return ()


def _all_at_once(state: State) -> list[slice]:
    return [slice(None)]


def _one_by_one(state: State) -> range:
    return range(len(state.weights))


def _sets_objects(options: OutputOptions) -> bool:
    return any(given is not None for given in (options.u, options.constants, options.update))


def _checked_items(model: ModelData, given: Any, options: OutputOptions) -> dict[str | int, Any]:
    probing = options.points is not None
    if (given is None) != probing or (options.field is not None and not probing):
        raise InputError(
            "output takes either a matrix, forms or functions, or points= and maybe field=. For "
            "another output of one field, use model.field(name).output(...)."
        )
    items = {} if probing else quantities.items_of(given)
    functions = [quantities.is_function(item) for item in items.values()]
    if _sets_objects(options) and not any([*functions, *map(quantities.is_form, items.values())]):
        raise InputError("u=, constants= and update= are for forms and functions. Leave them out.")
    if flag("over_time", options.over_time):
        if model.times is None:
            raise InputError("This model is steady, so leave out over_time=.")
        if probing or not all(functions) or _sets_objects(options):
            raise InputError(
                "over_time=True takes only functions (history, mu), without u=, constants= or "
                "update=. Make a model of the output at each time first, and then call its "
                "output(function, over_time=True)."
            )
    return items


def _require_geometry(model: ModelData) -> None:
    if model._mesh_moves:
        raise InputError(
            "The mesh moves with the parameters, and the model does not hold its geometry, so a "
            "form would be integrated on whichever mesh was solved last. Build the model again, "
            "with a new store, or have the solver return the integral."
        )
