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
_ADJUGATE = np.array([[1], [-1], [1]])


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
    window = _window(half)
    terms = np.concatenate([(starts - origin)[None], axes, bends]).T
    stiffness = 0.5 / reach**4
    figures = np.full((5, len(starts)), np.nan)
    active, last = np.arange(len(starts)), reach
    for iteration in range(_ITERATIONS):
        own = terms[active]
        step, own_figures = _step(_sampled(region, own, window), window, stiffness[active])
        move = step[0] * own[:, 1] + step[1] * own[:, 2]
        terms[active, 0] = centres = own[:, 0] + move
        length = np.abs(move)
        is_near = np.abs(centres + origin - starts[active]) < 0.6 * reach[active]
        is_far = length >= _ARRIVED
        figures[:, active] = np.where(is_near & ~is_far, own_figures, np.nan)
        # Steps towards a centre shrink fast. Those that do not are sliding along an edge.
        goes_on = is_near & is_far & (length < 0.8 * last if iteration >= 2 else True)
        active, last = active[goes_on], length[goes_on]
        if not len(active):
            break

    inverse_11, inverse_12, inverse_22, variance, spread = figures
    crossed = axes[0].conj() * axes[1]
    in_pixels = (
        inverse_11 * abs(axes[0]) ** 2 + inverse_22 * abs(axes[1]) ** 2
    ) / 2 + inverse_12 * crossed.real
    # Smoothing spreads each pixel's noise over this many samples.
    correlated = np.maximum(4 * math.pi * (blur**2 + 1 / 6) * half**2 / np.abs(crossed.imag), 1)
    freedom = np.maximum(1 - 2 * correlated / window.total, 0.25)
    sigma = np.sqrt(0.5 * correlated * variance / freedom * np.abs(in_pixels) + _SIGMA_FLOOR**2)
    is_found = spread > 0.25
    asymmetry = np.where(is_found, np.sqrt(variance / (4 * np.maximum(spread, 0.25))), np.inf)
    return terms[:, 0] + origin, np.where(is_found, sigma, np.nan), asymmetry


class _Window(NamedTuple):
    """A square lattice of k² points a, row by row, with their `monomials` 1, a₁, a₂, ½a₁², ½a₂² (5, k²).

    `inner` are those between its first row and its middle: one of each opposite pair. They have the root of
    their weight in `roots` (m, 1), and the weights sum to `total`.
    """

    half: int
    monomials: Floats
    inner: slice
    roots: Floats
    total: float


@functools.cache
def _window(half: int) -> _Window:
    a2, a1 = np.mgrid[-half : half + 1, -half : half + 1].reshape(2, -1) / half
    inner = slice(2 * half + 1, len(a1) // 2)
    weight = np.maximum(1 - (a1 * a1 + a2 * a2) ** 2, 0)[inner, None]
    monomials = np.array([np.ones_like(a1), a1, a2, a1 * a1 / 2, a2 * a2 / 2], np.float32)
    return _Window(half, monomials, inner, np.sqrt(weight, dtype=np.float32), float(weight.sum()))


def _sampled(region: Grey, terms: Floats, window: _Window) -> Floats:
    """Return the image (k², n) over the windows that have the `terms` (n, 5) c, w and b."""
    u, v = (window.monomials.T @ part.T.astype(np.float32) for part in (terms.real, terms.imag))
    return sample(region, u, v)


def _step(values: Floats, window: _Window, stiffness: Floats) -> tuple[Floats, Floats]:
    """Return the step (2, n) in a, and figures (5, n): its inverse normal matrix's three, and two variances.

    Those are of the residual after the step, and of the image about its mean.
    """
    half, monomials, inner, roots, total = window
    first, stop, row = inner.start, inner.stop, 2 * half + 1
    mirrored = values[::-1]
    even = values[: stop + row] + mirrored[: stop + row]
    columns = np.empty((6, len(roots), values.shape[1]), np.float32)
    np.subtract(even[first + 1 : stop + 1], even[first - 1 : stop - 1], out=columns[0])
    np.subtract(even[first + row :], even[: stop - row], out=columns[1])
    np.multiply(monomials[1:3, inner, None], even[inner], out=columns[2:4])
    np.subtract(values[inner], mirrored[inner], out=columns[4])
    np.subtract(even[inner], (roots * roots).T @ even[inner] / total, out=columns[5])
    columns *= roots
    by_corner = np.ascontiguousarray(columns.transpose(2, 0, 1))
    P = (by_corner @ by_corner.transpose(0, 2, 1)).transpose(1, 2, 0).astype(float, order="C")
    # In a window of a few pixels a change of light looks like a shift, so it is held towards zero.
    diagonal = P.reshape(36, -1)[::7]
    diagonal[2:4] += half**2 * stiffness * diagonal[:2]
    diagonal[:4] += 1e-3
    spread = P[5, 5].copy()
    for light in (2, 3):
        P -= P[:, light, None] * (P[light] / P[light, light])
    determinant = np.maximum(P[0, 0] * P[1, 1] - P[0, 1] ** 2, 1e-9)
    inverse = P[[1, 0, 0], [1, 1, 0]] * (_ADJUGATE / determinant)
    step = inverse[:2] * P[0, 4] + inverse[1:] * P[1, 4]
    variance = np.maximum(P[4, 4] - step[0] * P[0, 4] - step[1] * P[1, 4], 0) / total
    per_unit = 2 / half  # the first columns are differences over two samples, not slopes
    return -per_unit * step, np.concatenate([per_unit**2 * inverse, [variance, spread / (4 * total)]])
