"""Kalibr's AprilGrid: tags in rows, with a small black square at each crossing of the gaps."""

from __future__ import annotations

from autocalib.geometry import Array
from autocalib.targets.target_type import Dimensions, TargetType, grid, squares_at


class AprilGrid(TargetType):
    """The small squares make each tag's corners X-junctions."""

    needs = ("tags", "tag_size")
    takes = ("tag_spacing", "dictionary", "id")
    detector = "aprilgrid"
    is_printed = True
    tag_border = 2

    def half_extent(self, target: Dimensions) -> tuple[float, float]:
        columns, rows, side = _layout(target)
        gap = target.tag_spacing
        x, y = ((count * (1 + gap) + gap + 0.5) * side / 2 for count in (columns, rows))
        return x, y

    def tag_corners(self, target: Dimensions) -> Array:
        columns, rows, side = _layout(target)
        from_bottom_left = grid(columns, rows, side * (1 + target.tag_spacing))[::-1]
        return squares_at(from_bottom_left, side)

    def black_polygons(self, target: Dimensions) -> list[Array]:
        columns, rows, side = _layout(target)
        crossings = grid(columns + 1, rows + 1, side * (1 + target.tag_spacing))
        return list(squares_at(crossings, side * target.tag_spacing))


def _layout(target: Dimensions) -> tuple[int, int, float]:
    columns, rows = target.tags or (0, 0)
    return columns, rows, target.tag_size or 0.0
