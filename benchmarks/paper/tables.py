"""The paper's five tables, its study of TuckerABC's options, and both readings of its equations."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import median_low

from benchmarks.paper import charts, published
from benchmarks.paper.cases import Case
from benchmarks.paper.output import Row, Table, Value
from benchmarks.paper.runs import Iterate, Options, error_with, euclidean_errors
from benchmarks.paper.study import Study

STOKES = Options(iterations=10, auxiliary=2, leverage=True)
MONGE_AMPERE = Options(iterations=15, auxiliary=5)
#: The iteration whose index sets and factors the paper compares across meshes.
_ACROSS = 10


def stokes(study: Study) -> Table:
    """TuckerABC against HOSVD on Stokes."""
    case = study.scale.stokes
    rows = _against_hosvd(study, case, STOKES, published.STOKES)
    notes = [_seeds(study, STOKES), f"Entries are projected on {case.dimension} basis vectors."]
    return Table("Stokes against HOSVD", rows, charts.against("Iterations"), notes)


def monge_ampere(study: Study) -> Table:
    """TuckerABC against HOSVD, and against factors from the Euclidean inner product."""
    case = study.scale.monge_ampere
    rows = _against_hosvd(study, case, MONGE_AMPERE, published.MONGE_AMPERE)
    runs = study.runs(case, MONGE_AMPERE, study.scale.seeds)
    iterates = ([run[count - 1] for count in published.MONGE_AMPERE] for run in runs)
    errors = zip(*(euclidean_errors(study.tensor(case), run) for run in iterates), strict=True)
    for row, paper, ours in zip(rows, published.MONGE_AMPERE.values(), errors, strict=True):
        row.cells["Euclidean"] = Value(paper.euclidean, ours)
    title = "Monge–Ampère against HOSVD and Euclidean factors"
    return Table(title, rows, charts.against("Iterations"), [_seeds(study, MONGE_AMPERE)])


def meshes(study: Study) -> Table:
    """Ranks and errors on four meshes."""
    cases = list(enumerate(study.scale.refinements))
    # The coarsest mesh does not resolve the source, so the rule that samples it matters there.
    cases.insert(1, (0, replace(cases[0][1], quadrature=6)))
    rows = []
    for count, papers in published.MESHES.items():
        for mesh, case in cases:
            iterates, (ranks, error) = _after(study, case, MONGE_AMPERE, count), papers[mesh]
            cells = {
                "Iterations": count,
                "Triangles": case.elements,
                "Quadrature": case.quadrature,
                "Rank, paper": ranks,
            }
            rows.append(Row(cells | _summary(iterates, error), [study.origins[case]]))
    chart = charts.against("Iterations", "Triangles", "Quadrature")
    return Table("Monge–Ampère on four meshes", rows, chart, [_seeds(study, MONGE_AMPERE)])


def indices(study: Study) -> Table:
    """Index sets on four meshes."""
    cases = study.scale.refinements
    found = [
        [
            [tuple(sorted(i + 1 for i in chosen)) for chosen in iterate.index_sets]
            for iterate in _after(study, case, MONGE_AMPERE, _ACROSS)
        ]
        for case in cases
    ]
    rows = []
    for case, seeds, (second, third) in zip(cases, found, published.INDICES, strict=True):
        pairs = list(zip(seeds, found[-1], strict=True))
        shared = sum(len({*a} & {*b}) for pair in pairs for a, b in zip(*pair, strict=True))
        total = sum(len(chosen) for sets in seeds for chosen in sets)
        cells = {
            "Triangles": case.elements,
            "I₁, ours": seeds[0][0],
            "I₂, paper": second,
            "I₂, ours": seeds[0][1],
            "I₃, paper": third,
            "I₃, ours": seeds[0][2],
            "Seeds that equal the finest mesh": f"{sum(a == b for a, b in pairs)} of {len(pairs)}",
            "Indices shared with it": f"{shared / total:.0%}",
        }
        rows.append(Row(cells, [study.origins[case]]))
    note = f"After {_ACROSS} iterations, counted from 1. The sets shown are those of seed 0."
    return Table("Index sets on four meshes", rows, charts.indices, [note])


def reuse(study: Study) -> Table:
    """The index sets and factors of each mesh, with the core of the finest."""
    cases = study.scale.refinements
    found = [_after(study, case, MONGE_AMPERE, _ACROSS) for case in cases]
    fine, rows = study.tensor(cases[-1]), []
    for case, iterates, paper in zip(cases, found, published.REUSE, strict=True):
        errors = [error_with(fine, iterate, iterate.factors) for iterate in iterates]
        ratios = sorted(error / own.error for error, own in zip(errors, found[-1], strict=True))
        cells = {
            "Triangles": case.elements,
            "Fine solves": median_low(a * b * c for a, b, c in (i.ranks for i in iterates)),
            "Error": Value(paper, errors),
            "Over the finest mesh's own error, seed by seed": (
                f"{Value(None, ratios).median:.3f} ({ratios[0]:.3f} to {ratios[-1]:.3f})"
            ),
        }
        rows.append(Row(cells, [study.origins[case], fine.origin]))
    notes = [f"After {_ACROSS} iterations.", _seeds(study, MONGE_AMPERE)]
    return Table("Coarse factors on the finest mesh", rows, charts.against("Triangles"), notes)


def options(study: Study) -> Table:
    """The effect of rook rounds, of the auxiliary sets' size and of leverage scores, on Stokes."""
    case, rows = study.scale.stokes, []
    for rook, leverage in ((0, False), (1, False), (1, True), (2, False)):
        for size in (2, 8):
            setting = replace(STOKES, rook=rook, auxiliary=size, leverage=leverage)
            runs = study.runs(case, setting, study.scale.runs)
            for count, iterates in enumerate(zip(*runs, strict=True), 1):
                cells = {
                    "Rook rounds": rook,
                    "Auxiliary": size,
                    "Draw": "leverage scores" if leverage else "uniform",
                    "Iterations": count,
                }
                rows.append(Row(cells | _summary(iterates, None, "Error"), [study.origins[case]]))
    note = f"Median and range of {study.scale.runs} runs. The paper shows curves, not numbers."
    return Table("The options of TuckerABC on Stokes", rows, charts.options, [note])


