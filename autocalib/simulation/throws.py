"""Thrown balls and their images. They share no code with the tracker, so each checks the other."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from autocalib.geometry import GRAVITY, Array
from autocalib.lenses import Lens

DIAMETER, DRAG = 0.085, 0.022  # m and 1/m: a juggling ball
_OVERSHOOT = 0.3  # s of flight beyond the goal
_LIGHT = np.array([-0.3, -0.75, -0.59])  # towards it, in the optical frame


class Throw:
    """A ball that leaves `start` (3,) at time 0 and passes `goal` (3,) after `duration` s."""

    def __init__(self, start: Array, goal: Array, duration: float, gravity: Array | None = None) -> None:
        pull = np.array([0, 0, -GRAVITY]) if gravity is None else gravity
        self.duration = duration

        def slope(_t: float, state: Array) -> Array:
            return np.append(state[3:], pull - DRAG * np.linalg.norm(state[3:]) * state[3:])

        velocity = (goal - start) / duration - pull * duration / 2
        for _ in range(5):  # each try corrects the aim by the last one's miss
            span, first = (0, duration + _OVERSHOOT), np.append(start, velocity)
            self._path = solve_ivp(slope, span, first, dense_output=True, rtol=1e-9, atol=1e-9).sol
            velocity = velocity + (goal - self.position(duration)) / duration

    def position(self, t: float) -> Array:
        """Return the ball's centre (3,) at a time, in m."""
        return np.asarray(self._path(t)[:3])

    def time_at(self, point: Array, normal: Array) -> float:
        """Return when the ball crosses the plane through a point, which must be near the goal."""
        return float(brentq(lambda t: (self.position(t) - point) @ normal, 0, self.duration + _OVERSHOOT))


@dataclass(frozen=True, eq=False)
class BallCamera:
    """Shows balls before a still `backdrop` (height, width), with `noise` grey levels of σ."""

    lens: Lens
    backdrop: Array
    noise: float = 2.0

    def image(self, centres: list[Array], rng: np.random.Generator) -> Array:
        """Return a grey uint8 image of balls at `centres` (3,) in the optical frame."""
        image: Array = self.backdrop.astype(np.float32)
        for centre in sorted(centres, key=lambda centre: -centre[2]):
            if centre[2] > 2 * DIAMETER and self.lens.sees(centre):
                self._trace(image, centre)
        image = cv2.GaussianBlur(image, (5, 5), 0.7)
        grain = self.noise * rng.standard_normal(image.shape, np.float32)
        return np.asarray(np.clip(image + grain + 0.5, 0, 255), np.uint8)

    def _trace(self, image: Array, centre: Array) -> None:
        """Paint a matt sphere, by each pixel's ray through the lens."""
        radius, focal = DIAMETER / 2, self.lens.K[0, 0]
        middle, reach = self.lens.project(centre), 1.5 * focal * radius / centre[2] + 2
        left, top = np.maximum(middle - reach, 0).astype(int)
        right, bottom = np.minimum(middle + reach + 1, self.lens.size).astype(int)
        pixels = np.stack(np.meshgrid(np.arange(left, right), np.arange(top, bottom)), axis=-1)
        rays = np.nan_to_num(self.lens.unproject(pixels.astype(float)))
        along = rays @ centre
        off_centre = np.sqrt(np.maximum(centre @ centre - along**2, 0))
        cover = np.clip(0.5 + (radius - off_centre) * focal / np.linalg.norm(centre), 0, 1)
        depth = along - np.sqrt(np.maximum(radius**2 - off_centre**2, 0))
        normals = (depth[..., None] * rays - centre) / radius
        shade = 70 + 130 * np.clip(normals @ _LIGHT, 0, 1)
        patch = image[top:bottom, left:right]
        patch += cover * (shade - patch)


def cluttered_backdrop(size: tuple[int, int], rng: np.random.Generator) -> Array:
    """Return a grey image (height, width) of overlapping boxes, bars and discs of all sizes."""
    width, height = size
    image = np.full((height, width), 110, np.uint8)
    for extent in np.sort(width * 0.008 * rng.uniform(0.003, 1, 600) ** -0.6)[::-1]:
        centre, grey = rng.uniform(0, size), int(rng.integers(20, 235))
        if rng.random() < 0.02:
            cv2.circle(image, centre.astype(int).tolist(), int(extent), (grey,), -1, cv2.LINE_AA)
        else:
            sides = (extent * np.exp(rng.uniform(-1, 1.2, 2))).tolist()
            corners = cv2.boxPoints((centre.tolist(), sides, float(rng.choice([0, rng.uniform(0, 90)]))))
            cv2.fillConvexPoly(image, corners.astype(np.int32), (grey,), cv2.LINE_AA)
    return image
