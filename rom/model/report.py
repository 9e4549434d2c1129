"""What a model cost, and how accurate it is."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple


class Step(NamedTuple):
    """The error measured after some number of solves."""

    solves: int
    error: float


@dataclass(frozen=True)
class Report:
    """The record of how a model was made.

    Errors are sqrt(E‖u - û‖² / E‖u‖²) in the norm of H, over the whole parameter box. An error
    that was not measured is NaN.

    Attributes:
        method: "build", "tucker-abc" or "refine".
        solves: The distinct PDE solves used, for validation too, and those read from a store.
        error: The error estimated from solves that the model was not fitted to.
        error_bound: An upper confidence value of `error`.
        converged: Whether a tolerance was given and `error_bound` meets it.
        reason: Why the run stopped, as a sentence.
        ranks: The number of univariate functions of each parameter.
        tol: The tolerance asked for, if any.
        history: The error after each round.
        grid_error: For `tucker_abc`, the error estimated on the grid alone.
        index_sets: For `tucker_abc`, the chosen grid indices of each parameter, from 0.
        new_solves: The part of `solves` that was not in the store.
        seconds: The wall time of the run.
        solve_seconds: The time inside the solver, summed over all workers.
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

    def rows(self) -> list[tuple[str, str]]:
        """The summary as (label, text) pairs."""
        error = "not measured"
        if not math.isnan(self.error):
            error = f"{self.error:.2e}"
            if not math.isnan(self.error_bound):
                error += f" (upper confidence value {self.error_bound:.2e})"
        stored = self.solves - self.new_solves
        rows = [("method", self.method), ("error", error)]
        if not math.isnan(self.grid_error):
            rows.append(("error on the grid", f"{self.grid_error:.2e}"))
        if self.tol is not None:
            rows.append(("tolerance", f"{self.tol:g}, {'met' if self.converged else 'NOT met'}"))
        return [
            *rows,
            ("solves", f"{self.solves:,}" + (f" ({stored:,} from the store)" if stored else "")),
            ("ranks", " × ".join(map(str, self.ranks))),
            ("time", f"{self.seconds:.1f} s ({self.solve_seconds:.1f} s in the solver)"),
            ("stopped", self.reason),
        ]

    def __str__(self) -> str:
        return as_text(self.rows())


def as_text(rows: list[tuple[str, str]]) -> str:
    """Align (label, text) pairs in two columns."""
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {text}" for label, text in rows)
