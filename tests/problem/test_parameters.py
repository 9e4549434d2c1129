import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import rom
from rom.problem.parameters import Box

BOX = Box({"k": (-1, 3), "w": rom.Parameter(1e-4, 1e2, scale="log")})


def never(mu):
    raise AssertionError("bad input must be refused before any solve")


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({}, "at least one"),
        ({"k": (1, 1)}, "'k'.*empty"),
        ({"k": (2, 1)}, "'k'.*reversed"),
        ({"k": (0, np.inf)}, "not finite"),
        ({"k": (np.nan, 1)}, "not finite"),
        ({"k": (0, 1, 2)}, "low, high"),
        ({"k": ("a", 1)}, "real numbers"),
        ({"k": 3}, "low, high"),
        ({3: (0, 1)}, "name"),
    ],
)
def test_bad_ranges_are_refused(parameters, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        rom.Problem(never, parameters)
    assert isinstance(caught.value, rom.RomError)


def test_a_log_axis_must_stay_positive():
    with pytest.raises(rom.InputError, match="reaches zero"):
        rom.Parameter(0, 1, scale="log")


@pytest.mark.parametrize(
    "form", [np.array, sparse.csr_array, lambda a: aslinearoperator(np.array(a))]
)
@pytest.mark.parametrize(
    ("gram", "cause"),
    [
        ([[1.0, 0, 0], [0, 1, 0]], "square"),
        ([[2.0, 1], [0, 2]], "not symmetric"),
        ([[2, 1j], [1j, 2]], "not symmetric"),
        ([[1.0, 2], [2, 1]], "not positive"),
        ([[0.0, 0], [0, 0]], "not positive"),
        ([[1.0, 0], [0, np.nan]], "NaN"),
    ],
)
def test_what_is_no_inner_product_is_refused(gram, cause, form):
    with pytest.raises(rom.InputError, match=cause):
        rom.Problem(never, {"k": (0, 1)}, gram=form(gram))


def test_the_unit_cube_is_uniform_in_the_logarithm_and_has_exact_ends():
    unit = np.array([[0, 0], [0.25, 0.5], [1, 1]])
    points = BOX.from_unit(unit)
    np.testing.assert_array_equal(points[[0, 2]], [[-1, 1e-4], [3, 1e2]])
    np.testing.assert_allclose(points[1], [0, 0.1], atol=1e-15)
    np.testing.assert_allclose(BOX.to_unit(points), unit, atol=1e-15)


def test_names_fix_the_order_and_numbers_spread_over_arrays():
    np.testing.assert_array_equal(BOX.points({"w": 2, "k": [0, 1]}), [[0, 2], [1, 2]])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"k": 0}, "Missing parameter 'w'"),
        ({"k": 0, "w": 1, "z": 2}, "Unknown parameter 'z'"),
        ([0, 1, 2], "Expected 2 values"),
        ([[0, 1], [4, 1]], r"k=4.0 \(point 1\) is outside"),
        ([0, 5e-5], "w=5e-05 is outside"),
        ([np.nan, 1], "not a finite number"),
        ([1j, 1], "real numbers"),
    ],
)
def test_bad_points_are_refused(given, cause):
    with pytest.raises(rom.InputError, match=cause):
        BOX.points(given)


def test_extrapolation_stops_at_zero_on_a_log_axis():
    assert BOX.points([9, 1e5], extrapolate=True).tolist() == [9, 1e5]
    with pytest.raises(rom.InputError, match="positive values only"):
        BOX.points([0, 0], extrapolate=True)
