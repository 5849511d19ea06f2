"""A checkerboard, whose top left square is black."""

from __future__ import annotations

import numpy as np

from autocalib.geometry import Array
from autocalib.targets.target_type import Dimensions, TargetType, grid, squares_at


class Checkerboard(TargetType):
    """Its inner corners are seen."""

    needs: tuple[str, ...] = ("corners", "square_size")
    detector = "checkerboard"
    is_printed = True

    def check(self, target: Dimensions) -> None:
        if min(target.corners or target.squares or (0,)) < 3:
            raise ValueError("the board is too small to be found. Use one with at least 3 each way.")

    def layout(self, target: Dimensions) -> tuple[int, int, float]:
        """Return the squares across and down, and their side."""
        columns, rows = target.corners or (0, 0)
        return columns + 1, rows + 1, target.square_size or 0.0

    def is_black(self, target: Dimensions) -> Array:
        """Return which squares (rows, columns) are black."""
        columns, rows, _ = self.layout(target)
        starts_white = target.legacy and rows % 2 == 0
        return np.asarray(np.indices((rows, columns)).sum(axis=0) % 2 == starts_white)

    def half_extent(self, target: Dimensions) -> tuple[float, float]:
        columns, rows, side = self.layout(target)
        return (columns + 1) * side / 2, (rows + 1) * side / 2

    def points(self, target: Dimensions) -> Array:
        columns, rows, side = self.layout(target)
        return grid(columns - 1, rows - 1, side).reshape(-1, 2)

    def black_polygons(self, target: Dimensions) -> list[Array]:
        columns, rows, side = self.layout(target)
        return list(squares_at(grid(columns, rows, side)[self.is_black(target)], side))
