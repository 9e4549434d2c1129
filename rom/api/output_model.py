"""The model of some outputs: exact where they are linear, else fitted, and with its errors."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from rom.accuracy.scales import root_mean_square
from rom.analysis.output_errors import OutputErrors, field_norms, output_errors, rounding_levels
from rom.analysis.output_report import FitRecord, output_report
from rom.analysis.outputs import (
    OUTPUTS,
    derived_model,
    merged,
    output_model,
    source_error,
    source_tolerance,
    span_of,
)
from rom.analysis.quantities import Quantity, arrangement, joined
from rom.analysis.solutions import NOISE_VECTORS, Solutions, State
from rom.api.output_fit import fitted
from rom.errors import InputError, warn
from rom.execution.lockstep import Lockstep
from rom.expansion.estimate import FEWEST_HELD_OUT
from rom.model.data import Misses, ModelData

#: A fit aims at this share of the tolerance, or of the model's own error in an output. Errors add
#: in squares, so it adds 3%.
FIT_SHARE = 0.25
#: A model without a tolerance has its error for one, within these bounds.
_GOALS = 1e-8, 1e-3
#: The most numbers in the held-out values of fitted outputs.
_MISS_NUMBERS = 2**24


def goal_of(model: ModelData, tol: float | None) -> float:
    """The tolerance that outputs of a model are to meet."""
    error = np.nan_to_num(source_error(model), nan=1.0)
    return tol or source_tolerance(model) or float(np.clip(error, *_GOALS))


def model_of_outputs(
    solutions: Solutions,
    quantities: Mapping[str | int, Quantity],
    times: np.ndarray | None,
    tol: float | None,
    ranks: Lockstep,
) -> ModelData:
    """The model of the quantities. All `ranks` evaluate them together."""
    source, every = solutions.model, list(quantities.values())
    fields, blocks = arrangement(quantities)
    rounding, fit = rounding_levels(solutions, every), None
    if all(one.images is not None for one in every):
        result = _exact(source, every)
    else:
        result, fit = _with_fit(solutions, every, times, fields, rounding, tol, ranks)
    found = None if result._misses is None else output_errors(result, fields, rounding)
    origin = {**derived_model(source, OUTPUTS)._origin, "outputs": True}
    if fit is not None and "source_error" in origin:
        origin["source_error"] = math.hypot(origin["source_error"], fit.error)
    return replace(
        result,
        report=replace(output_report(source, found, fit, tol), ranks=result._expansion.ranks),
        samples=source.samples,
        _fields=fields if len(fields) > 1 else dict.fromkeys(fields, slice(None)),
        _blocks=blocks,
        _container="dict" if len(blocks) > 1 else "none",
        _origin=origin,
    )


def _exact(source: ModelData, quantities: list[Quantity]) -> ModelData:
    """The model of those quantities that are linear in the solution alone, with its misses."""
    images = np.hstack([one.images for one in quantities if one.images is not None])
    rank, misses = len(source.basis), source._misses
    if misses is not None:
        vectors = images[rank + NOISE_VECTORS :].copy()
        misses = misses._replace(span=misses.span._replace(vectors=vectors, motion=None))
    return replace(output_model(source, images[:rank].T), _misses=misses)


def _with_fit(
    solutions: Solutions,
    quantities: list[Quantity],
    times: np.ndarray | None,
    fields: Mapping[str, np.ndarray],
    rounding: np.ndarray,
    tol: float | None,
    ranks: Lockstep,
) -> tuple[ModelData, FitRecord]:
    """The model of quantities of which some must be fitted, with its misses."""
    source, started, steps = (
        solutions.model,
        time.perf_counter(),
        1 if times is None else len(times),
    )
    exact = np.concatenate([[one.images is not None] * one.size for one in quantities])
    misses, evaluate = source._misses, _finite(solutions, quantities, fields)
    most = max(FEWEST_HELD_OUT, _MISS_NUMBERS // (steps * len(exact)))
    states = [solutions.held_out(k) for k in range(min(most, len(misses.unit)) if misses else 0)]
    true = np.array([evaluate(state) for state in states])

    # A fit need not go far below the error that the model itself has in an output.
    places, goal = np.cumsum(~exact) - 1, goal_of(source, tol)
    rest = {name: dofs for name, dofs in fields.items() if not exact[dofs[0]]}
    excused = np.zeros(len(rest))
    if misses is not None:
        modelled = [evaluate(solutions.at(state.point)) for state in states]
        weights = misses.weights[: len(states)]
        excused, sizes = (
            root_mean_square(np.array([field_norms(one, rest.values()) for one in rows]), weights)
            for rows in (true - modelled, true)
        )
        excused = excused if tol is None else np.minimum(excused, tol * sizes)

    own, levels = {name: places[dofs] for name, dofs in rest.items()}, rounding[~exact]
    aim, floors = FIT_SHARE * goal, FIT_SHARE * excused
    result = ranks.led(
        _finite(solutions, [one for one in quantities if one.images is None], own),
        lambda outputs: fitted(solutions, outputs, times, own, aim, floors, levels),
    )
    found, count = output_errors(result, own, levels), len(result.samples)
    _doubt_fit(found, count, goal, excused)
    result = merged(_exact(source, quantities), result, exact) if exact.any() else result
    if misses is not None:
        unit = misses.unit[: len(states)]
        predicted = result._span.values(result._expansion(unit)).reshape(true.shape)
        misses = Misses(unit, weights, span_of(true - predicted, times is not None))
    record = FitRecord(found.fields, count, time.perf_counter() - started)
    return replace(result, _misses=misses), record


def _finite(
    solutions: Solutions, quantities: list[Quantity], fields: Mapping[str, np.ndarray]
) -> Callable[[State], np.ndarray]:
    def evaluate(state: State) -> np.ndarray:
        values = joined(quantities, state)
        if not np.isfinite(values).all():
            name = next(n for n, own in fields.items() if not np.isfinite(values[:, own]).all())
            raise InputError(
                f"{name} is NaN or infinite at {solutions.model.parameters.label(state.point)}. "
                "The model's values are approximate, so guard a root or a logarithm near zero."
            )
        return values

    return evaluate


def _doubt_fit(found: OutputErrors, count: int, goal: float, excused: np.ndarray) -> None:
    for (name, own), size, level in zip(found.fields.items(), found.sizes, excused, strict=True):
        if own.error_bound > goal and own.error_bound * size > level:
            warn(
                f"The fit of {name} misses the tolerance {goal:g}: after {count:,} evaluations of "
                f"the model its error is about {own.error:.1e}, and at most {own.error_bound:.1e}. "
                "The output may have kinks or jumps, as a maximum has. Use a smooth one, such as "
                "a p-norm, or raise tol."
            )
