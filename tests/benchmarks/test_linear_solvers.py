"""The comparison of linear solvers really runs each of them, to the same solutions."""

import meshes
from benchmarks.linear_solvers import SOLVERS, Library, compare
from problems import MongeAmpere
from rom.fenics.solvers import tuning


def test_each_library_does_its_own_solves_and_agrees(capsys):
    compare("small", lambda: MongeAmpere(meshes.square(4)), tol=0.5)
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines()]
    assert [row[2].strip() for row in rows] == list(SOLVERS)
    for *_, factorisations, difference, _ in rows:
        own, fallback = (int(word.strip("()")) for word in factorisations.split())
        assert own > 10 * fallback and float(difference) < 1e-7
    assert all(float(row[-2]) > 0 for row in rows[1:])  # equal bits would betray the built-in LU


def test_each_library_factors_its_own_anchors(capsys, monkeypatch):
    monkeypatch.setattr(tuning, "LARGE_NONLINEAR_OPERATIONS", 0)
    twins, twin = [], Library.twin
    monkeypatch.setattr(Library, "twin", lambda self: twins.append(twin(self)) or twins[-1])
    compare("small", lambda: MongeAmpere(meshes.square(4)), tol=0.5)
    assert len({made._analyse for made in twins if made._substitute}) == len(SOLVERS) - 1
    differences = [float(line.split("|")[-2]) for line in capsys.readouterr().out.splitlines()]
    assert 0 < max(differences) < 1e-3
