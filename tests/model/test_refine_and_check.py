"""Carrying a model to a finer mesh, and measuring it, on a finite difference problem."""

import numpy as np
import pytest
from rods import POINTS, RANGES, rod, true_error

import rom


@pytest.fixture(scope="module")
def coarse():
    return rom.build(rod(100), tol=1e-4)


@pytest.fixture(scope="module")
def paper():
    return rom.tucker_abc(rod(100), grid=30, iterations=7, validation=50)


def test_the_papers_refinement_solves_exactly_the_core(paper):
    calls = []
    fine = paper.refine(rod(400, calls))
    assert len(calls) == fine.report.solves == np.prod(paper.report.ranks)
    np.testing.assert_allclose(fine(calls[3]), rod(400).solve(calls[3]), atol=1e-12)
    assert true_error(fine, rod(400)) == pytest.approx(true_error(paper, rod(100)), rel=0.05)
    assert np.isnan(fine.report.error) and not fine.report.converged


@pytest.mark.parametrize("scale", [1.0, 1e-12, 1j])
def test_a_tolerance_needs_fewer_fine_solves_than_a_build(coarse, scale):
    calls = []
    fine = coarse.refine(rod(400, calls, scale), tol=1e-3)
    assert fine.report.converged
    assert true_error(fine, rod(400, scale=scale)) <= 1e-3
    assert len(calls) == fine.report.solves < coarse.report.solves


def test_a_model_of_the_paper_refines_to_a_tolerance_and_then_again(paper):
    fine = paper.refine(rod(200), tol=2e-2).refine(rod(400), tol=4e-2)
    assert fine.report.converged
    assert true_error(fine, rod(400)) <= 4e-2


def test_a_mesh_that_was_too_coarse_is_named():
    rough = rom.build(rod(6), tol=1e-5)
    errors = []
    for tol in (1e-3, 1e-6):
        with pytest.warns(rom.RomWarning, match="too coarse"):
            fine = rough.refine(rod(400), tol=tol)
        assert not fine.report.converged
        errors.append(true_error(fine, rod(400)))
        assert errors[-1] <= fine.report.error_bound
    assert errors[1] < 1.5 * errors[0]  # asking for more does not give less


def test_a_coarse_model_that_leaves_no_room_is_named():
    with pytest.warns(rom.RomWarning, match="own error"):
        rom.build(rod(100), tol=1e-2).refine(rod(200), tol=1e-5)


def test_refine_keeps_its_budget(coarse):
    calls = []
    with pytest.warns(rom.RomWarning, match="budget"):
        coarse.refine(rod(400, calls), tol=2e-4, max_solves=12)
    assert len(calls) <= 12


def test_a_zero_field_refines_and_checks():
    with pytest.warns(rom.RomWarning, match="Every solve gave zero"):
        fine = rom.build(rod(10, scale=0), tol=1e-3).refine(rod(20, scale=0))
    assert fine.report.converged
    np.testing.assert_array_equal(fine(POINTS[0]), np.zeros(19))
    assert fine.check(rod(20, scale=0)).error == 0


def test_other_parameters_are_refused(coarse):
    calls = []
    other = rom.Problem(calls.append, dict(reversed(RANGES.items())))
    for method in (coarse.refine, coarse.check):
        with pytest.raises(rom.InputError, match="must agree"):
            method(other)
    assert not calls


def test_check_measures_the_true_error_on_new_points(coarse):
    calls = []
    result = coarse.check(rod(100, calls), solves=300, seed=0)
    assert result.solves == len(calls) == 300
    assert not set(map(tuple, calls)) & set(map(tuple, coarse.samples))
    assert result.error == pytest.approx(true_error(coarse, rod(100)), rel=0.25)
    assert coarse.check(rod(100, scale=1.1), seed=0).error == pytest.approx(1 / 11, rel=0.3)


def test_check_refuses_another_mesh(coarse):
    with pytest.raises(rom.InputError, match="99 values"):
        coarse.check(rod(200))
