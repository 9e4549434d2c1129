"""Runs that sample drafts: their accuracy, their books, their store, and their repeatability."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from draft_cases import heat, true_error

import rom
from rom.sampling.sampler import Sampler

TOL = 5e-3


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    problem, path = heat(), tmp_path_factory.mktemp("drafts") / "heat.db"
    return problem, rom.build(problem, TOL, store=path), path


@pytest.fixture
def store(run, tmp_path):
    return shutil.copy(run[2], tmp_path)


def same(one, other):
    points = one.samples[:5]
    return np.array_equal(one.samples, other.samples) and np.array_equal(one(points), other(points))


def test_a_build_meets_its_tolerance_with_few_factorisations(run):
    problem, model, _ = run
    assert model.report.converged and true_error(model, problem) < TOL
    assert 0 < model.report.factorisations < model.report.solves / 2


def test_workers_give_the_same_model(run):
    assert same(rom.build(heat, TOL, workers=2), run[1])


@pytest.mark.parametrize("kept", [12, 1000])
def test_a_resumed_run_gives_the_same_model(run, store, kept):
    problem, model, _ = run
    with closing(sqlite3.connect(store)) as database, database:
        database.execute("DELETE FROM snapshots WHERE id > ?", (kept,))
    again = rom.build(problem, TOL, store=store)
    assert same(again, model)
    assert again.report.new_solves == max(0, model.report.solves - kept)


def test_a_somewhat_tighter_run_finds_the_solves(run, store):
    report = rom.build(run[0], TOL / 5, store=store).report
    assert report.converged and report.solves - report.new_solves >= 32


def test_a_run_without_drafts_polishes_them_and_the_first_still_replays(run, store):
    problem, model, _ = run
    points = model.samples[:10]
    exact = np.array([problem.solve(point) for point in points])
    for new_solves in 9, 0:  # the first is no draft
        with Sampler(problem, store=store) as sampler:
            sampler.sample(points[:1])
            found = sampler.basis.expand(sampler.sample(points))
        assert sampler.new_solves == new_solves
        assert abs(found - exact).max() < 3e-7 * abs(exact).max()
    again = rom.build(problem, TOL, store=store)
    assert same(again, model) and again.report.new_solves == 0


def test_another_start_on_the_same_branch_may_use_the_store(run, store):
    assert rom.build(heat(start=0.1), TOL, store=store).report.new_solves <= 8


def test_a_moving_mesh_takes_drafts_and_its_store_passes_the_check(tmp_path):
    problem = heat({"height": (0.5, 2), "f": (1, 3)}, values={"robin": 1})
    first, again = (rom.build(problem, TOL, store=tmp_path / "moving.db") for _ in range(2))
    assert first.report.converged and true_error(first, problem) < TOL
    assert first.report.factorisations < first.report.solves / 2
    assert same(first, again) and again.report.new_solves <= 8


@pytest.mark.parametrize("budget", [2, 9, 40])
def test_checks_keep_to_the_budget(run, budget):
    with pytest.warns(rom.RomWarning, match="not confirmed"):
        assert rom.build(run[0], 1e-4, max_solves=budget).report.solves <= budget


def test_the_noise_of_drafts_stays_out_of_the_basis():
    problem = heat({"k": (1, 3), "f": (1, 2)}, values={"q": 0}, petsc_options={"pc_type": "gamg"})
    with Sampler(problem) as sampler:
        sampler.allow_drafts(1e-3, False)
        sampler.sample_unit(np.random.default_rng(0).random((20, 2)))
    assert sampler.basis.rank <= 3  # all solutions are multiples of one


def test_a_small_variation_beside_an_offset_is_resolved():
    problem = heat({"f": (1, 3)}, values={"offset": 3000})
    model = rom.build(problem, 1e-3)
    assert model.report.converged and true_error(model, problem, centred=True) < 1e-2


def test_a_pointwise_tolerance_holds_where_the_solution_vanishes():
    problem = heat({"f": (0, 5)})
    model = rom.build(problem, 1e-3, pointwise=True)
    assert model.report.converged and model.report.factorisations < model.report.solves
    for f in 0.02, 0.3, 5:
        exact = problem.solve([f])
        assert np.linalg.norm(model([f]) - exact) < 1e-3 * np.linalg.norm(exact)


def test_drafts_that_follow_another_branch_are_found_out(tmp_path):
    """w³ = w has three roots. From above Newton's method finds 1, and from a neighbour any."""
    values = {"q": 0, "linear": -1, "cubic": 1}
    problem = heat({"offset": (-3, 3)}, clamped=False, start=10, values=values | {"f": 0})
    unit = np.linspace(0, 1, 14)[:, None]
    exact = np.array([problem.solve(point) for point in problem.parameters.from_unit(unit)])
    results = []
    for _ in range(2):
        with Sampler(problem, store=tmp_path / "branches.db") as sampler:
            sampler.allow_drafts(1e-3, False)
            results.append(sampler.basis.expand(sampler.sample_unit(unit)))
    assert results[0] == pytest.approx(exact, abs=1e-6)
    assert np.array_equal(*results) and sampler.new_solves == 0
