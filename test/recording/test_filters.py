import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from autocalib.recording.filters import interpolate, low_pass, values_at


@pytest.mark.parametrize("count", [1000, 1025, 1103])
def test_low_pass_is_scipys_forward_backward_butterworth(count):
    values = np.random.default_rng(0).normal(size=(count, 2)) + np.linspace(0, 30, count)[:, None]
    expected = sosfiltfilt(butter(5, 5, fs=100, output="sos"), values, axis=0)
    np.testing.assert_allclose(low_pass(values, 100, 5)[150:-150], expected[150:-150], atol=1e-5)


def test_interpolation_is_exact_for_cubics_on_uneven_knots_and_holds_outside():
    rng = np.random.default_rng(0)
    knots, cubic = np.cumsum(rng.uniform(0.5, 1.5, 30)), np.polynomial.Polynomial(rng.normal(size=4))
    t = rng.uniform(knots[0], knots[-1], 100)
    values, rates = interpolate(knots, [cubic(knots)], np.append(t, 99))
    np.testing.assert_allclose(values[:, 0], cubic(np.append(t, knots[-1])))
    np.testing.assert_allclose(rates[:, 0], np.append(cubic.deriv()(t), 0))


@pytest.mark.parametrize("count", [1, 2, 3, 4, 30])
def test_values_without_rates_are_exact_for_what_so_many_knots_can_hold(count):
    rng = np.random.default_rng(count)
    knots = np.cumsum(rng.uniform(0.5, 1.5, count))
    curves = [np.polynomial.Polynomial(rng.normal(size=min(count, 4))) for _ in range(3)]
    t = rng.uniform(knots[0] - 1, knots[-1] + 1, 100)
    expected = np.transpose([curve(t.clip(knots[0], knots[-1])) for curve in curves])
    np.testing.assert_allclose(values_at(knots, [curve(knots) for curve in curves], t), expected)
