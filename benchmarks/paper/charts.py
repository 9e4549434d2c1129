"""The pictures that go with the tables."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.output import Row, Value


def against(*columns: str) -> Any:
    """A chart of every error and of its ratio to the paper's, over the given label columns."""

    def draw(figure: Figure, rows: Sequence[Row]) -> None:
        errors, ratios = figure.subplots(1, 2)
        names = [name for name, cell in rows[0].cells.items() if isinstance(cell, Value)]
        for k, name in enumerate(names):
            values, colour = [row.cells[name] for row in rows], f"C{k}"
            x = np.arange(len(rows)) + 0.18 * (k - (len(names) - 1) / 2)
            label = name if len(names) > 1 else "ours"
            middle = np.array([value.median for value in values])
            spread = abs(np.array([(min(v.ours), max(v.ours)) for v in values]).T - middle)
            errors.errorbar(x, middle, spread, fmt="o", ms=4, color=colour, label=label)
            if values[0].paper is not None:
                paper = np.array([value.paper for value in values])
                errors.plot(x, paper, "x", color="black", ms=4, mew=0.8, zorder=3)
                ratios.errorbar(x, middle / paper, spread / paper, fmt="o", ms=4, color=colour)
        errors.plot([], [], "x", color="black", ms=4, label="paper")
        errors.set(yscale="log", ylabel="relative error (median and range)")
        errors.legend(fontsize="small")
        ratios.axhline(1, color="black", lw=0.8)
        ratios.set(ylabel="ours / paper", ylim=(0, None))
        labels = ["\n".join(str(row.cells[column]) for column in columns) for row in rows]
        for axes in (errors, ratios):
            axes.set_xticks(range(len(rows)), labels, fontsize="small")
            axes.set_xlabel(", ".join(columns).lower())
            axes.grid(alpha=0.25)

    return draw


def readings(figure: Figure, rows: Sequence[Row]) -> None:
    """Our HOSVD errors over the paper's, for both readings of each problem."""
    groups = [(name, list(group)) for name, group in groupby(rows, lambda r: r.cells["Problem"])]
    for axes, (problem, group) in zip(figure.subplots(1, 2), groups, strict=True):
        for name in ("As printed", "Inferred"):
            points = [(row.cells["Iterations"], row.cells[name].ratio) for row in group]
            axes.plot(*zip(*points, strict=True), "o-", ms=4, label=name.lower())
        axes.axhline(1, color="black", lw=0.8)
        axes.set(title=problem, xlabel="row (iterations)", ylabel="ours / paper", ylim=(0, 1.2))
        axes.grid(alpha=0.25)
        axes.legend(loc="lower left")


def indices(figure: Figure, rows: Sequence[Row]) -> None:
    """The chosen indices of each mode on each mesh."""
    for axes, name in zip(figure.subplots(1, 3, sharey=True), ("I₁", "I₂", "I₃"), strict=True):
        for y, row in enumerate(rows):
            for source, style, shift in (("ours", "C0o", 0.1), ("paper", "kx", -0.1)):
                chosen = row.cells.get(f"{name}, {source}", ())
                label = None if y else source
                axes.plot(chosen, [y + shift] * len(chosen), style, ms=4, label=label)
        axes.set_yticks(range(len(rows)), [str(row.cells["Triangles"]) for row in rows])
        axes.set(title=name, xlabel="index, from 1")
    figure.axes[0].set_ylabel("triangles")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")


def options(figure: Figure, rows: Sequence[Row]) -> None:
    """The error after each iteration: by rook rounds on the left, by the draw on the right."""
    left, right = figure.subplots(1, 2, sharey=True)
    left.set(title="uniform auxiliary indices", ylabel="relative error (median and range)")
    right.set(title="one rook round")
    setting = ("Rook rounds", "Auxiliary", "Draw")
    for (rook, size, draw), group in groupby(rows, lambda r: [r.cells[key] for key in setting]):
        x, errors = zip(
            *((r.cells["Iterations"], r.cells["Error"].ours) for r in group), strict=True
        )
        curves = [(right, draw, draw != "uniform")] if rook == 1 else []
        if draw == "uniform" and rook <= 1:
            curves.append((left, f"{rook} rook round{'s' * (rook != 1)}", not rook))
        for axes, label, dashed in curves:
            colour = "C0" if size == rows[0].cells["Auxiliary"] else "C1"
            style = "--" if dashed else "-"
            axes.plot(x, np.median(errors, 1), style, color=colour, label=f"size {size}, {label}")
            axes.fill_between(
                x, np.min(errors, 1), np.max(errors, 1), color=colour, alpha=0.1, lw=0
            )
    for axes in (left, right):
        axes.set(yscale="log", xlabel="iterations")
        axes.grid(alpha=0.25)
        axes.legend(fontsize="small", loc="lower left")
