"""A flat surface: a floor, a wall, a table or a board's face."""

from __future__ import annotations

from autocalib.targets.target_type import Dimensions, TargetType


class Plane(TargetType):
    """Its frame's z = 0. Without a `size` it has no edge."""

    takes = ("size",)
    is_plane = True

    def half_extent(self, target: Dimensions) -> tuple[float, float] | None:
        return None if target.size is None else (target.size[0] / 2, target.size[1] / 2)
