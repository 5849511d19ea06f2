"""What is printed on targets, as it looks through a slightly soft lens."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from autocalib.config.targets import Target
from autocalib.geometry import Array

_SHARPNESS = 1.15  # 1/px; tanh of this is close to an edge under a Gaussian blur of 0.75 px


class Print(Protocol):
    """A flat pattern in a target's xy plane, seen from +z."""

    @property
    def bounds(self) -> Array:
        """Its least x and y, and its greatest (2, 2), in m."""

    def shade(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return lightness and opacity, from 0 to 1, for a patch of pixels that look at (x, y), in m."""


@dataclass(frozen=True)
class MarkerPrint:
    """The four-quadrant disc. Its edges are computed, not sampled, so they do not alias."""

    radius: float

    @property
    def bounds(self) -> Array:
        return np.array([[-self.radius] * 2, [self.radius] * 2])

    def shade(self, x: Array, y: Array) -> tuple[Array, Array]:
        rim = self.radius - np.sqrt(x * x + y * y)
        return 0.5 - 0.5 * _side(x) * _side(y), 0.5 + 0.5 * _side(rim)


def print_of(target: Target) -> Print | None:
    """Return a target's pattern, if it has one."""
    return MarkerPrint(target.radius) if target.type == "marker" else None


def _side(field: Array) -> Array:
    """The sign of a field over a patch of pixels, blurred across the line where it is zero."""
    by_row, by_column = np.gradient(field)
    side: Array = np.tanh(_SHARPNESS * field / np.sqrt(by_row * by_row + by_column * by_column + 1e-20))
    return side
