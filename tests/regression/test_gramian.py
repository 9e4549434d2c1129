"""Rows of a Gramian against the dense product."""

import numpy as np
import pytest

from rom.regression.gramian import Gramian


@pytest.mark.parametrize("rows", [None, 1], ids=["together", "one by one"])
@pytest.mark.parametrize("diagonal", [None, np.arange(40.0)], ids=["own", "given"])
def test_its_rows_are_those_of_the_dense_product(rows, diagonal):
    rng = np.random.default_rng(0)
    columns, scales = rng.normal(size=(7, 40)), rng.random(40)
    dense = (columns * scales).T @ (columns * scales)
    if diagonal is not None:
        np.fill_diagonal(dense, diagonal)
    gramian = Gramian(columns, scales, rows, diagonal)
    np.testing.assert_allclose(gramian.diagonal, dense.diagonal())
    for chosen in 3, np.array([5, 3, 39]), 3:
        np.testing.assert_allclose(gramian[chosen], dense[chosen], atol=1e-13)
