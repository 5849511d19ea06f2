"""The tails against scipy's."""

import numpy as np
import pytest
from scipy import stats

from autocalib.distributions import chi_square_quantile, chi_square_tail, fisher_tail, student_tails


@pytest.mark.parametrize("freedom", range(1, 13))
def test_chi_square(freedom):
    for x in (0.0, 0.01, 1.0, 7.0, 90.0):
        assert chi_square_tail(freedom, x) == pytest.approx(stats.chi2.sf(x, freedom), rel=1e-11, abs=0)
    for share in (0.5, 0.9999):
        assert chi_square_quantile(freedom, share) == pytest.approx(stats.chi2.ppf(share, freedom), rel=1e-11)


def test_fisher_and_student():
    sizes = np.exp(np.random.default_rng(0).uniform([0, 0, -8], [3, 9, 5], (2000, 3)))
    for count, freedom, ratio in sizes.tolist():
        expected = stats.f.sf(ratio, count, freedom), 2 * stats.t.sf(ratio, freedom)
        found = fisher_tail(count, freedom, ratio), student_tails(freedom, -ratio)
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-280)


def test_the_ends():
    assert (fisher_tail(3, 5, 0.0), fisher_tail(3, 5, np.inf)) == (1, 0)
    assert np.isnan(student_tails(5, np.nan))
