"""OpenCV's ChArUco board: a checkerboard with a tag in each white square."""

from __future__ import annotations

from autocalib.geometry import Array
from autocalib.targets.checkerboard import Checkerboard
from autocalib.targets.target_type import Dimensions, grid, squares_at


class Charuco(Checkerboard):
    """The tags name the corners, so a part of the board is enough."""

    needs = ("squares", "square_size", "tag_size", "dictionary")
    takes = ("id", "legacy")
    detector = "charuco"

    def check(self, target: Dimensions) -> None:
        super().check(target)
        if (target.tag_size or 0.0) >= (target.square_size or 0.0):
            raise ValueError("the tags do not fit in the squares. Make 'tag_size' less than 'square_size'.")

    def layout(self, target: Dimensions) -> tuple[int, int, float]:
        columns, rows = target.squares or (0, 0)
        return columns, rows, target.square_size or 0.0

    def tag_corners(self, target: Dimensions) -> Array:
        columns, rows, side = self.layout(target)
        centres = grid(columns, rows, side)[~self.is_black(target)]
        return squares_at(centres[: columns * rows // 2], target.tag_size or 0.0)
