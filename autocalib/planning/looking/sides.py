"""Showing a link to a camera from several sides, to find the target on it and the way that it faces.

A marker's image gives no orientation. But it is found only from the front, so each look weighs the
directions n that it could face:

    p(n) ∝ Π P(found or not | angle between n and the way to the camera)
"""

from __future__ import annotations

import numpy as np

from autocalib.geometry import Array, invert
from autocalib.planning.postures.candidates import lines_to_aim
from autocalib.planning.postures.ordering import travel_times
from autocalib.planning.scene import Scene
from autocalib.robot.collision.convex import rod_between

_DIRECTIONS = 400
_LAST_SLANT, _SLANT_SPREAD = 1.15, 0.1  # rad at which half of all looks succeed, and how sharply
_FOUND_AT_BEST = 0.92
_NEW_SIDE = 0.6  # rad between two sides that tell independent things
_LOOK_TIME = 4.0  # s that a look is taken to cost beyond its travel
_GIVEN_CONCENTRATION = 20.0


class Facing:
    """The belief about which way a target faces in its link. `given` (3,) is a direction from the config."""

    def __init__(self, given: Array | None = None, *, has_front: bool = True) -> None:
        # A Fibonacci spiral covers the sphere evenly.
        z = 1 - (2 * np.arange(_DIRECTIONS) + 1) / _DIRECTIONS
        turn = np.pi * (3 - np.sqrt(5)) * np.arange(_DIRECTIONS)
        self._normals = np.column_stack(
            [np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]
        )
        self._weights = (
            np.ones(_DIRECTIONS) if given is None else np.exp(_GIVEN_CONCENTRATION * self._normals @ given)
        )
        self._has_front = has_front
        self._tried: list[Array] = []

    def note(self, side: Array, *, found: bool) -> None:
        """Take in one look from a side: the unit vector (3,) from the target to the camera."""
        chance = self._chances(side[None])[0]
        self._weights = self._weights * (chance if found else 1 - chance)
        self._tried.append(side)

    def promise(self, sides: Array) -> Array:
        """Return the worth (N,) of looks from sides (N, 3): their chance, if they are unlike the
        earlier ones.
        """
        chance = self._chances(sides) @ self._weights / self._weights.sum()
        nearest = np.max([np.full(len(sides), -1.0), *(sides @ side for side in self._tried)], axis=0)
        return np.asarray(chance * np.minimum(np.arccos(np.clip(nearest, -1, 1)) / _NEW_SIDE, 1) ** 2)

    @property
    def rotation(self) -> Array:
        """A rotation (3, 3) whose z is the likeliest direction."""
        return np.asarray(rod_between(np.zeros((1, 3)), self._mean[None])[0][0, :3, :3])

    @property
    def spread(self) -> float:
        """About how far off that direction may be, in rad."""
        return float(np.arccos(np.minimum(np.linalg.norm(self._mean), 1))) if self._has_front else 0.0

    @property
    def _mean(self) -> Array:
        return np.asarray(self._weights @ self._normals / self._weights.sum())

    def _chances(self, sides: Array) -> Array:
        slant = np.arccos(np.clip(sides @ self._normals.T, -1, 1)) * self._has_front
        return np.asarray(_FOUND_AT_BEST / (1 + np.exp((slant - _LAST_SLANT) / _SLANT_SPREAD)))


def sides_shown(scene: Scene, target: str, q: Array) -> Array:
    """Return the unit vectors (N, 3) in a target's link that point at the camera at postures (N, n)."""
    line = lines_to_aim(scene, scene.sightlines[target])[0]
    to_camera = invert(line.T_camera_target(q))[:, :3, 3] @ line.target.T_link_item[:3, :3].T
    return np.asarray(to_camera / np.linalg.norm(to_camera, axis=1, keepdims=True))


def best_side(scene: Scene, target: str, facing: Facing, q: Array, candidates: Array) -> tuple[int, float]:
    """Return the candidate posture (of N, n) that promises most for its time from q (n,), and its promise."""
    promise = facing.promise(sides_shown(scene, target, candidates))
    best = int((promise / (travel_times(scene, q[None], candidates)[0] + _LOOK_TIME)).argmax())
    return best, float(promise[best])
