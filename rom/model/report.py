"""What a model cost, and how accurate it is."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rom.accuracy.measurement import FieldError
from rom.hilbert.fields import MOTION
from rom.problem.parameters import Box


class Step(NamedTuple):
    """The error measured after some number of solves."""

    solves: int
    error: float


def known_as(name: str, names: Sequence[str]) -> str | None:
    """The one of the fields' `names` that `name` means, if any.

    A lone Function's fields also answer to "u", or to "u_0", "u_1", ..., whatever it is called.
    """
    if name in names:
        return name
    stem = names[0].removesuffix("_0") if names else ""
    numbered = [f"{stem}_{k}" for k in range(len(names))]
    if len(names) == 1 and name == "u":
        return names[0]
    meant = stem + name.removeprefix("u")
    return meant if name.startswith("u_") and meant in names and list(names) == numbered else None


class FieldErrors(dict[str, FieldError]):
    """The errors by field, under each name that a field is `known_as`."""

    def __missing__(self, name: str) -> FieldError:
        if (meant := known_as(str(name), [key for key in self if key != MOTION])) is None:
            raise KeyError(name)
        return self[meant]


@dataclass(frozen=True)
class Report:
    """The record of how a model was made.

    Errors are sqrt(E‖u - û‖² / E‖u‖²) in the norm of H, over the whole parameter box. An error
    that was not measured is NaN.

    Attributes:
        method: "build", "fit", "tucker-abc" or "refine".
        solves: The distinct PDE solves used, for validation too, and those read from a store.
        error: The error estimated from solves that the model was not fitted to.
        error_bound: An upper confidence value of `error`.
        converged: Whether a tolerance was given, and the upper confidence values show each field
            within `tol` of its size and within ten times `tol` of its variation over the box.
        reason: Why the run stopped, as a sentence.
        ranks: The number of univariate functions of each parameter.
        tol: The tolerance asked for, if any.
        history: The error after each round.
        grid_error: For `tucker_abc`, the error estimated on the grid alone.
        index_sets: For `tucker_abc`, the chosen grid indices of each parameter, from 0.
        new_solves: The part of `solves` that was not in the store.
        seconds: The wall time of the run.
        solve_seconds: The time inside the solver, summed over all workers.
        fields: For each field, its `.error`, `.variation_error` and `.error_bound`.
        worst_error: The largest error of a field at one held-out point, relative to it there.
        worst_point: The parameter values at that point, in order.
        pointwise: Whether `tol` was asked to hold at each point.
        held_fixed: The Functions of a `VariationalProblem` that kept their values in all solves.
        factorisations: The Jacobians that were factored, or set up as preconditioners, in this run.
            It is None for a black box.
        reduced_solves: The Galerkin solves in a reduced basis. They are not among `solves`.
        coarse_solves: The solves of coarse problems. Neither are these.
        given: The results in `data`, less those that were solved again. Neither are these.
        failed: The part of `solves` that failed and was left out.
        failed_share: The estimated share of the box in which the solver fails, if the run skipped
            failures. The errors are then those over the rest.
        timed_out: The part of `failed` that exceeded the timeout.
    """

    method: str
    solves: int
    error: float = math.nan
    error_bound: float = math.nan
    converged: bool = False
    reason: str = ""
    ranks: tuple[int, ...] = ()
    tol: float | None = None
    history: tuple[Step, ...] = ()
    grid_error: float = math.nan
    index_sets: tuple[tuple[int, ...], ...] = ()
    new_solves: int = field(default=0, compare=False)
    seconds: float = field(default=0.0, compare=False)
    solve_seconds: float = field(default=0.0, compare=False)
    fields: Mapping[str, FieldError] = field(default_factory=dict, hash=False)
    worst_error: float = math.nan
    worst_point: tuple[float, ...] = ()
    pointwise: bool = False
    held_fixed: tuple[str, ...] = ()
    factorisations: int | None = field(default=None, compare=False)
    reduced_solves: int = field(default=0, compare=False)
    coarse_solves: int = 0
    given: int = 0
    failed: int = 0
    failed_share: float = 0.0
    timed_out: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "fields", FieldErrors(self.fields))

    def rows(self, names: Collection[str] = ()) -> list[tuple[str, str]]:
        """The summary as (label, text) pairs. `names` are the parameters, or their names."""
        error = "not measured"
        if not math.isnan(self.error):
            error = f"{self.error:.2e}"
            if not math.isnan(self.error_bound):
                error += f" (upper confidence value {self.error_bound:.2e})"
        stored = self.solves - self.new_solves
        rows = [("method", self.method), ("error", error)]
        rows += error_rows(self.fields, self.worst_error, self.worst_point, names)
        if not math.isnan(self.grid_error):
            rows.append(("error on the grid", f"{self.grid_error:.2e}"))
        if self.tol is not None:
            tol = f"{self.tol:g}{' at each point' * self.pointwise}"
            rows.append(("tolerance", f"{tol}, {'met' if self.converged else 'NOT met'}"))
        other_work = {
            "factorisations": self.factorisations,
            "reduced solves": self.reduced_solves,
            "coarse solves": self.coarse_solves,
            "results given": self.given,
        }
        if self.failed_share:
            share = f"about {self.failed_share:.1%} of the box, which the errors leave out"
            rows.append(("failed", f"{self.failed:,} solves; {share}"))
        if self.held_fixed:
            rows.append(("held fixed", ", ".join(self.held_fixed)))
        return [
            *rows,
            ("solves", f"{self.solves:,}" + (f" ({stored:,} from the store)" if stored else "")),
            *((label, f"{count:,}") for label, count in other_work.items() if count),
            ("ranks", " × ".join(map(str, self.ranks))),
            ("time", f"{self.seconds:.1f} s ({self.solve_seconds:.1f} s in the solver)"),
            ("stopped", self.reason),
        ]

    def __str__(self) -> str:
        return as_text(self.rows())


def error_rows(
    fields: Mapping[str, FieldError], worst: float, point: Sequence[float], names: Collection[str]
) -> list[tuple[str, str]]:
    """The rows of a summary for the fields and the worst point, if they were measured."""
    rows = [
        (f"field {name}", f"{found.error:.2e} ({found.variation_error:.2e} of its variation)")
        for name, found in fields.items()
    ]
    if math.isnan(worst):
        return rows
    labels = [f"{name}=" for name in names] or [""] * len(point)
    values = names.by_name(point).values() if isinstance(names, Box) and point else point
    texts = (f"{value:.4g}" if isinstance(value, float) else value for value in values)
    where = ", ".join(f"{label}{text}" for label, text in zip(labels, texts, strict=False))
    return [*rows, ("worst point", f"{worst:.2e} at ({where})")]


def as_text(rows: list[tuple[str, str]]) -> str:
    """Align (label, text) pairs in two columns."""
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {text}" for label, text in rows)
