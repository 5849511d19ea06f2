"""What the detectors of boards and tags share."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from autocalib.detection.junction import refine_junction
from autocalib.detection.sampling import Floats, Grey

_CLEAN, _MAX_ASYMMETRY = 0.06, 0.2


@dataclass(frozen=True)
class Board:
    """A board or tag in an image: `pixels` (n, 2) ± `sigma` (n,) of its `points` (n, 2), in m.

    The print looks the same when `points` are turned about its z axis by any of `quarter_turns`.
    """

    pixels: Floats
    points: Floats
    sigma: Floats
    quality: float
    quarter_turns: tuple[int, ...] = (0,)


def refine_corners(image: Grey, starts: Floats, windows: Floats) -> tuple[Floats, Floats]:
    """Return the X-junctions (n, 2) near `starts`, and their σ (n,): NaN where one is hidden or spoilt.

    `windows` (n, 2, 2) holds the conjugate semi-axes, in px, within which each is symmetric.
    """
    pixels, sigma = starts.copy(), np.full(len(starts), np.nan)
    for index, window in enumerate(windows):
        # A board's outer squares are often cut short, and a shadow or finger may reach into the window.
        start = starts[index]
        tries = [refine_junction(image, start, window)]
        if tries[0] is None:
            start = _nearer(image, start, window)
            tries = [refine_junction(image, start, window)]
        if tries[0] is None or tries[0].asymmetry > _CLEAN:
            tries.append(refine_junction(image, start, 0.55 * window))
        junction = min(filter(None, tries), key=lambda junction: junction.asymmetry, default=None)
        if junction is not None and junction.asymmetry < _MAX_ASYMMETRY:
            pixels[index], sigma[index] = junction.pixel, junction.sigma
    return pixels, sigma


def _nearer(image: Grey, start: Floats, window: Floats) -> Floats:
    """Return a better start, for one that is too far off for the search by symmetry."""
    half = max(int(0.7 * np.linalg.norm(window, axis=0).min()), 2)
    if not np.all((start > half + 3) & (start < np.array(image.shape[::-1]) - half - 4)):
        return start
    criteria = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 20, 0.1)
    return (
        cv2.cornerSubPix(image, np.array([[start]], np.float32), (half, half), (-1, -1), criteria)
        .ravel()
        .astype(float)
    )


def board_of(
    pixels: Floats, points: Floats, sigma: Floats, total: int, quarter_turns: tuple[int, ...] = (0,)
) -> Board | None:
    """Return the corners that have a σ, if they are enough for a pose; the whole board has `total`."""
    kept = np.isfinite(sigma)
    if kept.sum() < min(6, total) or np.linalg.matrix_rank(points[kept] - points[kept][0], 1e-6) < 2:
        return None
    return Board(pixels[kept], points[kept], sigma[kept], float(kept.sum()) / total, quarter_turns)
