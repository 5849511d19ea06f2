"""A single ArUco marker or AprilTag."""

from __future__ import annotations

import numpy as np

from autocalib.geometry import Array
from autocalib.targets.target_type import Dimensions, TargetType, squares_at


class Aruco(TargetType):
    """The four corners of its black square are seen."""

    needs: tuple[str, ...] = ("tag_size", "dictionary")
    takes: tuple[str, ...] = ("id",)
    detector = "tag"
    is_printed = True

    def half_extent(self, target: Dimensions) -> tuple[float, float]:
        half = 1.5 * (target.tag_size or 0.0) / 2
        return half, half

    def tag_corners(self, target: Dimensions) -> Array:
        return squares_at(np.zeros(2), target.tag_size or 0.0)


class AprilTag(Aruco):
    """The same, but its family has a default."""

    needs = ("tag_size",)
    takes = ("dictionary", "id")
