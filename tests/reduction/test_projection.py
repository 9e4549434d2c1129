"""Builds through Galerkin solves, against the direct solves of the same problem."""

import numpy as np
import pytest
from linear_cases import Transport, cavity, plate

import rom
from rom.reduction import tuning
from rom.sampling.sampler import Sampler

TOL = 1e-2


@pytest.fixture(autouse=True)
def small_problems_too(monkeypatch):
    monkeypatch.setattr(tuning, "FEWEST_UNKNOWNS", 0)
    monkeypatch.setattr("rom.adaptive.tuning.CHEAP_BATCH", 24)  # or the fits take most of the time


def squares(problem, rows, dofs=slice(None)):
    rows = rows[:, dofs]
    return np.sum(rows.T * (problem.gram[dofs][:, dofs] @ rows.T), axis=0)


def compared(model, problem, corners=()):
    unit = np.random.default_rng(1).random((16, len(problem.parameters)))
    points = problem.parameters.from_unit(np.vstack([unit, *corners]))
    exact = np.array([problem.solve(point) for point in points])
    return model(points) - exact, exact


def true_error(model, problem):
    """That of the worst field."""
    misses, exact = compared(model, problem)
    return max(
        np.sqrt(squares(problem, misses, dofs).sum() / squares(problem, exact, dofs).sum())
        for dofs in problem.snapshot_solver().structure.fields.values()
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: plate(petsc_options={"ksp_type": "preonly", "pc_type": "lu"}),
        lambda: plate(petsc_options={"ksp_type": "cg", "pc_type": "jacobi"}),
        lambda: Transport().inclusion(),
        lambda: Transport().waves(),
        cavity,
        lambda: cavity(subspace=1),
    ],
    ids=["lu", "cg", "unsymmetric", "indefinite", "saddle point", "subspace"],
)
def test_one_factorisation_gives_a_model_within_the_tolerance(make):
    problem = make()
    model = rom.build(problem, TOL)
    report = model.report
    assert report.converged and "given up" not in report.reason
    assert report.factorisations == 1 and report.solves <= 44 < report.reduced_solves
    assert true_error(model, problem) <= TOL


def test_a_pointwise_tolerance_holds_at_the_corners():
    problem = Transport().waves()
    model = rom.build(problem, TOL, pointwise=True)
    misses, exact = compared(model, problem, [[0, 0], [0, 1], [1, 0], [1, 1]])
    assert model.report.converged and model.report.factorisations == 1
    assert np.sqrt(squares(problem, misses) / squares(problem, exact)).max() <= TOL


def test_a_constraint_on_the_parameters_is_skipped():
    case = Transport()

    def update(values):
        if values["b"] + values["c"] > 0.9:
            raise ValueError("not allowed")

    box, constants = {"b": (0, 1), "c": (0, 1)}, {"b": case.b, "c": case.c}
    problem = case.problem(box, constants=constants, update=update)
    model = rom.build(problem, TOL, on_failure="skip")
    assert model.report.converged and model.report.failed_share == pytest.approx(0.595, abs=0.06)
    exact = problem.solve([0.5, 0.2])
    assert np.linalg.norm(model([0.5, 0.2]) - exact) <= TOL * np.linalg.norm(exact)


def test_workers_and_a_store_give_the_same_model_and_refine_takes_it(tmp_path):
    problem, store = Transport().waves(), tmp_path / "store"
    first = rom.build(problem, TOL, store=store)
    again = rom.build(problem, TOL, store=store, workers=2)
    assert again.report == first.report
    np.testing.assert_array_equal(again(first.samples), first(first.samples))

    # No other run may take the rough solves for its own.
    with Sampler(problem, store=store) as sampler:
        sampler.sample(first.samples[:3])
        assert sampler.new_solves == 3
    finer = Transport(16).waves()
    assert true_error(first.refine(finer, tol=3 * TOL), finer) <= 3 * TOL


def test_a_basis_that_stopped_too_early_is_enriched(monkeypatch):
    # The first basis misses by many times tol, so no rounding lets it pass.
    monkeypatch.setattr(tuning, "BASIS_SHARE", 300)
    monkeypatch.setattr("rom.adaptive.projection._ENRICHMENT", 2000)
    problem = Transport().inclusion()
    model = rom.build(problem, TOL)
    assert model.report.converged and "given up" not in model.report.reason
    assert model.report.solves > 44 and true_error(model, problem) <= TOL


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [("MOST_VECTORS", 10, "over 10 vectors"), ("BASIS_SHARE", 300, "did not confirm")],
)
def test_a_poor_basis_is_given_up_for_full_solves(monkeypatch, name, value, reason):
    monkeypatch.setattr(tuning, name, value)
    problem = Transport().inclusion()
    model = rom.build(problem, TOL)
    assert model.report.converged and reason in model.report.reason
    assert true_error(model, problem) <= TOL


def test_other_problems_take_no_galerkin_solve(monkeypatch):
    def reduced_solves(problem):
        return rom.build(problem, 0.1).report.reduced_solves

    shape = Transport()
    nodes = shape.domain.geometry.x.copy()

    def stretch(values):
        shape.domain.geometry.x[:] = nodes * [values["length"], 1, 1]

    assert not reduced_solves(shape.problem({"length": (1, 2)}, update=stretch))
    assert not reduced_solves(Transport().moving_spot())
    waves = Transport().waves()
    assert not reduced_solves(rom.Problem(waves.solve, dict(waves.parameters), waves.gram))
    monkeypatch.undo()
    assert not reduced_solves(waves)


def test_a_singular_matrix_is_reported_as_without_projection():
    case = Transport(4)
    problem = case.problem({"b": (0, 1)}, constants={"b": case.b}, bcs=[])
    with pytest.raises(rom.SolveError, match="singular"):
        rom.build(problem, TOL)


def test_data_that_fail_at_the_end_of_a_range_do_no_harm():
    case = Transport()

    def update(values):
        case.c.value = values["t"] ** 2 / values["t"]

    problem = case.problem({"t": (0, 1)}, update=update)
    model = rom.build(problem, TOL)
    assert model.report.factorisations == 1 and true_error(model, problem) <= TOL


def test_a_budget_counts_the_full_solves_alone():
    report = rom.build(plate(), TOL, max_solves=20).report
    assert report.converged and report.solves <= 20
