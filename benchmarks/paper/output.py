"""A table of our values beside the paper's, as Markdown, CSV and PNG."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.tensor import Origin
from rom.files.points import write_table

#: An error counts as resolved when it is this many times the tensor's own.
MARGIN = 5


@dataclass(frozen=True)
class Value:
    """An error: the published one, if any, and ours from each seed."""

    paper: float | None
    ours: Sequence[float]

    @property
    def median(self) -> float:
        """Our median."""
        return float(np.median(self.ours))

    @property
    def ratio(self) -> float | None:
        """Our median over the published value."""
        return None if self.paper is None else self.median / self.paper


@dataclass(frozen=True)
class Row:
    """The cells by column name, and the tensors that they were computed from."""

    cells: dict[str, Any]
    origins: Sequence[Origin]

    @property
    def flagged(self) -> bool:
        """Whether an error in the row may owe much to the error of a tensor."""
        floor = MARGIN * max(origin.error for origin in self.origins)
        return any(min(v.ours) < floor for v in self.cells.values() if isinstance(v, Value))


@dataclass(frozen=True)
class Table:
    """One result.

    Attributes:
        title: The heading.
        rows: All with the same columns.
        draw: Plots the rows on a figure.
        notes: Sentences that follow the table.
    """

    title: str
    rows: Sequence[Row]
    draw: Callable[[Figure, Sequence[Row]], None]
    notes: Sequence[str] = field(default_factory=list)

    def markdown(self) -> str:
        """The table, its notes, and how its tensors were made."""
        lines = [_text_cells(row) for row in self.rows]
        grid = [list(lines[0]), ["---"] * len(lines[0]), *(line.values() for line in lines)]
        origins = dict.fromkeys(origin for row in self.rows for origin in row.origins)
        notes = [*self.notes, *map(_described, origins)]
        if any(row.flagged for row in self.rows):
            notes.append(f"⚠ marks a row with an error below {MARGIN} times that of its tensor.")
        table = "\n".join(f"| {' | '.join(cells)} |" for cells in grid)
        return f"## {self.title}\n\n{table}\n\n" + "".join(f"- {note}\n" for note in notes)

    def write(self, stem: Path) -> None:
        """Write `stem` with the suffixes .md, .csv and .png."""
        stem.with_suffix(".md").write_text(self.markdown(), encoding="utf-8")
        lines = [_csv_cells(row) for row in self.rows]
        write_table(stem.with_suffix(".csv"), list(lines[0]), [list(x.values()) for x in lines])
        figure = Figure(figsize=(9, 3.8), layout="constrained")
        self.draw(figure, self.rows)
        modes = sorted({origin.mode for row in self.rows for origin in row.origins})
        figure.suptitle(f"{self.title} ({' and '.join(modes)} mode)", fontsize="medium")
        figure.savefig(stem.with_suffix(".png"), dpi=100)


def short(number: float) -> str:
    """Three digits, as in 2.04e-3."""
    mantissa, exponent = f"{number:.2e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def _plain(cell: Any, separator: str = " ") -> Any:
    return separator.join(map(str, cell)) if isinstance(cell, tuple) else cell


def _text_cells(row: Row) -> dict[str, str]:
    cells = {}
    for name, cell in row.cells.items():
        if not isinstance(cell, Value):
            cells[name] = f"{cell:,}" if isinstance(cell, int) else _plain(cell, ", ")
            continue
        if cell.paper is not None:
            cells[f"{name}, paper"] = short(cell.paper)
        spread = f" ({short(min(cell.ours))} to {short(max(cell.ours))})"
        cells[f"{name}, ours"] = short(cell.median) + spread * (len(cell.ours) > 1)
        if cell.ratio is not None:
            cells[f"{name}, ratio"] = f"{cell.ratio:.3f}"
    cells[next(iter(cells))] += " ⚠" * row.flagged
    return cells


def _csv_cells(row: Row) -> dict[str, Any]:
    cells = {}
    for name, cell in row.cells.items():
        if not isinstance(cell, Value):
            cells[name] = _plain(cell)
            continue
        parts = {"paper": cell.paper, "ours": cell.median, "ratio": cell.ratio}
        if len(cell.ours) > 1:
            parts |= {"least": min(cell.ours), "most": max(cell.ours)}
        cells |= {f"{name} {part}": value for part, value in parts.items() if value is not None}
    return cells | {
        "Mode": " and ".join(sorted({origin.mode for origin in row.origins})),
        "Tensor error": max(origin.error for origin in row.origins),
        "Flagged": "yes" if row.flagged else "no",
    }


def _described(origin: Origin) -> str:
    case, cost = origin.case, origin.cost
    source = "every entry solved" if origin.mode == "exact" else "entries from a surrogate"
    return (
        f"{case.name}, grid {case.grid}³, quadrature degree {case.quadrature}, "
        f"**{origin.mode} mode**: {source} ({cost.solves:,} solves, {cost.cpu / 60:.1f} min of "
        f"processor time, {cost.wall / 60:.1f} min elapsed over all workers). "
        f"Error against {origin.checks} direct solves: {short(origin.error)}."
    )
