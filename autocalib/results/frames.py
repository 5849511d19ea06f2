"""A calibration as frames, and folded into the URDF."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autocalib.geometry import Array, invert
from autocalib.model.rig import Rig
from autocalib.robot.editing import edit_urdf
from autocalib.robot.model import Joint, Robot


@dataclass(frozen=True, eq=False)
class Frame:
    """A sensor's or target's calibrated pose, and its `link` in the calibrated URDF.

    `parent` is the first link of the rigid body that carries it. No fixed joint moves that link, so the pose
    holds with the original URDF and with the calibrated one.
    """

    parent: str
    T_parent_frame: Array
    link: str


def calibrated_frames(rig: Rig, values: Array) -> dict[str, Frame]:
    """Return the frame of everything that hangs on a link."""
    origins = _joint_origins(rig, values)
    frames = {}
    for name, mount in rig.mounts.items():
        if mount.link is not None:
            fixed = _fixed_joints_above(rig.robot, mount.link)
            link = mount.link if _mount_joint(rig, name) else f"autocalib_{name}"
            frames[name] = Frame(
                fixed[0].parent if fixed else mount.link, _along(fixed, origins) @ mount.pose(values), link
            )
    return frames


def calibrated_urdf(rig: Rig, values: Array) -> str:
    """Return the URDF in which raw joint readings give calibrated poses."""
    robot, origins = rig.robot, _joint_origins(rig, values)
    frames = calibrated_frames(rig, values)
    for name, frame in frames.items():
        joint = _mount_joint(rig, name)
        if joint is not None:
            fixed = _fixed_joints_above(robot, frame.link)
            T_child_link = _along(fixed[fixed.index(joint) + 1 :], origins)
            origins[joint.name] = (
                origins[joint.name] @ T_child_link @ rig.mounts[name].pose(values) @ invert(T_child_link)
            )
    added = {}
    for name, frame in frames.items():
        link = rig.mounts[name].link
        if link is not None and _mount_joint(rig, name) is None:
            # A frame from an earlier calibration may be this one's first guess.
            parent = robot.joint_above[link].parent if link == frame.link else link
            added[frame.link] = (
                parent,
                invert(_along(_fixed_joints_above(robot, parent), origins)) @ frame.T_parent_frame,
            )
    changed = {
        name: T
        for name, T in origins.items()
        if not np.allclose(T, robot.joints[name].T_parent_joint, rtol=0, atol=1e-13)
    }
    return edit_urdf(robot, changed, added)


def _joint_origins(rig: Rig, values: Array) -> dict[str, Array]:
    return {
        name: joint.T_parent_joint
        @ rig.origin_correction(name, values)
        @ joint.motion(rig.offset(name, values))
        for name, joint in rig.robot.joints.items()
    }


def _along(joints: list[Joint], origins: dict[str, Array]) -> Array:
    T = np.eye(4)
    for joint in joints:
        T = T @ origins[joint.name]
    return T


def _fixed_joints_above(robot: Robot, link: str) -> list[Joint]:
    """Return the unbroken run of fixed joints that ends at a link, topmost first."""
    path = robot.joints_to(link)
    return path[max((i + 1 for i, joint in enumerate(path) if joint.type != "fixed"), default=0) :]


def _mount_joint(rig: Rig, name: str) -> Joint | None:
    """Return the fixed joint through which a sensor that is its own link gets moved, if there is one."""
    robot, sensor = rig.robot, rig.config.sensors.get(name)
    if sensor is None or sensor.xyz is not None or sensor.rpy is not None or sensor.frame not in robot.links:
        return None
    others = {other.frame for key, other in rig.config.sensors.items() if key != name}
    others |= {joint.parent for joint in robot.joints.values() if joint.type != "fixed"}
    usable = [
        j for j in _fixed_joints_above(robot, sensor.frame)[::-1] if not others & robot.subtree(j.child)
    ]
    # An optical frame's joint only turns the axes, and often belongs to the camera's driver.
    return next((joint for joint in usable if "optical" not in joint.child), usable[0] if usable else None)
