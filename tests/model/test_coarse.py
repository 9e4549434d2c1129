"""Building with the help of coarse meshes, on a finite difference problem."""

import numpy as np
import pytest
from rods import RANGES, rod, true_error

import rom

pytestmark = pytest.mark.filterwarnings("error::rom.RomWarning")


@pytest.fixture(scope="module")
def alone():
    return rom.build(rod(400), tol=1e-4)


@pytest.mark.parametrize("cells", [[100], [50, 100], [6, 100]])
def test_a_coarse_mesh_spares_fine_solves_and_all_are_counted(alone, cells):
    fine_calls, coarse_calls = [], []
    levels = [rod(count, coarse_calls) for count in cells]
    model = rom.build(rod(400, fine_calls), tol=1e-4, coarse=levels)
    assert model.report.converged and true_error(model, rod(400)) < 1e-4
    assert len(fine_calls) == model.report.solves < alone.report.solves
    assert len(coarse_calls) == model.report.coarse_solves
    assert f"coarse solves  {len(coarse_calls)}" in str(model)


@pytest.mark.parametrize(
    "coarse",
    [
        rod(4),
        rom.Problem(lambda mu: rod(50).solve([mu[0], 10]), RANGES),
        rom.Problem(lambda mu: 0, RANGES),
    ],
    ids=["too coarse", "blind to a parameter", "zero"],
)
def test_a_useless_coarse_problem_costs_no_accuracy(coarse):
    model = rom.build(rod(400), tol=1e-3, coarse=coarse)
    assert model.report.converged and true_error(model, rod(400)) < 1e-3
    assert "shortcut was given up" in model.report.reason


def test_a_coarse_solver_that_fails_is_left_out(alone):
    with pytest.warns(rom.RomWarning, match="Coarse problem 1 is left out.*ZeroDivision"):
        model = rom.build(rod(400), tol=1e-4, coarse=rom.Problem(lambda mu: 1 // 0, RANGES))
    np.testing.assert_array_equal(model.samples, alone.samples)


def test_both_levels_resume(tmp_path):
    calls = []
    models = [
        rom.build(lambda: rod(400, calls), coarse=lambda: rod(100, calls), store=tmp_path / "s.db")
        for _ in range(2)
    ]
    assert len(calls) == models[0].report.solves + models[0].report.coarse_solves + 8
    np.testing.assert_array_equal(*(model([0.5, 3]) for model in models))


def test_a_wrong_coarse_problem_is_refused_before_any_solve(alone):
    calls = []
    other = rom.Problem(calls.append, {"place": (0.2, 0.8)})
    for wrong, text in [(other, "parameter"), ([3], "coarse takes"), (alone, "model.refine")]:
        with pytest.raises(rom.InputError, match=text):
            rom.build(rod(400, calls), coarse=wrong)
    assert not calls
