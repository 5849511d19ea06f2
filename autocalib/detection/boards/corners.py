"""The sub-pixel places of many X-junctions at once, each as its centre of point symmetry.

A window's points p(a) = c + a₁·w₁ + a₂·w₂ + ½ (a₁² b₁ + a₂² b₂) follow the board's lines, also where a lens
bends them. Gauss-Newton moves c to minimise Σ weight · (I(p(a)) − I(p(−a)))² over |a| < 1, with a linear
change of light as a nuisance. Pixels and vectors are complex: u + iv.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import cv2
import numpy as np

from autocalib.detection.sampling import Floats, Grey, sample

_MAX_REACH = 18.0  # px; a larger window costs time and gains little
_SIGMA_FLOOR = 0.01  # px; interpolation and quantisation, which the residual does not show
_CLEAN, _MAX_ASYMMETRY = 0.06, 0.2
_ITERATIONS = 8
_ARRIVED = 0.08  # px; the step after such a one is some twenty times shorter
_MOST_AT_ONCE = 1000


class Corners(NamedTuple):
    """Junctions at `pixels` (n,) ± `sigma` (n,) px, which is NaN where one is hidden or spoilt.

    `asymmetry` (n,) is relative to the contrast, and infinite where there is no centre.
    """

    pixels: Floats
    sigma: Floats
    asymmetry: Floats


def place_corners(
    image: Grey, starts: Floats, axes: Floats, bends: Floats | None = None, max_reach: float = _MAX_REACH
) -> Corners:
    """Return the X-junctions near `starts` (n,), within 0.6 of their windows.

    `axes` (2, n) are the semi-axes w of the window within which each is symmetric, and `bends` (2, n) its b.
    A window is shrunk to `max_reach` px.
    """
    bends = np.zeros_like(axes) if bends is None else bends
    pixels, sigma, asymmetry = _place(image, starts, axes, bends, max_reach)
    # A board's outer squares are often cut short, and a shadow or finger may reach into the window.
    again = np.flatnonzero(asymmetry > _CLEAN)
    if len(again):
        nearer = np.where(asymmetry[again] < _MAX_ASYMMETRY, pixels[again], starts[again])
        small = _place(image, nearer, 0.55 * axes[:, again], 0.3 * bends[:, again], max_reach)
        is_better = small[2] < asymmetry[again]
        for whole, part in zip((pixels, sigma, asymmetry), small, strict=True):
            whole[again[is_better]] = part[is_better]
    is_found = asymmetry < _MAX_ASYMMETRY
    return Corners(np.where(is_found, pixels, starts), np.where(is_found, sigma, np.nan), asymmetry)


def _place(image: Grey, starts: Floats, axes: Floats, bends: Floats, max_reach: float) -> Corners:
    pixels, sigma, asymmetry = starts.copy(), np.full(len(starts), np.nan), np.full(len(starts), np.inf)
    height, width = image.shape
    room = np.minimum(
        np.minimum(starts.real, width - 1 - starts.real), np.minimum(starts.imag, height - 1 - starts.imag)
    )
    extent = np.maximum(np.hypot(*axes.real), np.hypot(*axes.imag)) + 1e-9
    reach = np.minimum(np.minimum(extent, max_reach), room - 1)
    narrowness = np.abs((axes[0].conj() * axes[1]).imag) * reach / extent**2
    usable = np.flatnonzero((reach >= 1.5) & (narrowness >= 1))
    for first in range(0, len(usable), _MOST_AT_ONCE):
        own = usable[first : first + _MOST_AT_ONCE]
        shrink = reach[own] / extent[own]
        blur = min(max(0.12 * float(narrowness[own].mean()), 0.6), max_reach / 12)
        pixels[own], sigma[own], asymmetry[own] = _fit(
            image, starts[own], axes[:, own] * shrink, bends[:, own] * shrink**2, reach[own], blur
        )
    return Corners(pixels, sigma, asymmetry)


def _fit(
    image: Grey, starts: Floats, axes: Floats, bends: Floats, reach: Floats, blur: float
) -> tuple[Floats, Floats, Floats]:
    margin = 2 * reach.max() + 6
    left, top = max(int(starts.real.min() - margin), 0), max(int(starts.imag.min() - margin), 0)
    region = image[top : int(starts.imag.max() + margin), left : int(starts.real.max() + margin)]
    kernel = cv2.getGaussianKernel(2 * math.ceil(2.5 * blur) + 1, blur, cv2.CV_32F)
    region = cv2.sepFilter2D(region, cv2.CV_32F, kernel, kernel)
    origin = complex(left, top)

    half = min(max(math.ceil(float(reach.mean()) / (1.1 * blur)), 3), 10)
    monomials, inner, weight = _window(half)
    terms = np.vstack([starts - origin, axes, bends]).T
    sigma, asymmetry = np.full(len(starts), np.nan), np.full(len(starts), np.inf)
    active, last = np.arange(len(starts)), reach
    for iteration in range(_ITERATIONS):
        own, w = terms[active], axes[:, active]
        values = sample(
            region, own.real.astype(np.float32) @ monomials, own.imag.astype(np.float32) @ monomials
        )
        step, inverse, variance, spread = _step(values, half, monomials, inner, weight, reach[active])
        move = step[:, 0] * w[0] + step[:, 1] * w[1]
        terms[active, 0] += move

        # Smoothing spreads each pixel's noise over this many samples.
        sample_area = np.abs((w[0].conj() * w[1]).imag) / half**2
        correlated = np.maximum(4 * math.pi * (blur**2 + 1 / 6) / sample_area, 1)
        freedom = np.maximum(1 - 2 * correlated / weight.sum(), 0.25)
        in_pixels = np.einsum("nij,ijn->n", inverse[:, :2, :2], (w[:, None] * w.conj()).real) / 2
        is_near = np.abs(terms[active, 0] + origin - starts[active]) < 0.6 * reach[active]
        arrived = is_near & (np.abs(move) < _ARRIVED) & (spread > 0.25)
        noise = 0.5 * correlated * variance / freedom * np.abs(in_pixels)
        sigma[active[arrived]] = np.sqrt(noise[arrived] + _SIGMA_FLOOR**2)
        asymmetry[active[arrived]] = np.sqrt(variance[arrived] / (4 * spread[arrived]))
        # Steps towards a centre shrink fast. Those that do not are sliding along an edge.
        goes_on = is_near & (np.abs(move) >= _ARRIVED) & ((np.abs(move) < 0.8 * last) | (iteration < 2))
        active, last = active[goes_on], np.abs(move)[goes_on]
        if not len(active):
            break
    return terms[:, 0] + origin, sigma, asymmetry


@functools.cache
def _window(half: int) -> tuple[Floats, Floats, Floats]:
    """Return 1, a₁, a₂, ½a₁², ½a₂² (5, k²) on a square lattice, one of each opposite pair, and its weight."""
    a2, a1 = np.mgrid[-half : half + 1, -half : half + 1].reshape(2, -1) / half
    weight = 1 - (a1 * a1 + a2 * a2) ** 2
    inner = np.flatnonzero(weight[: len(weight) // 2] > 1e-6)
    monomials = np.array([np.ones_like(a1), a1, a2, a1 * a1 / 2, a2 * a2 / 2], np.float32)
    return monomials, inner, weight[inner].astype(np.float32)


def _step(
    values: Floats, half: int, monomials: Floats, inner: Floats, weight: Floats, reach: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the step (n, 4) in a and in the light, its normal matrix's inverse, and two mean squares.

    Those are of the residual after the step, and of the image about its mean.
    """
    values = np.ascontiguousarray(values.T)
    even, row = values + values[::-1], 2 * half + 1
    columns = np.empty((5, len(inner), values.shape[1]), np.float32)
    columns[0] = (even[inner + 1] - even[inner - 1]) * (half / 2)
    columns[1] = (even[inner + row] - even[inner - row]) * (half / 2)
    even = even[inner]
    columns[2:4] = monomials[1:3, inner, None] * (even / 2)
    columns[4] = values[inner] - values[-1 - inner]
    columns = np.ascontiguousarray(columns.transpose(2, 0, 1))
    products = ((columns * weight) @ columns.transpose(0, 2, 1)).astype(float)
    normal, gradient = products[:, :4, :4] + 1e-3 * np.eye(4), products[:, :4, 4]
    # In a window of a few pixels a change of light looks like a shift, so it is held towards zero.
    normal[:, [2, 3], [2, 3]] += 0.5 * normal[:, [0, 1], [0, 1]] / reach[:, None] ** 4
    inverse = np.linalg.inv(normal)
    step = -(inverse @ gradient[:, :, None])[:, :, 0]
    total = float(weight.sum())
    variance = np.maximum(products[:, 4, 4] + (step * gradient).sum(axis=1), 0) / total
    spread = weight @ (even - weight @ even / total) ** 2 / (4 * total)
    return step, inverse, variance, spread
