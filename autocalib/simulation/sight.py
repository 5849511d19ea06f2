"""Which points of a target a camera can see."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from autocalib.config.targets import Target
from autocalib.detection.boards import patterns
from autocalib.geometry import Array, apply, invert
from autocalib.robot.kinematics import link_poses
from autocalib.simulation.occlusion import Occluders
from autocalib.simulation.world import ByName, TrueRobot

_PLAIN_BOARD = 0.03 * np.array([(x, y, 0.0) for y in range(-2, 3) for x in range(-3, 4)])
_MARGIN = 8.0  # px


def target_points(target: Target) -> Array:
    """Return the points (P, 3) that a detector reports, in the target's frame. A `body` has none."""
    if target.is_detectable:
        return patterns.points(target)
    return np.zeros((0, 3)) if target.type == "body" else _PLAIN_BOARD


def look(
    world: TrueRobot,
    occluders: Occluders,
    angles: ByName,
    camera: str,
    target: str,
    points: Array,
    max_slant: float,
    free: Mapping[str, Array] | None = None,
) -> tuple[Array, Array]:
    """Return the pixels (N, P, 2) of a target's `points` (P, 3) in N postures, and which are seen (N, P).

    A point is seen if it is in the image, faces the camera within `max_slant` rad and is not hidden.
    """
    poses = world.poses(angles, [camera, target], free)
    T_root_camera, T_root_target = (T.reshape(-1, 4, 4) for T in np.broadcast_arrays(*poses.values()))
    T_camera_target = invert(T_root_camera) @ T_root_target
    in_camera = apply(T_camera_target[:, None], points)
    facing = -np.einsum("npi,ni->np", in_camera, T_camera_target[:, :3, 2])
    lens, item = world.lens(camera), world.config.targets[target]
    seen = lens.sees(in_camera, _MARGIN)
    if item.type != "sphere":
        seen &= facing > np.cos(max_slant) * np.linalg.norm(in_camera, axis=2)
    posture, point = np.nonzero(seen)
    if angles and len(posture):
        links = link_poses(world.built, {name: angle[posture] for name, angle in angles.items()})
        eyes, in_root = T_root_camera[posture, :3, 3], apply(T_root_target[posture], points[point])
        if item.type == "sphere":  # its near side, since the URDF may hold the ball too
            in_root += item.radius * (eyes - in_root) / np.linalg.norm(eyes - in_root, axis=1, keepdims=True)
        seen[posture, point] = ~occluders.hide(links, eyes, in_root)
    return lens.project(in_camera), seen
