"""The paper's pictures of both meshes and solutions."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from benchmarks.paper.cases import Scale, problem_of

#: The four triangles between the six nodes of a quadratic element.
_QUARTERS = [[0, 5, 4], [1, 3, 5], [2, 4, 3], [3, 4, 5]]


def draw_solutions(scale: Scale, folder: Path) -> list[Path]:
    """Solve at the paper's two parameter points, and write a picture of each."""
    flow = _solution(scale.stokes, [0, 0, 1])
    fields = {"speed": flow.sub(0).collapse(), "pressure": flow.sub(1).collapse()}
    stokes = _figure("Stokes at α = β = 0, γ = 1", fields)
    convex = _solution(scale.monge_ampere, [0.7, 0.6, 0.01])
    title = f"Monge–Ampère ({scale.monge_ampere.variant}) at α = 0.7, β = 0.6, γ = 0.01"
    paths = [folder / "stokes-solution.png", folder / "monge-ampere-solution.png"]
    for figure, path in zip((stokes, _figure(title, {"u": convex})), paths, strict=True):
        figure.savefig(path, dpi=100)
    return paths


def _solution(case: Any, point: list[float]) -> Any:
    problem = problem_of(case)
    return problem.function(problem.solve(point))


def _figure(title: str, fields: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(2.8 + 3.3 * len(fields), 3.2), layout="constrained")
    figure.suptitle(title, fontsize="medium")
    first, *others = figure.subplots(1, 1 + len(fields), subplot_kw={"aspect": "equal"})
    for axes, (name, function) in zip(others, fields.items(), strict=True):
        space = function.function_space
        x, y, _ = space.tabulate_dof_coordinates().T
        cells = space.dofmap.list
        pieces = cells[:, _QUARTERS].reshape(-1, 3) if cells.shape[1] == 6 else cells
        values = function.x.array.reshape(len(x), -1)
        values = values[:, 0] if values.shape[1] == 1 else np.linalg.norm(values, axis=1)
        figure.colorbar(axes.tricontourf(Triangulation(x, y, pieces), values, 20), shrink=0.85)
        axes.set_title(name, fontsize="medium")
    first.triplot(Triangulation(x, y, cells[:, :3]), color="black", lw=0.3)
    first.set_title(f"{len(cells):,} triangles", fontsize="medium")
    first.margins(0)
    return figure
