"""Painting flat-shaded facets through a lens."""

from __future__ import annotations

import cv2
import numpy as np

from autocalib.geometry import Array, cross
from autocalib.lenses import Lens
from autocalib.simulation.facets import Facets

DARKEST, BRIGHTEST = 15, 240  # grey levels, which leave room for noise
_NEAREST = 0.02  # m
_SUBPIXEL_BITS = 4
_LUMA = np.array([0.3, 0.59, 0.11])


class Painter:
    """Paints on grey or RGB images of one lens's size."""

    def __init__(self, lens: Lens) -> None:
        self._lens = lens
        rim = np.array([(u, v) for u in np.linspace(0, 1, 9) for v in np.linspace(0, 1, 9)]) * lens.size
        self.half_angle = min(float(np.arccos(np.nanmin(lens.unproject(rim)[:, 2]))), 1.4)

    def pixels(self, points: Array) -> Array:
        """Return pixels (..., 2) of points in front of the lens; beyond the image, none folds back."""
        off_axis = np.hypot(points[..., :1], points[..., 1:2]) / points[..., 2:]
        beyond = np.maximum(off_axis / np.tan(self.half_angle), 1)
        within = np.concatenate([points[..., :2] / beyond, points[..., 2:]], axis=-1)
        centre = self._lens.K[:2, 2]
        pixels: Array = centre + (self._lens.project(within) - centre) * beyond
        return pixels

    def paint(self, image: Array, facets: Facets, light: Array, *, by_depth: bool) -> None:
        """Paint facets in their order or far to near. They and the unit vector `light` are in the camera."""
        a, b, c, d = facets.corners.transpose(1, 0, 2)
        diagonals = c - a, d - b
        normals, centres = cross(*diagonals), (a + b + c + d) / 4
        facing, distance = -_dot(normals, centres), np.sqrt(_dot(centres, centres))
        reach = np.sqrt(np.maximum(*(_dot(diagonal, diagonal) for diagonal in diagonals)))
        in_view = centres[:, 2] + reach > np.cos(self.half_angle) * (distance - reach)
        shown = np.flatnonzero((facing > 0) & in_view)
        shown = shown[facets.corners[shown, :, 2].min(axis=1) > _NEAREST]
        corners = facets.corners[shown]
        if by_depth:  # by the farthest corner, so that what sits on a surface comes after it
            order = np.argsort(-_dot(corners, corners).max(axis=1))
            shown, corners = shown[order], corners[order]
        pixels = self.pixels(corners)
        area = np.linalg.norm(normals[shown], axis=1)
        lit = (
            0.42
            + (0.35 * np.maximum(normals[shown] @ light, 0) + 0.3 * facing[shown] / distance[shown]) / area
        )
        colours = DARKEST + (BRIGHTEST - DARKEST) * np.clip(facets.colours[shown] * lit[:, None], 0, 1)
        polygons = np.round(np.clip(pixels, -30_000, 30_000) * 2**_SUBPIXEL_BITS).astype(np.int32)
        for polygon, colour in zip(
            polygons, (colours if image.ndim == 3 else colours @ _LUMA).tolist(), strict=True
        ):
            cv2.fillConvexPoly(image, polygon, colour, cv2.LINE_8, _SUBPIXEL_BITS)


def _dot(a: Array, b: Array) -> Array:
    products: Array = np.einsum("...i,...i->...", a, b)
    return products
