"""A grid of discs, laid out as OpenCV's symmetric or asymmetric one."""

from __future__ import annotations

import math

import numpy as np

from autocalib.geometry import Array
from autocalib.targets.target_type import Dimensions, TargetType, grid

_USUAL_SIZE = 0.5  # of the distance between neighbours


class Circles(TargetType):
    """The discs' centres are seen. In an asymmetric grid they are twice as far apart along a row as the rows
    are, and every second row is shifted to the right.
    """

    needs = ("circles", "spacing")
    takes = ("asymmetric", "circle_size")
    detector = "circles"
    is_printed = True

    def check(self, target: Dimensions) -> None:
        if min(target.circles or (0,)) < 3:
            raise ValueError("the grid is too small to be found. Use one with at least 3 each way.")
        if diameter(target) >= _pitch(target):
            raise ValueError("the circles touch. Make 'circle_size' less than the distance between them.")

    def half_extent(self, target: Dimensions) -> tuple[float, float]:
        x, y = self.points(target).max(axis=0) + _pitch(target)
        return float(x), float(y)

    def points(self, target: Dimensions) -> Array:
        columns, rows = target.circles or (0, 0)
        spacing = target.spacing or 0.0
        centres = grid(columns, rows, spacing)
        if target.asymmetric:
            centres[..., 0] = 2 * centres[..., 0] + spacing * (np.arange(rows)[:, None] % 2 - 0.5)
        return centres.reshape(-1, 2)

    def black_polygons(self, target: Dimensions) -> list[Array]:
        turn = np.linspace(0, 2 * np.pi, 96, endpoint=False)
        outline = diameter(target) / 2 * np.column_stack([np.cos(turn), np.sin(turn)])
        return [centre + outline for centre in self.points(target)]


def diameter(target: Dimensions) -> float:
    """Return the discs' diameter on a print, in m."""
    return target.circle_size or _USUAL_SIZE * _pitch(target)


def _pitch(target: Dimensions) -> float:
    return (target.spacing or 0.0) * (math.sqrt(2) if target.asymmetric else 1.0)
