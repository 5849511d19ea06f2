"""A lens with a smooth correction over its image, for what no formula holds: a windscreen, a moulded lens.

    pixel = p + size · Σ c_k m_k(p / size)

Here p is the pixel of an ordinary lens. The m_k are bicubic B-splines: the modes of their knots' bending
energy, each divided by the root of its energy. Equal priors on the c_k are then a smoothness prior.
The modes without energy are left out, as the ordinary lens and the camera's pose have them.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from autocalib.geometry import Array
from autocalib.lenses.model import LensModel

_KNOTS = (7, 5)  # across and down
_MODE_COUNT = _KNOTS[0] * _KNOTS[1] - 3
_BENDING = 1e-3  # of the image's size: the prior σ of a second difference of the knots
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class Splined(LensModel):
    """The `base` lens and its correction."""

    def __init__(self, base: LensModel, nearest_standard: str) -> None:
        self._base, self.nearest_standard = base, nearest_standard
        self.distortion_model, self.is_fisheye = nearest_standard, base.is_fisheye
        self.spline_terms = tuple(f"spline_{axis}{mode}" for axis in "uv" for mode in range(_MODE_COUNT))
        self.coefficients = (*base.coefficients, *self.spline_terms)

    def distort(self, points: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        return self._base.distort(points, coefficients[: len(self._base.coefficients)])

    def rough_rays(self, normalised: Array) -> Array:
        return self._base.rough_rays(normalised)

    def correction(self, places: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        weights = coefficients[len(self._base.coefficients) :].reshape(2, -1)
        (across, across_slope), (down, down_slope) = map(_basis, places.T, _KNOTS)

        def products(first: Array, second: Array) -> Array:
            return np.asarray((first[:, :, None] * second[:, None]).reshape(len(places), -1))

        modes, knots = products(across, down) @ _modes(), _modes() @ weights.T
        by_place = np.stack(
            [products(across_slope, down) @ knots, products(across, down_slope) @ knots], axis=2
        )
        by_weight = np.zeros((len(places), 2, 2 * _MODE_COUNT))
        by_weight[:, 0, :_MODE_COUNT] = by_weight[:, 1, _MODE_COUNT:] = modes
        return modes @ weights.T, by_place, by_weight


def _basis(places: Array, count: int) -> tuple[Array, Array]:
    """Return the knots' weights (N, count) at places from 0 to 1, and their slopes; constant beyond."""
    spans = count - 3
    inside = np.nan_to_num(places).clip(0, 1)
    span = np.minimum((inside * spans).astype(int), spans - 1)
    t = (inside * spans - span)[:, None]
    cells = np.arange(len(places))[:, None], span[:, None] + np.arange(4)
    weights, slopes = np.zeros((2, len(places), count))
    weights[cells] = t ** np.arange(4) @ _CUBIC
    slopes[cells] = spans * (np.arange(1, 4) * t ** np.arange(3)) @ _CUBIC[1:]
    return weights, slopes * (inside == places)[:, None]


@cache
def _modes() -> Array:
    """Return the knots' values (knots, modes) in each mode, the smoothest first."""

    def differences(across: int, down: int) -> Array:
        return np.kron(np.diff(np.eye(_KNOTS[0]), across, axis=0), np.diff(np.eye(_KNOTS[1]), down, axis=0))

    bending = np.vstack([differences(2, 0), np.sqrt(2) * differences(1, 1), differences(0, 2)])
    energies, modes = np.linalg.eigh(bending.T @ bending)
    # Stored results need the same signs on every machine.
    signs = np.sign(np.sin(np.arange(1, len(modes) + 1) ** 2) @ modes)
    return np.asarray((signs * modes)[:, 3:] * _BENDING / np.sqrt(energies[3:]))
