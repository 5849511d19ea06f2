"""Sticking on the targets that a config gives no pose for. Only the simulator knows where they went."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from autocalib.config import Config
from autocalib.geometry import (
    Array,
    invert,
    transform_from_origin,
    transform_from_vector,
    vector_from_transform,
)
from autocalib.model.parameters import POSE_VALUES
from autocalib.model.unplaced import unplaced, with_poses
from autocalib.robot.model import Robot
from autocalib.robot.shapes import read_shapes

_BACKING = 0.005  # m between a link's surface and the print
_FACING_X = (0, np.pi / 2, 0)


def with_targets_mounted(config: Config, robot: Robot) -> Config:
    """Return the config with each such target on its moving link's surface: where `rpy` faces, or else +x."""
    poses = {}
    for name in config.targets.keys() & set(unplaced(config)):
        target = config.targets[name]
        shapes = [shape for shape in read_shapes(robot) if shape.link == target.frame]
        if not shapes or not any(joint.is_movable for joint in robot.joints_to(target.frame)):
            continue
        T_link_target = transform_from_origin(shapes[0].T_link_shape[:3, 3], target.rpy or _FACING_X)
        in_target = [(invert(T_link_target) @ shape.T_link_shape, shape.half) for shape in shapes]
        surface = max(T[2, 3] + np.abs(T[2, :3]) @ half for T, half in in_target)
        T_link_target[:3, 3] += (surface + _BACKING) * T_link_target[:3, 2]
        poses[name] = T_link_target
    return with_poses(config, poses)


def truth_as_stated(truth: Mapping[str, float], mounted: Config, stated: Config) -> dict[str, float]:
    """Return true values that count from the `mounted` config's poses as ones from the `stated` config's."""
    converted = dict(truth)
    for name, target in stated.targets.items():
        if target != mounted.targets[name]:
            names = [f"{name}.{label}" for label in POSE_VALUES]
            error: Array = np.array([truth.get(key, 0.0) for key in names])
            T = (
                invert(target.T_frame_guess)
                @ mounted.targets[name].T_frame_guess
                @ transform_from_vector(error)
            )
            converted |= {
                key: float(value)
                for key, value in zip(names, vector_from_transform(T), strict=True)
                if key in truth
            }
    return converted
