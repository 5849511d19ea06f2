"""Completing a tagged board with the corners that no tag vouches for, from those around them."""

from __future__ import annotations

import cv2
import numpy as np

from autocalib.detection.boards.board import refine_corners
from autocalib.detection.boards.checker_grids import crossing
from autocalib.detection.sampling import Floats, Grey

_MOST_ASTRAY = 0.35  # of its window, from where a plane puts a corner


def _mapped(homography: Floats, points: Floats) -> Floats:
    return cv2.perspectiveTransform(points.reshape(-1, 1, 2), homography).reshape(-1, 2)


def windows_at(homography: Floats, points: Floats, reach: float) -> tuple[Floats, Floats]:
    """Return the pixels (n, 2) of points, and the semi-axes (n, 2, 2) of circles of `reach` m around them."""
    pixels = _mapped(homography, points)
    return pixels, np.stack(
        [_mapped(homography, points + step) - pixels for step in reach * np.eye(2)], axis=2
    )


def completed(
    image: Grey,
    pixels: Floats,
    points: Floats,
    sigma: Floats,
    signs: Floats,
    groups: Floats,
    reach: float,
    around: float,
) -> tuple[Floats, Floats, Floats]:
    """Return pixels, points and σ after looking again for corners that are missing or astray.

    Each row of `groups` indexes corners, which are expected where those within `around` m put them.
    `signs` are 1 where a corner's rising diagonal is the bright one, and else −1.
    """
    known, mended, mended_sigma = np.isfinite(sigma), pixels.copy(), sigma.copy()
    for rows in groups:
        near = known & (np.linalg.norm(points - points[rows].mean(axis=0), axis=1) < around)
        plane = cv2.findHomography(points[near], pixels[near], cv2.LMEDS)[0] if near.sum() >= 7 else None
        if plane is None:
            continue
        starts, windows = windows_at(plane, points[rows], reach)
        # Where a lens bends the board's lines, a plane would point to the next junction.
        misfit = np.linalg.norm(_mapped(plane, points[near]) - pixels[near], axis=1)
        if np.quantile(misfit, 0.75) > _MOST_ASTRAY * np.linalg.norm(windows, axis=1).min():
            continue
        again = ~known[rows] | (np.linalg.norm(pixels[rows] - starts, axis=1) > 0.5 * np.abs(windows).max())
        if not again.any():
            continue
        # No tag vouches for these, so they must lie where they were expected, and look like the others.
        found, found_sigma = refine_corners(image, starts[again], windows[again])
        shift = np.linalg.norm(
            np.linalg.pinv(windows[again]) @ (found - starts[again])[:, :, None], axis=(1, 2)
        )
        usual = np.median(
            _contrast(image, pixels[near], windows_at(plane, points[near], reach)[1], signs[near])
        )
        is_alike = _contrast(image, found, windows[again], signs[rows[again]]) > max(usual / 2, 0)
        is_expected = is_alike & (shift < _MOST_ASTRAY)
        mended[rows[again]], mended_sigma[rows[again]] = found, np.where(is_expected, found_sigma, np.nan)
    return mended, points, mended_sigma


def _contrast(image: Grey, pixels: Floats, windows: Floats, signs: Floats) -> Floats:
    """Return junctions' contrast (n,), which is negative where their colours are not those of `signs`."""
    steps = (windows[:, 0] + 1j * windows[:, 1]).T
    return np.asarray(signs * crossing(image, pixels @ [1, 1j], steps, 0.45))
