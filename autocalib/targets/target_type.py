"""What a target type supplies: its config keys, its geometry, and which detector finds it.

Lengths are in m, in the target's frame: the origin in the middle, x right, y up, z at the viewer.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from autocalib.geometry import Array

CLOCKWISE = np.array([[-0.5, 0.5], [0.5, 0.5], [0.5, -0.5], [-0.5, -0.5]])
"""A unit square's corners, from the top left."""


class Dimensions(Protocol):
    """The keys of a config's target that give its size and layout."""

    radius: float
    corners: tuple[int, int] | None
    squares: tuple[int, int] | None
    tags: tuple[int, int] | None
    circles: tuple[int, int] | None
    spacing: float | None
    circle_size: float | None
    asymmetric: bool
    square_size: float | None
    tag_size: float | None
    tag_spacing: float
    legacy: bool
    size: tuple[float, float] | None


class TargetType:
    """A kind of target. It `needs` some keys and `takes` others; `detector` names the search that finds it.

    Of a point, only the position can be seen, and of a plane only its height and tilt.
    `tag_border` is its tags' black border, in cells.
    """

    needs: tuple[str, ...] = ()
    takes: tuple[str, ...] = ()
    detector: str | None = None
    is_point = False
    is_plane = False
    is_printed = False
    tag_border = 1

    def check(self, target: Dimensions) -> None:
        """Raise ValueError, with the cure as its second sentence, if the keys do not go together."""

    def half_extent(self, target: Dimensions) -> tuple[float, float] | None:  # noqa: ARG002
        """Return half the width and height, with the white margin that detection needs; None if unknown."""
        return None

    def tag_corners(self, target: Dimensions) -> Array:  # noqa: ARG002
        """Return each tag's corners (n, 4, 2) in the order of the ids, clockwise from its top left."""
        return np.zeros((0, 4, 2))

    def points(self, target: Dimensions) -> Array:
        """Return the points (n, 2) that the detector reports of a whole target."""
        corners = self.tag_corners(target).reshape(-1, 2)
        return corners if len(corners) else np.zeros((1, 2))

    def black_polygons(self, target: Dimensions) -> list[Array]:  # noqa: ARG002
        """Return what is black besides the tags, as convex polygons (k, 2) that do not overlap."""
        return []


def grid(columns: int, rows: int, pitch: float) -> Array:
    """Return centred points (rows, columns, 2), from the top left."""
    x, y = np.meshgrid(np.arange(columns) - (columns - 1) / 2, (rows - 1) / 2 - np.arange(rows))
    return np.dstack([pitch * x, pitch * y])


def squares_at(centres: Array, side: float) -> Array:
    """Return the corners (n, 4, 2) of upright squares about centres (..., 2)."""
    corners: Array = centres.reshape(-1, 1, 2) + side * CLOCKWISE
    return corners
