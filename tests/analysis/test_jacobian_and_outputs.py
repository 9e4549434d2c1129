"""Derivatives against differences, and outputs against products with the whole field."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from separable_models import draw, random_model
from synthetic_models import quadratic

import rom
from rom.problem.parameters import Box

BOX = Box({"a": (-3, 5), "k": rom.Parameter(1e-4, 1e2, scale="log"), "c": (1e6, 2e6)})


@pytest.mark.parametrize("kind", [float, complex])
def test_the_jacobian_agrees_with_differences(kind):
    rng = np.random.default_rng(0)
    model = dataclasses.replace(random_model(rng, (3, 4, 2), 0.6, kind), parameters=BOX)
    points = np.vstack([BOX.from_unit(rng.random((5, 3))), [7, 1e3, 0.5e6]])
    jacobians = model.jacobian(points, extrapolate=True)
    assert jacobians.shape == (6, 7, 3)
    for point, jacobian in zip(points, jacobians, strict=True):
        steps = np.diag(1e-6 * point)
        change = model(point + steps, extrapolate=True) - model(point - steps, extrapolate=True)
        np.testing.assert_allclose(jacobian, change.T / (2e-6 * point), rtol=1e-6)


@pytest.mark.parametrize(("a", "kappa"), [(0, 1), (0.6, 7), (2, 100)])
def test_the_jacobian_in_closed_form(a, kappa):
    expected = [[0, 0], [2 * a, 0], [np.log10(kappa), a / (kappa * np.log(10))], [0, 0]]
    np.testing.assert_allclose(quadratic().jacobian(a=a, κ=kappa), expected, atol=1e-13)
    with pytest.raises(rom.InputError, match="outside"):
        quadratic().jacobian([3, kappa])


@pytest.mark.parametrize("form", [np.array, list, sparse.coo_matrix, aslinearoperator])
@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("count", [1, 3, 12])
def test_outputs(form, kind, count, tmp_path):
    rng = np.random.default_rng(1)
    model, matrix = random_model(rng, (3, 2), kind=kind), draw(rng, (count, 7), kind)
    model.output(form(matrix)).save(tmp_path / "outputs.rom")
    outputs = rom.load(tmp_path / "outputs.rom")
    points = rng.random((5, 2))
    np.testing.assert_allclose(outputs(points), model(points) @ matrix.T)
    np.testing.assert_allclose(outputs.mean(), matrix @ model.mean())
    assert outputs.basis.shape == (min(count, 4), count)  # nothing of the size of the field
    identity = np.eye(len(outputs.basis))
    np.testing.assert_allclose(outputs.basis @ outputs.basis.conj().T, identity, atol=1e-14)


def test_small_outputs_keep_their_digits_beside_large_ones():
    rng = np.random.default_rng(2)
    model = random_model(rng, (3, 2))
    matrix = np.array([0, 1e-20, 1, 1e20, 1e-20, 1, 1e20])[:, None] * rng.normal(size=(7, 7))
    np.testing.assert_allclose(model.output(matrix)([0.2, 0.4]), matrix @ model([0.2, 0.4]))


def test_outputs_claim_no_accuracy():
    outputs = quadratic().output([0, 1, 0, 0]).output([[2.0]])
    assert outputs([1.5, 3]) == pytest.approx([4.5])
    report = outputs.report
    assert math.isnan(report.error) and math.isnan(report.error_bound)
    assert not report.converged and not report.history
    assert "another model, whose error is 2.00e-04" in str(outputs)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((4, 2)), r"\(k, 4\).*\(4, 2\)"),
        (np.ones((0, 4)), r"\(0, 4\)"),
        ([[1, 2, 3, 4], [1]], "differ in length"),
        ("flux", "'flux'"),
        ([[1, np.nan, 0, 0]], "NaN"),
        (None, "either"),
    ],
)
def test_bad_matrices(matrix, message):
    with pytest.raises(rom.InputError, match=message):
        quadratic().output(matrix)


def test_probes_need_a_mesh():
    with pytest.raises(rom.InputError, match="needs a mesh"):
        quadratic().output(points=[[0, 0]])
