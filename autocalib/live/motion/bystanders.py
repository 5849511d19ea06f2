"""The joints that a run does not command. Paths were checked with them standing still."""

from __future__ import annotations

import re
from collections.abc import Collection

from autocalib.config import Config
from autocalib.live.joint_states import JointHistory
from autocalib.robot.model import Robot

_ROLLS = re.compile(r"wheel|caster|castor|roller", re.IGNORECASE)


def parked_joints(
    config: Config, robot: Robot, joints: JointHistory, commanded: Collection[str]
) -> list[str]:
    """Return the reported joints that must stand still: all but wheels, and rotors such as a lidar's."""

    def may_turn(name: str) -> bool:
        joint = robot.joints[name]
        if joint.type != "continuous":
            return False
        if _ROLLS.search(name) or (config.base is not None and name in config.base.wheels):
            return True
        carries_joints = any(
            robot.joint_above[link].is_movable for link in robot.subtree(joint.child) - {joint.child}
        )
        excursion = joints.excursion(name, config.safety.rest_time)
        return not carries_joints and config.safety.arrival_error < excursion < float("inf")

    return [
        name for name in robot.actuated if name in joints and name not in commanded and not may_turn(name)
    ]
