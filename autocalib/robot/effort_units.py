"""Telling from a robot at rest whether its efforts are torques, or motor currents as a UR reports them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from autocalib.robot.kinematics import gravity_efforts
from autocalib.robot.model import Robot

_LEAST_LOAD = 3.0  # N·m in all; under less, friction hides the unit
_TOO_SMALL = 3.0  # a payload or a poor model explains less
_ALIKE = 0.9  # the cosine between the efforts' sizes and the loads'


def apparent_effort_scale(
    robot: Robot, positions: Mapping[str, float], efforts: Mapping[str, float], gravity: ArrayLike
) -> float | None:
    """Return the N·m in one unit of the `efforts`, if they follow the URDF's loads but are far too small."""
    loads = gravity_efforts(robot, positions, gravity)
    turning = [name for name in efforts if name in loads and not robot.joints[name].is_prismatic]
    expected, reported = (np.abs([float(own[name]) for name in turning]) for own in (loads, efforts))
    if np.linalg.norm(expected) < _LEAST_LOAD or not reported.any():
        return None
    scale = float(np.linalg.norm(expected) / np.linalg.norm(reported))
    is_alike = scale * (expected @ reported) > _ALIKE * (expected @ expected)
    return scale if is_alike and scale > _TOO_SMALL else None
