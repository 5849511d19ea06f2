"""What the detectors of boards and tags share."""

from __future__ import annotations

from dataclasses import dataclass, replace

import cv2
import numpy as np

from autocalib.detection.boards.corners import place_corners
from autocalib.detection.boards.lattice import as_pairs
from autocalib.detection.sampling import Floats, Grey


@dataclass(frozen=True)
class Board:
    """A board or tag in an image: `pixels` (n, 2) ± `sigma` (n,) of its `points` (n, 2), in m.

    The print looks the same when `points` are turned about its z axis by any of `quarter_turns`. Unless
    `is_anchored`, too little of it is in view to tell which part this is, and `points` are one of several.
    """

    pixels: Floats
    points: Floats
    sigma: Floats
    quality: float
    quarter_turns: tuple[int, ...] = (0,)
    is_anchored: bool = True


def turned(board: Board, quarter_turns: int) -> Board:
    """Return a board with its points turned about its z axis."""
    points = board.points @ [1, 1j] * 1j**quarter_turns
    return replace(board, points=as_pairs(points) + 0.0)


def upright(board: Board) -> Board:
    """Turn a symmetric board so that its x and y point most nearly right and up in the image."""
    if len(board.quarter_turns) == 1:
        return board
    seen = board.pixels @ [1, 1j]  # v points down, so this is the conjugate already
    agreement = complex((board.points @ [1, 1j]) @ (seen - seen.mean()))
    return turned(board, max(board.quarter_turns, key=lambda turns: (agreement * 1j**turns).real))


def refine_corners(image: Grey, starts: Floats, windows: Floats) -> tuple[Floats, Floats]:
    """Return the X-junctions (n, 2) near `starts`, and their σ (n,): NaN where one is hidden or spoilt.

    `windows` (n, 2, 2) holds the conjugate semi-axes, in px, within which each is symmetric.
    """
    axes = (windows[:, 0] + 1j * windows[:, 1]).T
    pixels, sigma, _ = place_corners(image, starts @ [1, 1j], axes)
    lost = np.flatnonzero(np.isnan(sigma))
    if len(lost):
        nearer = np.array([_nearer(image, starts[index], windows[index]) for index in lost])
        found, sigma[lost], _ = place_corners(image, nearer @ [1, 1j], axes[:, lost])
        pixels[lost] = np.where(np.isnan(sigma[lost]), pixels[lost], found)
    return as_pairs(pixels), sigma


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
    places = points[kept] @ [1, 1j]
    if len(places) < min(6, total) or np.ptp((places * np.conj(places[-1] - places[0])).imag) < 1e-10:
        return None
    return Board(pixels[kept], points[kept], sigma[kept], len(places) / total, quarter_turns)