def readings(study: Study) -> Table:
    """HOSVD errors of the equations as printed, and of the variants that the other tables use."""
    rows = []
    for problem, inferred, variant, papers in (
        ("Stokes", study.scale.stokes, "norm", published.STOKES),
        ("Monge–Ampère", study.scale.monge_ampere, "normal", published.MONGE_AMPERE),
    ):
        cases = {"As printed": replace(inferred, variant=variant), "Inferred": inferred}
        columns = {
            name: [
                Value(p.hosvd, [study.tensor(case).hosvd_error(p.ranks)]) for p in papers.values()
            ]
            for name, case in cases.items()
        }
        for k, (count, paper) in enumerate(papers.items()):
            cells = {"Problem": problem, "Iterations": count, "Rank": paper.ranks}
            cells |= {name: values[k] for name, values in columns.items()}
            rows.append(Row(cells, [study.origins[case] for case in cases.values()]))
    return Table("HOSVD errors of both readings of the equations", rows, charts.readings)


TABLES: dict[str, Callable[[Study], Table]] = {
    table.__name__.replace("_", "-"): table
    for table in (stokes, monge_ampere, meshes, indices, reuse, options, readings)
}


def _after(study: Study, case: Case, setting: Options, count: int) -> list[Iterate]:
    return [run[count - 1] for run in study.runs(case, setting, study.scale.seeds)]


def _summary(iterates: Sequence[Iterate], paper: float | None, name: str = "TuckerABC") -> dict:
    return {
        "Rank, ours": tuple(map(median_low, zip(*(i.ranks for i in iterates), strict=True))),
        "Solves": median_low(iterate.solves for iterate in iterates),
        name: Value(paper, [iterate.error for iterate in iterates]),
    }


def _against_hosvd(
    study: Study, case: Case, setting: Options, papers: dict[int, published.Row]
) -> list[Row]:
    tensor, rows = study.tensor(case), []
    for count, paper in papers.items():
        iterates = _after(study, case, setting, count)
        excess = [i.error / max(tensor.hosvd_error(i.ranks), tensor.origin.error) for i in iterates]
        cells = {
            "Iterations": count,
            "Rank, paper": paper.ranks,
            "HOSVD": Value(paper.hosvd, [tensor.hosvd_error(paper.ranks)]),
            **_summary(iterates, paper.abc),
            "Over HOSVD at our rank": f"{Value(None, excess).median:.2f}",
        }
        rows.append(Row(cells, [tensor.origin]))
    return rows


def _seeds(study: Study, setting: Options) -> str:
    draw = "by leverage scores" if setting.leverage else "uniformly"
    return (
        f"TuckerABC: median and range of {study.scale.seeds} seeds, with {setting.rook} rook round "
        f"and {setting.auxiliary} auxiliary indices drawn {draw}. A ratio is ours over the paper's."
    )
