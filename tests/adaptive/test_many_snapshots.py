"""Builds from many snapshots: cheap ones, and those beyond the limits of the usual fit."""

import sys
from functools import partial

import numpy as np
import pytest

import rom
from benchmarks.families import FAMILIES, HARD, problem_of
from rom.adaptive import tuning
from rom.adaptive.active_learning import ActiveLearning
from rom.regression import tuning as regression

LAMINATE = FAMILIES["laminate"][0](np.random.default_rng(0))


@pytest.fixture
def cheap(monkeypatch):
    module = sys.modules[rom.build.__module__]
    monkeypatch.setattr(module, "ActiveLearning", partial(ActiveLearning, cheap=True))


def errors(model, field):
    """The relative error in the mean, and at the worst of many points."""
    points = np.random.default_rng(1).random((2000, len(model.parameters)))
    misses, sizes = (
        np.linalg.norm(part, axis=1) for part in (model(points) - field(points), field(points))
    )
    return np.linalg.norm(misses) / np.linalg.norm(sizes), np.max(misses / sizes)


@pytest.mark.usefixtures("cheap")
def test_cheap_snapshots_take_few_rounds_and_give_a_model_that_refines(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_NODES", 300)
    model = rom.build(problem_of(LAMINATE, 5), 2e-4, max_solves=20_000)
    assert model.report.converged and len(model.report.history) <= 5
    assert errors(model, LAMINATE)[0] == pytest.approx(model.report.error, rel=0.3)
    assert len(model._nodes) <= 300 < model.report.solves

    def finer(points):
        return LAMINATE(points).repeat(2, axis=1)

    refined = model.refine(problem_of(finer, 5), tol=1e-3)
    assert refined.report.converged and errors(refined, finer)[0] < 1e-3


@pytest.mark.usefixtures("cheap")
def test_cheap_snapshots_meet_a_pointwise_tolerance():
    model = rom.build(problem_of(LAMINATE, 4), 2e-3, pointwise=True)
    assert model.report.converged and errors(model, LAMINATE)[1] < 2e-3


@pytest.mark.usefixtures("cheap")
def test_cheap_snapshots_reach_beyond_single_precision():
    field, _, tol = HARD["ten digits"]
    model = rom.build(problem_of(field, 3), tol)
    assert model.report.converged and errors(model, field)[0] < tol


@pytest.mark.usefixtures("cheap")
@pytest.mark.parametrize("budget", [3, 230, 400])
def test_cheap_snapshots_keep_to_a_small_budget(budget):
    with pytest.warns(rom.RomWarning, match="not confirmed"):
        report = rom.build(problem_of(LAMINATE, 5), 1e-8, max_solves=budget).report
    assert report.solves <= budget


def test_a_build_goes_on_through_each_change_of_method(monkeypatch):
    monkeypatch.setattr(regression, "EFFORT", regression.EFFORT._replace(few=40))
    monkeypatch.setattr(regression, "ENTRIES_BY_ROOT", 10)
    monkeypatch.setattr(tuning, "MOST_GREEDY", 80)
    model = rom.build(problem_of(LAMINATE, 4), 1e-3)
    assert model.report.converged and len(model._nodes) > 96
    assert errors(model, LAMINATE)[0] < 1e-3
