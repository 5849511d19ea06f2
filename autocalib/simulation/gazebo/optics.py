"""Our lenses in Gazebo's terms."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array
from autocalib.lenses import LENS_MODELS, Lens

_COEFFICIENTS = LENS_MODELS["plumb_bob"].terms[4:]
_LARGEST_MISFIT = 0.05  # px
_RIM = 3  # px in which Gazebo's distortion map wraps around


@dataclass(frozen=True)
class Optics:
    """A Gazebo camera. It draws a `canvas` that is `margin` px wider on each side than the image.

    The margin holds what barrel distortion draws into the image.
    """

    canvas: tuple[int, int]
    margin: int
    intrinsics: dict[str, float]
    distortion: dict[str, float]

    def crop(self, canvas: Array) -> Array:
        """Return the image within a drawn canvas."""
        return canvas[self.margin : -self.margin, self.margin : -self.margin]


def optics_for(lens: Lens, camera: str) -> Optics:
    """Return the Gazebo camera that has this lens. Gazebo knows Brown's model alone, so that is fitted."""
    grid = np.meshgrid(*(np.linspace(0, side - 1, 21) for side in lens.size))
    pixels = np.stack(grid, axis=-1).reshape(-1, 2)
    rays = lens.unproject(pixels)
    (fx, _, cx), (_, fy, cy), _ = lens.K
    pinhole = Lens.from_terms("plumb_bob", lens.size, {"fx": fx, "fy": fy, "cx": cx, "cy": cy})
    undistorted, _, by_value = pinhole.project_with_jacobians(np.nan_to_num(rays, nan=1.0))
    shift, basis = (pixels - undistorted).ravel(), by_value[..., 4:].reshape(-1, len(_COEFFICIENTS))
    coefficients = np.linalg.lstsq(basis, shift, rcond=None)[0]
    if np.isnan(rays).any() or np.abs(basis @ coefficients - shift).max() > _LARGEST_MISFIT:
        problem = f"Gazebo cannot draw this {lens.model} lens"
        raise InputError(f"cameras.{camera}", problem, "Use a plumb_bob lens, or the built-in simulator.")
    overshoot = np.maximum(-undistorted, undistorted - pixels[-1]).max()
    margin = _RIM + math.ceil(max(overshoot, 0))
    # Gazebo counts from the corner of the first pixel; we and OpenCV count from its centre.
    origin = margin + 0.5
    return Optics(
        (lens.size[0] + 2 * margin, lens.size[1] + 2 * margin),
        margin,
        {"fx": fx, "fy": fy, "cx": cx + origin, "cy": cy + origin, "s": 0.0},
        dict(zip(_COEFFICIENTS, coefficients, strict=True)) if np.abs(shift).max() > 0.01 else {},
    )
