"""A ball, found by its outline.

Off the optical axis a ball's outline is an ellipse whose middle is not the image of the ball's centre. Its
rays, however, form a round cone whose axis passes through the centre, so the cone is what is fitted.
"""

from __future__ import annotations

import math

import cv2
import numpy as np

from autocalib.detection.edges import find_edges
from autocalib.detection.marker.finding import Spot
from autocalib.detection.sampling import Floats, Grey
from autocalib.detection.view import View

MIN_QUALITY = 0.6
"""The share of the outline that must be seen."""

_TURN = np.arange(72) * math.tau / 72
_SEARCH_WIDTH = 800  # px
_CANDIDATES = 12
_MIN_RADIUS = 6.0  # px
_MIN_SLOPE = 1.5  # grey levels a pixel


def find_spheres(image: Grey, view: View) -> list[Spot]:
    """Return every ball in a grey image, best first."""
    shrink = math.ceil(max(image.shape) / _SEARCH_WIDTH)
    small = cv2.resize(image, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
    small = cv2.GaussianBlur(small, (0, 0), 1.0)
    circles = cv2.HoughCircles(small, cv2.HOUGH_GRADIENT_ALT, 1.5, 8, param1=100, param2=0.5, minRadius=4)
    guesses = np.empty((0, 3)) if circles is None else circles.reshape(-1, 3)[:_CANDIDATES].astype(float)
    fits = [fit_sphere(image, view, (c[:2] + 0.5) * shrink - 0.5, c[2] * shrink, 0.0) for c in guesses]
    spheres: list[Spot] = []
    for sphere in sorted(filter(None, fits), key=lambda sphere: -sphere.quality):
        if all(math.dist(sphere.pixel, better.pixel) > better.radius / 2 for better in spheres):
            spheres.append(sphere)
    return spheres


def fit_sphere(image: Grey, view: View, pixel: Floats, radius: float, reach: float) -> Spot | None:
    """Return the ball of about `radius` px whose centre is within about `reach` px of `pixel`, if any."""
    rays = view.unproject(pixel + radius * np.column_stack([np.cos(_TURN), np.sin(_TURN)]))
    weight = np.ones(len(_TURN))
    for search in (min(reach + 0.25 * radius, 0.7 * radius) + 2, 0.1 * radius + 3, 4.0):
        if not np.isfinite(rays).all():
            return None
        centre, outline = _outline(view, _cone(rays, weight))
        tangents = np.roll(outline, -1, axis=0) - np.roll(outline, 1, axis=0)
        normals = tangents[:, ::-1] * [1, -1] / np.linalg.norm(tangents, axis=1, keepdims=True)
        radius = float(np.linalg.norm(outline - centre, axis=1).mean())
        if not _MIN_RADIUS <= radius <= max(image.shape):
            return None
        edges, slopes = find_edges(image, outline, normals, search)
        rays = view.unproject(edges)
        seen = (np.abs(slopes) > _MIN_SLOPE) & np.isfinite(rays).all(axis=1)
        if seen.mean() < MIN_QUALITY:
            return None
        rays[~seen] = rays[seen][0]
        weight = seen.astype(float)
        tolerance = 0.5 + 0.01 * radius
        for width in np.geomspace(search, tolerance, 6):
            cone = _cone(rays, weight)
            angles = np.arccos(np.clip(rays @ cone / np.linalg.norm(cone), -1, 1))
            errors = radius * (angles / _half_angle(cone) - 1)
            weight = seen * np.maximum(1 - (errors / (2 * width)) ** 2, 1e-3) ** 2
    on_outline = seen & (np.abs(errors) < tolerance)
    if on_outline.mean() < MIN_QUALITY:
        return None
    independent = min(on_outline.sum(), math.tau * radius / 3)
    sigma = math.sqrt(2 * np.mean(errors[on_outline] ** 2) / independent)
    return Spot(_outline(view, cone)[0], radius, max(sigma, 0.01), float(on_outline.mean()))


def _cone(rays: Floats, weight: Floats) -> Floats:
    """Return the vector c for which ray · c = 1: the axis, over the cosine of the half angle."""
    root = np.sqrt(weight)
    return np.asarray(np.linalg.lstsq(rays * root[:, None], root, rcond=None)[0])


def _half_angle(cone: Floats) -> float:
    return math.acos(min(1 / float(np.linalg.norm(cone)), 1 - 1e-12))


def _outline(view: View, cone: Floats) -> tuple[Floats, Floats]:
    """Return the pixel of a cone's axis, and pixels around it."""
    axis = cone / np.linalg.norm(cone)
    across = np.linalg.svd(axis[None])[2][1:]
    around = math.tan(_half_angle(cone)) * np.column_stack([np.cos(_TURN), np.sin(_TURN)]) @ across
    pixels = view.project(np.vstack([axis, axis + around]))
    return pixels[0], pixels[1:]
