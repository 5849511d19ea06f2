"""What targets look like through a slightly soft lens."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import cv2
import numpy as np

from autocalib.config.targets import Target
from autocalib.detection.boards import patterns
from autocalib.geometry import Array, cross

_SHARPNESS = 1.15  # 1/px; tanh of this is close to an edge under a Gaussian blur of 0.75 px
_TEXEL_BLUR = 1.25  # σ in texels
_TEXELS_A_PIXEL = 2.0
_LARGEST_TEXTURE = 4096


class Print(ABC):
    """A flat pattern, seen from its +z. `half` (2,) is half its width and height in m."""

    def __init__(self, target: Target) -> None:
        self.target, self.half = target, np.array(patterns.extent(target)) / 2

    def plane(self, T_camera_target: Array) -> Array:
        """Return the maps (..., 4, 4) from the pattern's plane to the camera."""
        return T_camera_target

    @abstractmethod
    def shade(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return lightness and opacity, from 0 to 1, for a patch of pixels that look at (x, y), in m."""


class MarkerPrint(Print):
    """The four-quadrant disc. Its edges are computed, not sampled, so they do not alias."""

    def shade(self, x: Array, y: Array) -> tuple[Array, Array]:
        return 0.5 - 0.5 * _side(x) * _side(y), _inside(self.target.radius - np.sqrt(x * x + y * y))


class SpherePrint(Print):
    """A white ball, as a disc at its near side that has the same outline."""

    def plane(self, T_camera_target: Array) -> Array:
        centre = T_camera_target[..., :3, 3]
        distance = np.linalg.norm(centre, axis=-1, keepdims=True)
        share = np.minimum(self.target.radius / distance, 0.99)
        normal = -centre / distance
        across = cross(np.array([0, 1.0, 0]), normal)
        across *= np.sqrt((1 - share) / (1 + share)) / (
            np.linalg.norm(across, axis=-1, keepdims=True) + 1e-12
        )
        plane = T_camera_target.copy()
        plane[..., :3, :] = np.stack([across, cross(normal, across), normal, centre * (1 - share)], axis=-1)
        return plane

    def shade(self, x: Array, y: Array) -> tuple[Array, Array]:
        return np.ones_like(x), _inside(self.target.radius - np.sqrt(x * x + y * y))


class BoardPrint(Print):
    """Any printed board or tag, looked up in a texture that is blurred to suit its size in the image."""

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self._textures: dict[float, Array] = {}

    def shade(self, x: Array, y: Array) -> tuple[Array, Array]:
        half_width, half_height = self.half.tolist()
        opacity = _inside(half_width - np.abs(x)) * _inside(half_height - np.abs(y))
        sample = np.s_[:: len(x) // 16 + 1, :: x.shape[1] // 16 + 1]
        footprints = np.maximum(*(np.hypot(*_slopes(field))[sample] for field in (x, y)))
        shown = opacity[sample] >= 0.5 * opacity[sample].max()
        density = min(
            _TEXELS_A_PIXEL / np.median(footprints[shown]), _LARGEST_TEXTURE / (2 * self.half.max())
        )
        density = 2 ** (math.floor(2 * math.log2(max(density, 4 / self.half.min()))) / 2)
        if density not in self._textures:
            sharp = patterns.draw(self.target, density).astype(np.float32) / 255
            self._textures[density] = cv2.GaussianBlur(sharp, (0, 0), _TEXEL_BLUR)
        texture = self._textures[density]
        columns, rows = (texture.shape[1] - 1) / 2 + density * x, (len(texture) - 1) / 2 - density * y
        return cv2.remap(texture, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE), opacity


def print_of(target: Target) -> Print | None:
    """Return a target's pattern, if it has one."""
    kinds: dict[str, type[Print]] = {"marker": MarkerPrint, "sphere": SpherePrint}
    return kinds.get(target.type, BoardPrint)(target) if target.is_detectable else None


def _slopes(field: Array) -> tuple[Array, Array]:
    across, down = (
        cv2.Sobel(field, -1, dx, 1 - dx, ksize=1, scale=0.5, borderType=cv2.BORDER_REPLICATE) for dx in (1, 0)
    )
    # On the border, the difference spans one pixel rather than two.
    across[:, [0, -1]] *= 2
    down[[0, -1]] *= 2
    return across, down


def _side(field: Array) -> Array:
    """The sign of a field over a patch of pixels, blurred across the line where it is zero."""
    across, down = _slopes(field)
    side: Array = np.tanh(_SHARPNESS * field / np.sqrt(across * across + down * down + 1e-20))
    return side


def _inside(field: Array) -> Array:
    return 0.5 + 0.5 * _side(field)
