"""The noise estimate's quick median, with numpy's as the oracle."""

import numpy as np
import pytest

from autocalib.estimation.noise import _median


@pytest.mark.parametrize("count", [1, 2, 3, 4, 101, 1000])
def test_it_is_numpys(count):
    squares = np.random.default_rng(count).chisquare(2, count).round(2)  # with ties
    assert _median(squares) == np.median(squares)
