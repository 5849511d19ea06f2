"""The wrist marker, a disc of four alternating quadrants: whole-image and local search."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from autocalib.detection.junction import reconcile, refine_junction
from autocalib.detection.marker.disc import RADII, fit_discs
from autocalib.detection.marker.saddles import LEVELS, RING, find_saddles
from autocalib.detection.sampling import Floats, Grey, crop, smooth

MIN_QUALITY = 0.55
"""What a search of the whole image accepts."""

MIN_QUALITY_NEARBY = 0.4
"""What a local search accepts: there are a thousand times fewer places to be wrong in."""

_ODDS_SCALE = 4.0  # spreads the log odds that occur over 0 to 1, so that the best is seen to be
_VAGUENESS = 40.0  # log odds lost for a σ of one radius: clutter rarely has a sharp centre
_CERTAIN = 5.0  # log odds at which a local search looks no further
_WINDOW = 0.55  # of the radius: the blurred rim and what lies beyond it stay out of the centre
_SMALL_WINDOW = 4.0  # px, which a small marker is given if it has them
_SHARP_RADIUS = 7.0  # px; below it the rim blurs into the centre, and explains any asymmetry
_MAX_ASYMMETRY = 0.2
_MAX_SIGMA = 0.35  # px, and a hundredth of the radius


@dataclass(frozen=True)
class Spot:
    """A marker or ball at `pixel` (u, v) ± `sigma`, of `radius` (its long semi-axis), all in px.

    `quality` runs from 0 to 1.
    """

    pixel: Floats
    radius: float
    sigma: float
    quality: float


def find_markers(image: Grey) -> list[Spot]:
    """Every marker in a grey image, best first."""
    smoothed = smooth(image)
    centres, axes = find_saddles(smoothed)
    markers: list[Spot] = []
    for marker in _located(image, centres, *fit_discs(smoothed, centres, axes), MIN_QUALITY):
        if all(math.dist(marker.pixel, better.pixel) > better.radius / 3 for better in markers):
            markers.append(marker)
    return sorted(markers, key=lambda marker: -marker.quality)


def find_marker_near(image: Grey, pixel: Floats, radius: float, reach: float) -> Spot | None:
    """The best marker of about `radius` px whose centre is within `reach` px of `pixel`, if any."""
    region, origin = crop(image, pixel, reach + RADII[-1] * radius)
    if not region.size:
        return None
    # The coarsest level whose ring fits inside the disc at the steepest slant.
    level = min(int(math.log2(max(0.3 * radius / RING, 1))), LEVELS[-1])
    skip = 2 ** max(level - 1, 0)  # a large marker is recognised in every second or fourth pixel
    smoothed = smooth(np.ascontiguousarray(region[::skip, ::skip]))
    window, corner = crop(smoothed, (pixel - origin) / skip, (reach + 4 * 2**level) / skip)
    centres, axes = find_saddles(window, [min(level, 1)], 12)
    axes *= 0.8 * radius / skip / np.hypot(axes[:, :1, :1], axes[:, 1:, :1])
    axes, odds = fit_discs(smoothed, centres + corner, axes, _CERTAIN)
    for marker in _located(image, (centres + corner) * skip + origin, axes * skip, odds, MIN_QUALITY_NEARBY):
        if math.dist(marker.pixel, pixel) <= reach and 0.5 < marker.radius / radius < 2:
            return marker
    return None


def _located(image: Grey, centres: Floats, axes: Floats, odds: Floats, min_quality: float) -> Iterator[Spot]:
    """Yield the discs that are likely enough and have a clear centre, likeliest first."""
    for index in np.argsort(-odds):
        if _quality(odds[index]) < min_quality:
            return
        long, short = _semi_axes(axes[index])
        window = max(_WINDOW, min(_SMALL_WINDOW / short, 0.7)) * axes[index]
        junction = refine_junction(image, centres[index], window)
        if junction is None or junction.asymmetry > _MAX_ASYMMETRY:
            continue
        if short > _SHARP_RADIUS:
            junction = reconcile(image, junction, min(0.34, 16 / long) * axes[index])
        quality = _quality(odds[index] - min(_VAGUENESS * junction.sigma / short, 4))
        if quality >= min_quality and junction.sigma < _MAX_SIGMA + 0.01 * short:
            yield Spot(junction.pixel, long, junction.sigma, quality)


def _quality(log_odds: float) -> float:
    return 0.5 + 0.5 * math.tanh(log_odds / (2 * _ODDS_SCALE))


def _semi_axes(axes: Floats) -> tuple[float, float]:
    (a, b), (c, d) = axes.tolist()
    mean, deviation = math.hypot(a + d, c - b) / 2, math.hypot(a - d, c + b) / 2
    return mean + deviation, abs(mean - deviation) + 1e-9
