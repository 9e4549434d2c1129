"""The comparison as a table and as a plot."""

from pathlib import Path

from benchmarks.peers.curves import TARGETS, Curve, best

#: Curves by problem, then by the title of the method.
Results = dict[str, dict[str, list[Curve]]]


def _entry(curves: list[Curve], target: float) -> str:
    curve = best(curves, target)
    if (solves := curve.solves_for(target)) is not None:
        return f"{solves:,}"
    step = next((step for step in curve.steps if step.asked == target), curve.best_step())
    return f"not reached: {step.error:.1e} at {step.solves:,}"


def table(results: Results) -> str:
    """Markdown: the solves for each target, with each method's best setting for that target."""
    targets = [f"Solves for {target:.0e}".replace("e-0", "e-") for target in TARGETS]
    rows = [["Problem", "Method", *targets, "Best setting for the last"]]
    rows.append(["---", "---", *["---:"] * len(TARGETS), "---"])
    for problem, methods in results.items():
        for method, curves in methods.items():
            entries = [_entry(curves, target).replace("e-0", "e-") for target in TARGETS]
            rows.append([problem, method, *entries, best(curves, min(TARGETS)).setting])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def plot(results: Results, titles: list[str], path: Path) -> None:
    """One panel for each problem. A method's place in `titles` fixes its colour and marker."""
    from matplotlib.figure import Figure

    columns = min(2, len(results))
    rows = -(-len(results) // columns)
    figure = Figure(figsize=(max(9, 5 * columns), 3.6 * rows + 0.7), layout="constrained")
    lines = {}
    for k, (problem, methods) in enumerate(results.items(), 1):
        axes = figure.add_subplot(rows, columns, k)
        for method, curves in methods.items():
            steps, place = best(curves, min(TARGETS)).steps, titles.index(method)
            (lines[method],) = axes.loglog(
                [step.solves for step in steps],
                [step.error for step in steps],
                color=f"C{place}",
                marker="osD^vP"[place],
                markersize=4,
                linewidth=1.2 if place else 2.5,
            )
        axes.axhline(min(TARGETS), color="grey", linestyle=":")
        axes.set(title=problem, xlabel="PDE solves", ylabel="true relative error in H")
        axes.set_ylim(top=min(axes.get_ylim()[1], 2))
        axes.grid(alpha=0.3)
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=120)
