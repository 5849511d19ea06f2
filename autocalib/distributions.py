"""Tails of χ², Fisher's F and Student's t.

scipy.special is the tests' oracle, and is not used here: importing it takes most of a small fit's time.
Source: Abramowitz and Stegun, "Handbook of Mathematical Functions", 26.4.8, 26.5.8 and 26.6.2.
"""

from __future__ import annotations

import math
from functools import cache

_HALVINGS = 60
_CONVERGED = 1e-15
_MOST_TERMS = 10_000


def chi_square_tail(freedom: int, x: float) -> float:
    """Return P(χ² > x), by Q(k + 2) = Q(k) + (x/2)^(k/2) e^(−x/2) / Γ(k/2 + 1)."""
    tail = math.erfc(math.sqrt(x / 2)) if freedom % 2 else 0.0
    for k in range(freedom % 2, freedom, 2):
        tail += (x / 2) ** (k / 2) * math.exp(-x / 2) / math.gamma(k / 2 + 1)
    return tail


@cache
def chi_square_quantile(freedom: int, share: float) -> float:
    """Return the x that a `share` of χ² lies below, for a few degrees of freedom."""
    low, high = 0.0, 2.0 * freedom + 100
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if chi_square_tail(freedom, middle) > 1 - share else (low, middle)
    return high


def fisher_tail(count: float, freedom: float, ratio: float) -> float:
    """Return P(F > ratio), for `count` degrees of freedom over `freedom`."""
    return _incomplete_beta(freedom / 2, count / 2, freedom / (freedom + count * ratio))


def student_tails(freedom: float, score: float) -> float:
    """Return P(|t| > |score|)."""
    return fisher_tail(1, freedom, score * score)


def _incomplete_beta(a: float, b: float, x: float) -> float:
    """Return Iₓ(a, b) = xᵃ (1 − x)ᵇ / (a B(a, b)) / (1 + d₁ / (1 + d₂ / …)), by Lentz's method."""
    if not 0 < x < 1:
        return x
    if x > (a + 1) / (a + b + 2):  # the fraction converges quickly only below this
        return 1 - _incomplete_beta(b, a, 1 - x)
    fraction, upper, lower = 1.0, 1.0, math.inf
    for term in range(1, _MOST_TERMS):
        m = term // 2
        d = -(a + m) * (a + b + m) if term % 2 else m * (b - m)
        d *= x / ((a + term - 1) * (a + term))
        upper, lower = 1 + d / upper, 1 + d / lower
        fraction *= upper / lower
        if abs(upper / lower - 1) < _CONVERGED:
            break
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return math.exp(a * math.log(x) + b * math.log1p(-x) - log_beta) / a / fraction
