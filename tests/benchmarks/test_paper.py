"""The reproduction of the paper, on a tiny case with real solves."""

import csv
import itertools

import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

import rom
from benchmarks.paper import runs
from benchmarks.paper.__main__ import main
from benchmarks.paper.cases import TINY, problem_of
from benchmarks.paper.output import Row, Value
from benchmarks.paper.solving import workers
from benchmarks.paper.tables import TABLES
from benchmarks.paper.tensor import tabulate

CASE = TINY.monge_ampere


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("paper")


@pytest.fixture(scope="module")
def exact(out):
    with workers(2) as apply:
        return tabulate(CASE, "exact", out / "solves", apply)


@pytest.fixture(scope="module")
def solved():
    """The tensor in dofs, from independent solves."""
    problem = problem_of(CASE, 1e-9)
    axes = [np.linspace(p.low, p.high, CASE.grid) for p in problem.parameters.values()]
    dofs = [problem.solve(point) for point in itertools.product(*axes)]
    return np.reshape(dofs, (*CASE.shape, -1))


def distance(approximation, solved):
    gram = problem_of(CASE).gram
    return rom.hilbert.norm(approximation - solved, gram=gram) / rom.hilbert.norm(solved, gram=gram)


def test_the_exact_mode_solves_every_entry(exact, solved):
    assert distance(exact.array @ exact.basis, solved) < 1e-6
    assert exact.origin.cost.solves == CASE.grid**3 and exact.origin.error < 1e-6


def test_the_quick_mode_knows_its_own_error(exact, solved, out):
    with workers(1) as apply:
        quick = tabulate(CASE, "quick", out / "solves", apply)
    true = distance(quick.array @ quick.basis, solved)
    assert 1e-4 < true < 3 * CASE.tail and 0.4 * true < quick.origin.error < 2.5 * true
    rows = [
        Row({"Error": Value(None, [1, k * quick.origin.error])}, [quick.origin]) for k in (4, 6)
    ]
    assert [row.flagged for row in rows] == [True, False]


def test_a_rerun_solves_only_the_missing_slab(exact, out):
    slabs = sorted((out / "solves" / CASE.key).glob("exact-*/*.npz"))
    slabs.pop(3).unlink()
    before = [slab.stat().st_mtime_ns for slab in slabs]
    with workers(1) as apply:
        again = tabulate(CASE, "exact", out / "solves", apply)
    assert [slab.stat().st_mtime_ns for slab in slabs] == before
    assert_allclose(again.array, exact.array, atol=1e-6)


def test_the_cheap_errors_equal_dense_ones(exact, solved):
    gram, ranks = problem_of(CASE).gram, (3, 4, 2)
    hosvd = rom.hosvd(solved, ranks, gram=gram).full()
    assert exact.hosvd_error(ranks) == pytest.approx(distance(hosvd, solved), rel=1e-4)
    iterates = runs.run(exact, runs.Options(iterations=4, auxiliary=2), seed=0)
    for iterate, euclidean in zip(iterates, runs.euclidean_errors(exact, iterates), strict=True):
        for error, product in ((iterate.error, gram), (euclidean, None)):
            cross = rom.tucker_cross(solved, iterate.index_sets, gram=product).full()
            assert error == pytest.approx(distance(cross, solved), rel=1e-4)


def test_a_run_on_the_table_is_the_run_of_the_product(exact):
    last = runs.run(exact, runs.Options(iterations=4, auxiliary=2), seed=3)[-1]
    options = {"grid": CASE.grid, "iterations": 4, "auxiliary": 2, "validation": 0, "seed": 3}
    report = rom.tucker_abc(problem_of(CASE), **options).report
    assert (report.index_sets, report.solves) == (last.index_sets, last.solves)


def test_the_command_writes_every_table_and_figure(exact, out, capsys):
    main(["--tiny", "--workers", "1", "--out", str(out)])
    folder, printed = out / "tiny-quick", capsys.readouterr().out
    for name in TABLES:
        text = (folder / f"{name}.md").read_text(encoding="utf-8")
        assert "**quick mode**" in text and text in printed
    pictures = [imread(path) for path in folder.glob("*.png")]
    assert len(pictures) == len(TABLES) + 2 and all(picture.std() > 0.05 for picture in pictures)

    main(["monge-ampere", "--tiny", "--mode", "exact", "--workers", "1", "--out", str(out)])
    with open(out / "tiny-exact" / "monge-ampere.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 12 and {row["Mode"] for row in rows} == {"exact"}
    assert float(rows[0]["HOSVD ours"]) == pytest.approx(exact.hosvd_error((4, 4, 1)), rel=1e-5)
    assert float(rows[0]["HOSVD ratio"]) == pytest.approx(float(rows[0]["HOSVD ours"]) / 6.18e-2)


def test_an_unknown_part_is_refused(out, capsys):
    with pytest.raises(SystemExit):
        main(["table-9", "--out", str(out)])
    assert "choose from solutions, stokes" in capsys.readouterr().err
