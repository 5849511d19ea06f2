"""The wrist marker: a disc of four alternating quadrants, which faces its frame's +z."""

from __future__ import annotations

import numpy as np

from autocalib.geometry import Array
from autocalib.targets.target_type import Dimensions, TargetType


class Marker(TargetType):
    """Its centre is the one point that is seen."""

    detector = "marker"
    is_point = True
    is_printed = True

    def half_extent(self, target: Dimensions) -> tuple[float, float]:
        return target.radius, target.radius

    def black_polygons(self, target: Dimensions) -> list[Array]:
        turn = np.linspace(0, np.pi / 2, 65)
        quadrant = np.vstack([[0, 0], target.radius * np.column_stack([np.cos(turn), np.sin(turn)])])
        return [quadrant, -quadrant]
