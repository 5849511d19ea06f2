"""What is printed on each target, and where its points are.

Lengths are in m, in the target's frame: the origin in the middle, x right, y up, z at the viewer.
"""

from __future__ import annotations

import math

import cv2
import numpy as np

from autocalib.config.targets import Target
from autocalib.detection.aruco import tag_cells
from autocalib.detection.sampling import Floats, Grey

CLOCKWISE = np.array([[-0.5, 0.5], [0.5, 0.5], [0.5, -0.5], [-0.5, -0.5]])
"""A unit square's corners, from the top left."""


def grid(columns: int, rows: int, pitch: float) -> Floats:
    """Return centred points (rows, columns, 2), from the top left."""
    x, y = np.meshgrid(np.arange(columns) - (columns - 1) / 2, (rows - 1) / 2 - np.arange(rows))
    return np.dstack([pitch * x, pitch * y])


def square_counts(target: Target) -> tuple[int, int]:
    """Return a checkerboard's or ChArUco board's squares, across and down; (0, 0) for other targets."""
    if target.corners:
        return target.corners[0] + 1, target.corners[1] + 1
    return target.squares or (0, 0)


def tag_border(target: Target) -> int:
    """Return the width of the tags' black border, in cells."""
    return 2 if target.type == "aprilgrid" else 1


def tag_corners(target: Target) -> dict[int, Floats]:
    """Return each tag's corners (4, 2) by its id, clockwise from its top left."""
    size = target.tag_size or 0.0
    if target.tags:  # Kalibr counts from the bottom left
        centres = grid(*target.tags, size * (1 + target.tag_spacing))[::-1].reshape(-1, 2)
    elif target.squares:
        centres = grid(*target.squares, target.square_size or 0.0)[~_black_squares(target)]
    else:
        centres = np.zeros((1, 2))
    return {tag: centre + size * CLOCKWISE for tag, centre in zip(target.tag_ids, centres, strict=False)}


def points(target: Target) -> Floats:
    """Return the points (n, 3) that the detector reports of a whole target."""
    if target.square_size:
        columns, rows = square_counts(target)
        flat = grid(columns - 1, rows - 1, target.square_size).reshape(-1, 2)
    else:
        flat = np.concatenate(list(tag_corners(target).values()) or [np.zeros((1, 2))])
    return np.column_stack([flat, np.zeros(len(flat))])


def extent(target: Target) -> tuple[float, float]:
    """Return the width and height of the print, with the white margin that detection needs."""
    x, y = target.bounds[1] if target.bounds else (0.0, 0.0)
    return 2 * x, 2 * y


def black_polygons(target: Target) -> list[Floats]:
    """Return the black parts of a print as convex polygons (k, 2) that do not overlap."""
    if target.type == "marker":
        turn = np.linspace(0, math.pi / 2, 65)
        quadrant = np.vstack([[0, 0], target.radius * np.column_stack([np.cos(turn), np.sin(turn)])])
        return [quadrant, -quadrant]
    polygons = []
    if side := target.square_size:
        polygons += [c + side * CLOCKWISE for c in grid(*square_counts(target), side)[_black_squares(target)]]
    size = target.tag_size or 0.0
    if target.tags:  # small squares make each tag's corners X-junctions
        crossings = grid(target.tags[0] + 1, target.tags[1] + 1, size * (1 + target.tag_spacing))
        polygons += [centre + size * target.tag_spacing * CLOCKWISE for centre in crossings.reshape(-1, 2)]
    for tag, corners in tag_corners(target).items():
        black = tag_cells(target.family, tag, tag_border(target))
        cell = size / len(black)
        centres = grid(len(black), len(black), cell)[black] + corners.mean(axis=0)
        polygons += [centre + cell * CLOCKWISE for centre in centres]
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
        ink[down[0] : down[-1] + 1, across[0] : across[-1] + 1] += cover
    if target.type == "marker":  # each quadrant was drawn as its bounding square
        x, y = cv2.split(grid(size[0], size[1], 1.0))
        ink *= np.clip(target.radius * pixels_per_metre + 0.5 - np.hypot(x, y), 0, 1)
    return np.asarray(np.rint(255 * np.clip(1 - ink, 0, 1)), np.uint8)


def _overlap(pixels: Floats, low: float, high: float) -> Floats:
    return np.asarray(np.minimum(pixels + 1, high) - np.maximum(pixels, low))


def _black_squares(target: Target) -> Grey:
    columns, rows = square_counts(target)
    starts_white = target.legacy and rows % 2 == 0
    return np.asarray(np.indices((rows, columns)).sum(axis=0) % 2 == starts_white)
