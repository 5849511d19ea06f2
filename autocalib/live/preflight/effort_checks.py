"""The part of preflight that looks at the efforts: whether they can guard the motion, and serve the fit."""

from __future__ import annotations

from collections.abc import Iterator

from autocalib.config import Config
from autocalib.live.joint_states import JointHistory
from autocalib.live.motion.mover import controlled_joints
from autocalib.live.motion.watchdog import effort_limit
from autocalib.live.status import ERROR, OK, WARN, Check
from autocalib.live.world import listed
from autocalib.robot.effort_units import apparent_effort_scale
from autocalib.robot.kinematics import gravity_efforts
from autocalib.robot.model import Robot


def check_efforts(config: Config, robot: Robot, joints: JointHistory) -> Iterator[Check]:
    """Yield the checks of the efforts of a robot at rest."""
    yield from _check_guard(config, robot, joints)
    yield from _check_loads(config, robot, joints)


def _check_guard(config: Config, robot: Robot, joints: JointHistory) -> Iterator[Check]:
    controlled = [name for name in controlled_joints(config) if name in robot.joints]
    if not controlled:
        return
    for name in dict.fromkeys([*controlled, *robot.actuated]):
        if abs(joints.efforts.get(name, 0.0)) > effort_limit(config, robot, name):
            cure = "Free the joint, or set 'safety.max_efforts' or the joint's 'effort_scale'."
            level = ERROR if name in controlled else WARN  # a gripper may be meant to squeeze
            yield Check(f"effort of {name}", level, f"{joints.efforts[name]:.3g} is past its limit", cure)
    efforts = {
        name: joints.efforts[name] * config.joint_settings(name).effort_scale
        for name in controlled
        if name in joints.efforts
    }
    if not any(efforts.values()):
        yield Check("effort guard", OK, "is off, since no efforts are reported")
    elif scale := apparent_effort_scale(robot, joints.latest(), efforts, config.gravity):
        finding = (
            f"the efforts are {scale:.0f} times smaller than the URDF's masses need, as amperes would be, "
            "so a limit in N·m would never stop the robot"
        )
        yield Check(
            "effort guard", WARN, finding, f"Give the joints their 'effort_scale', about {scale:.2g}."
        )


def _check_loads(config: Config, robot: Robot, joints: JointHistory) -> Iterator[Check]:
    settings = {name: config.joint_settings(name) for name in robot.actuated if name in joints}
    loaded = [name for name, own in settings.items() if {"compliance", "play"} & set(own.estimate)]
    loaded = [name for name in loaded if settings[name].torque != "model"]
    if not loaded:
        return
    absent = [name for name in loaded if name not in joints.efforts]
    # A hanging arm bears no load, so zeros prove nothing unless the masses say otherwise.
    loads = gravity_efforts(robot, joints.latest(), config.gravity)
    if not any(joints.efforts.get(name) for name in loaded) and any(abs(loads[n]) > 0.5 for n in loaded):
        absent = loaded
    if not absent:
        yield Check("efforts", OK, f"reported for {len(loaded)} joints")
    elif any(settings[name].torque == "effort" for name in absent):
        cure = "Add their topic to 'effort_topics', or set 'torque: model'."
        yield Check("efforts", ERROR, f"absent, NaN or zero for {listed(absent)}", cure)
    else:
        finding = f"absent, NaN or zero for {listed(absent)}: the URDF's masses will stand in"
        yield Check("efforts", WARN, finding, "Set 'torque: model' to say that this is meant.")
