"""The wrist marker, a disc of four alternating quadrants: whole-image and local search."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from autocalib.detection.disc import RADII, ROUNDS, fit_discs
from autocalib.detection.junction import reconcile, refine_junction
from autocalib.detection.saddles import LEVELS, RING, find_saddles
from autocalib.detection.sampling import Floats, Grey, crop, smooth

MIN_QUALITY = 0.6
"""What a search of the whole image accepts."""

MIN_QUALITY_NEARBY = 0.45
"""What a local search accepts: there are a thousand times fewer places to be wrong in."""

_ODDS_SCALE = 4.0  # spreads the log odds that occur over 0 to 1, so that the best is seen to be
_WINDOW = 0.55  # of the radius: the blurred rim and what lies beyond it stay out of the centre
_SMALL_WINDOW = 4.0  # px, which a small marker is given if it has them
_SHARP_RADIUS = 7.0  # px; below it the rim blurs into the centre, and explains any asymmetry
_MAX_ASYMMETRY = 0.2
_MAX_SIGMA = 0.4  # px


@dataclass(frozen=True)
class Spot:
    """A marker or ball at `pixel` (u, v) ± `sigma`, of `radius` (its long semi-axis), all in px.

    `quality` runs from 0 to 1.
    """

    pixel: Floats
    radius: float
    sigma: float
    quality: float


def find_markers(image: Grey, min_quality: float = MIN_QUALITY) -> list[Spot]:
    """Every marker in a grey image, best first."""
    smoothed = smooth(image)
    markers: list[Spot] = []
    for marker in _markers_among(image, smoothed, *find_saddles(smoothed), min_quality, ROUNDS):
        if all(math.dist(marker.pixel, better.pixel) > better.radius / 3 for better in markers):
            markers.append(marker)
    return markers


def find_marker_near(image: Grey, pixel: Floats, radius: float, reach: float) -> Spot | None:
    """The best marker of about `radius` px whose centre is within `reach` px of `pixel`, if any."""
    region, origin = crop(image, pixel, reach + RADII[-1] * radius)
    if not region.size:
        return None
    smoothed = smooth(region)
    # The coarsest level whose ring fits inside the disc at the steepest slant.
    level = min(int(math.log2(max(0.3 * radius / RING, 1))), LEVELS[-1])
    window, corner = crop(smoothed, pixel - origin, reach + 4 * 2**level)
    centres, axes = find_saddles(window, [level], 12)
    centres = centres + corner
    axes = axes * (0.7 * radius / np.hypot(axes[:, :1, :1], axes[:, 1:, :1]))
    for marker in _markers_among(region, smoothed, centres, axes, MIN_QUALITY_NEARBY, 3):
        if math.dist(marker.pixel + origin, pixel) <= reach and 0.5 < marker.radius / radius < 2:
            return replace(marker, pixel=marker.pixel + origin)
    return None


def _markers_among(
    image: Grey, smoothed: Grey, centres: Floats, axes: Floats, min_quality: float, rounds: int
) -> Iterator[Spot]:
    """The junctions that are markers, best first."""
    axes, odds = fit_discs(smoothed, centres, axes, rounds)
    for index in np.argsort(-odds):
        quality = 0.5 + 0.5 * math.tanh(odds[index] / (2 * _ODDS_SCALE))
        if quality < min_quality:
            return
        long, short = _semi_axes(axes[index])
        window = max(_WINDOW, min(_SMALL_WINDOW / short, 0.7)) * axes[index]
        junction = refine_junction(image, centres[index], window)
        if junction and junction.asymmetry < _MAX_ASYMMETRY and junction.sigma < _MAX_SIGMA:
            if short > _SHARP_RADIUS:
                junction = reconcile(image, junction, min(0.34, 16 / long) * axes[index])
            yield Spot(junction.pixel, long, junction.sigma, quality)


def _semi_axes(axes: Floats) -> tuple[float, float]:
    (a, b), (c, d) = axes.tolist()
    mean, deviation = math.hypot(a + d, c - b) / 2, math.hypot(a - d, c + b) / 2
    return mean + deviation, abs(mean - deviation) + 1e-9
