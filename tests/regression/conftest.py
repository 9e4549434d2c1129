"""Fixtures of the regression's tests."""

import numpy as np
import pytest

from rom.regression import tuning


@pytest.fixture
def double_precision(monkeypatch):
    """For comparisons to more digits than single precision has."""
    monkeypatch.setattr(tuning, "SINGLE_NUGGET", np.inf)
    monkeypatch.setattr(tuning, "SINGLE_DESIGN", np.inf)
