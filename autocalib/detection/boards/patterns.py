"""What is printed on each target, and where its points are.

Lengths are in m, in the target's frame: the origin in the middle, x right, y up, z at the viewer.
"""

from __future__ import annotations

import math

import cv2
import numpy as np

from autocalib.config.targets import Target
from autocalib.detection.boards.aruco import tag_cells
from autocalib.detection.sampling import Floats, Grey
from autocalib.targets.target_type import grid, squares_at


def tag_corners(target: Target) -> dict[int, Floats]:
    """Return each tag's corners (4, 2) by its id, clockwise from its top left."""
    return dict(zip(target.tag_ids, target.kind.tag_corners(target), strict=True))


def points(target: Target) -> Floats:
    """Return the points (n, 3) that the detector reports of a whole target."""
    flat = target.kind.points(target)
    return np.column_stack([flat, np.zeros(len(flat))])


def extent(target: Target) -> tuple[float, float]:
    """Return the width and height of the print, with the white margin that detection needs."""
    x, y = target.kind.half_extent(target) or (0.0, 0.0)
    return 2 * x, 2 * y


def black_polygons(target: Target) -> list[Floats]:
    """Return the black parts of a print as convex polygons (k, 2) that do not overlap."""
    polygons = target.kind.black_polygons(target)
    for tag, corners in tag_corners(target).items():
        black = tag_cells(target.family, tag, target.kind.tag_border)
        cell = (target.tag_size or 0.0) / len(black)
        centres = grid(len(black), len(black), cell)[black] + corners.mean(axis=0)
        polygons += list(squares_at(centres, cell))
    return polygons


def draw(target: Target, pixels_per_metre: float) -> Grey:
    """Return the print, black on white, covering at least `extent`.

    The origin is at the exact middle of the image; columns run along x, and rows against y.
    """
    size = np.ceil(np.array(extent(target)) * pixels_per_metre).astype(int)
    ink = np.zeros(size[::-1], np.float32)
    for polygon in black_polygons(target):
        corners = polygon * [pixels_per_metre, -pixels_per_metre] + size / 2
        low, high = np.maximum(corners.min(axis=0), 0), np.minimum(corners.max(axis=0), size)
        across, down = (np.arange(int(low[axis]), math.ceil(high[axis])) for axis in (0, 1))
        cover = np.outer(_overlap(down, low[1], high[1]), _overlap(across, low[0], high[0]))
        if target.circles:
            (u, v), radius = corners.mean(axis=0) - 0.5, np.ptp(corners[:, 0]) / 2
            cover = np.clip(radius + 0.5 - np.hypot(across - u, down[:, None] - v), 0, 1)
        ink[down[0] : down[-1] + 1, across[0] : across[-1] + 1] += cover
    if target.is_point:  # each quadrant was drawn as its bounding square
        x, y = cv2.split(grid(size[0], size[1], 1.0))
        ink *= np.clip(target.radius * pixels_per_metre + 0.5 - np.hypot(x, y), 0, 1)
    return np.asarray(np.rint(255 * np.clip(1 - ink, 0, 1)), np.uint8)


def _overlap(pixels: Floats, low: float, high: float) -> Floats:
    return np.asarray(np.minimum(pixels + 1, high) - np.maximum(pixels, low))
