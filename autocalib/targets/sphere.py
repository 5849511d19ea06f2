"""A ball, which looks the same from every side."""

from __future__ import annotations

from autocalib.targets.target_type import Dimensions, TargetType


class Sphere(TargetType):
    """Its centre is the one point that is seen."""

    detector = "sphere"
    is_point = True

    def half_extent(self, target: Dimensions) -> tuple[float, float]:
        return target.radius, target.radius
