"""The report of a model of outputs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rom.accuracy.measurement import FieldError
from rom.analysis.output_errors import OutputErrors
from rom.analysis.outputs import OUTPUTS, blur, derived_model, provenance, source_tolerance
from rom.model.data import ModelData
from rom.model.report import Report
from rom.sampling.agreement import VARIATION_FACTOR


class FitRecord(NamedTuple):
    """The errors of a fit against the model by field, and what it cost."""

    errors: Mapping[str, FieldError]
    evaluations: int
    seconds: float

    @property
    def error(self) -> float:
        """The largest of the errors."""
        return max(one.error for one in self.errors.values())


def output_report(
    source: ModelData, found: OutputErrors | None, fit: FitRecord | None, tol: float | None
) -> Report:
    """The report of outputs of `source`, with the errors that were `found` on held-out solves."""
    report, reason = derived_model(source, OUTPUTS).report, provenance(source, OUTPUTS)
    if fit is not None:
        report = replace(report, seconds=report.seconds + fit.seconds)
        reason += f" The fit to {fit.evaluations:,} evaluations of that model adds {fit.error:.2e}."
    if found is None:
        return replace(report, reason=f"{reason} No other error was measured.")

    tol, unseen, fields = tol or source_tolerance(source), blur(source), {}
    for name, own in found.fields.items():
        other = own if fit is None else fit.errors.get(name, own)  # its points may have seen more
        bound = math.hypot(max(own.error_bound, other.error_bound), unseen)
        of_variation = max(own.variation_error, other.variation_error)
        fields[name] = FieldError(max(own.error, other.error), of_variation, bound)
    shares = found.sizes / (np.hypot.reduce(found.sizes) or 1.0)
    errors, _, bounds = np.transpose(list(fields.values()))
    shortfall = "" if tol is None else _shortfall(source, fields, tol)
    verdict = "Its held-out solves " + ("confirm the tolerance." if tol else "give the errors.")
    return replace(
        report,
        error=float(np.hypot.reduce(shares * errors)),
        error_bound=float(np.hypot.reduce(shares * bounds)),
        tol=tol,
        converged=tol is not None and not shortfall,
        reason=f"{reason} {shortfall or verdict}",
        fields=fields,
        worst_error=found.worst_error,
        worst_point=tuple(source.parameters.from_unit(found.worst_unit).tolist()),
    )


def _shortfall(source: ModelData, fields: Mapping[str, FieldError], tol: float) -> str:
    # A variation within the blur of the solves is none. They are finer where fields hardly vary.
    finest = blur(source) * min([1.0, *map(_spread, source.report.fields.values())])

    def excess(name: str) -> float:
        own = fields[name]
        of_variation = own.variation_error / VARIATION_FACTOR if _spread(own) > finest else 0.0
        return max(own.error_bound, of_variation) / tol

    if excess(name := max(fields, key=excess)) > 1:
        return (
            f"Its held-out solves do not confirm the tolerance for {name}. Unless a fit is the "
            "cause, build it with a lower tol."
        )
    if source.report.tol and not source.report.converged and source.report.error_bound > tol:
        return "That model has not met the tolerance itself."
    return ""


def _spread(field: FieldError) -> float:
    """A field's variation over its size, or one if its errors do not tell."""
    return field.error / field.variation_error if field.variation_error else 1.0
