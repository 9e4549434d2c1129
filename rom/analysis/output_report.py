"""The report of a model of outputs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rom.accuracy.measurement import FieldError
from rom.analysis.output_errors import OutputErrors
from rom.analysis.outputs import OUTPUTS, derived_model, provenance, source_tolerance
from rom.model.data import ModelData
from rom.model.report import Report
from rom.sampling.agreement import VARIATION_FACTOR

#: Held-out trajectories are known only to this share of their model's tolerance.
_COMPRESSED = 0.1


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

    built = source_tolerance(source)
    tol, unseen = tol or built, _COMPRESSED * (built or 0) * (source.times is not None)
    fields = {}
    for name, own in found.fields.items():
        other = own if fit is None else fit.errors.get(name, own)  # its points may have seen more
        bound = math.hypot(max(own.error_bound, other.error_bound), unseen)
        fields[name] = own._replace(error=max(own.error, other.error), error_bound=bound)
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
    def excess(name: str) -> float:
        return max(fields[name].error_bound, fields[name].variation_error / VARIATION_FACTOR) / tol

    if excess(name := max(fields, key=excess)) > 1:
        return (
            f"Its held-out solves do not confirm the tolerance for {name}. Unless a fit is the "
            "cause, build it with a lower tol."
        )
    if source.report.tol and not source.report.converged and source.report.error_bound > tol:
        return "That model has not met the tolerance itself."
    return ""
