"""A calibration as frames, and folded into the URDF."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from autocalib.config.section import FREE
from autocalib.geometry import Array, invert, transform_from_origin
from autocalib.model.attachment import is_housing
from autocalib.model.rig import Rig
from autocalib.robot.editing import edit_urdf
from autocalib.robot.model import Joint, Robot

FRAME_SUFFIX = "_calibrated"
"""Marks the frames on TF that no other publisher owns."""


@dataclass(frozen=True, eq=False)
class Frame:
    """A sensor's or target's calibrated pose, and its `link` in the calibrated URDF.

    `parent` is the first link of the rigid body that carries it. No fixed joint moves that link, so the pose
    holds with the original URDF and with the calibrated one. What is on a free body, as a camera is on a hand
    whose poses are given, has that body's name as its `parent`, and is not in the URDF.
    """

    parent: str
    T_parent_frame: Array
    link: str


def calibrated_frames(rig: Rig, values: Array) -> dict[str, Frame]:
    """Return the frame of everything that hangs on a link or on a free body."""
    origins = _joint_origins(rig, values)
    frames = {}
    for name, mount in rig.mounts.items():
        if mount.link is not None:
            fixed = _fixed_joints_above(rig.robot, mount.link)
            link = mount.link if _own_joint(rig, name) else f"autocalib_{name}"
            parent = fixed[0].parent if fixed else mount.link
            frames[name] = Frame(parent, _along(fixed, origins) @ mount.pose(values), link)
        elif (body := _free_body(rig, name)) != name:
            frames[name] = Frame(body, invert(rig.mounts[body].pose(values)) @ mount.pose(values), name)
    return frames


def driver_mounts(rig: Rig, frames: Mapping[str, Frame]) -> dict[str, Frame]:
    """Return, by sensor, where the root of its driver's frames belongs. Its `link` is that root's name on TF.

    Of several sensors below one root, the first places it.
    """
    mounts: dict[str, Frame] = {}
    for name, sensor in rig.config.sensors.items():
        driver = sensor.driver
        if driver and name in frames and all(driver.mount != other.link for other in mounts.values()):
            T_parent_mount = frames[name].T_parent_frame @ invert(
                transform_from_origin(driver.xyz, driver.rpy)
            )
            mounts[name] = Frame(frames[name].parent, T_parent_mount, driver.mount)
    return mounts


def mounts_beyond_urdf(rig: Rig, frames: Mapping[str, Frame]) -> dict[str, Frame]:
    """Return the `driver_mounts` that robot_state_publisher cannot publish, or that another node does."""
    prefix, robot = rig.config.frame_prefix, rig.robot

    def is_beyond(name: str, mount: Frame) -> bool:
        driver = rig.config.sensors[name].driver
        is_new = mount.link.removeprefix(prefix) not in robot.links
        is_taken = driver is not None and driver.has_publisher
        return is_new and (is_taken or not mount.link.startswith(prefix) or mount.parent not in robot.links)

    return {name: mount for name, mount in driver_mounts(rig, frames).items() if is_beyond(name, mount)}


def calibrated_urdf(rig: Rig, values: Array) -> str:
    """Return the URDF in which raw joint readings give calibrated poses."""
    robot, origins = rig.robot, _joint_origins(rig, values)
    frames = calibrated_frames(rig, values)
    moved = {joint: frames[name] for name in frames if (joint := _own_joint(rig, name))}
    new = [
        (frame, link)
        for name, frame in frames.items()
        if (link := rig.mounts[name].link) and not _own_joint(rig, name)
    ]
    beyond = mounts_beyond_urdf(rig, frames)
    for name, on_tf in driver_mounts(rig, frames).items():
        mount = replace(on_tf, link=on_tf.link.removeprefix(rig.config.frame_prefix))
        if name in beyond:
            continue
        if mount.link not in robot.links:
            new.append((mount, rig.mounts[name].link or mount.parent))
        elif joint := _housing_joint(robot, mount.link, taken=moved):
            moved[joint] = mount
    for joint in sorted(moved, key=lambda joint: len(robot.joints_to(joint.child))):
        fixed = _fixed_joints_above(robot, moved[joint].link)
        above, below = fixed[: fixed.index(joint)], fixed[fixed.index(joint) + 1 :]
        origins[joint.name] = (
            invert(_along(above, origins)) @ moved[joint].T_parent_frame @ invert(_along(below, origins))
        )
    added = {}
    for frame, link in new:
        # A frame from an earlier calibration may be this one's first guess.
        parent = robot.joint_above[link].parent if link == frame.link else link
        T_body_parent = _along(_fixed_joints_above(robot, parent), origins)
        added[frame.link] = parent, invert(T_body_parent) @ frame.T_parent_frame
    changed = {
        name: T
        for name, T in origins.items()
        if not np.allclose(T, robot.joints[name].T_parent_joint, rtol=0, atol=1e-13)
    }
    return edit_urdf(robot, changed, added)


def _free_body(rig: Rig, name: str) -> str:
    while (frame := rig.config.mounted[name].frame) != FREE:
        name = frame
    return name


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


def _own_joint(rig: Rig, name: str) -> Joint | None:
    """Return the fixed joint through which a sensor that is its own link gets moved, if there is one."""
    robot, sensor = rig.robot, rig.config.sensors.get(name)
    if sensor is None or sensor.has_guess or sensor.carried_by or sensor.frame not in robot.links:
        return None
    others = {other.frame for key, other in rig.config.sensors.items() if key != name}
    shared = [joint for joint in robot.joints.values() if others & robot.subtree(joint.child)]
    return _housing_joint(robot, sensor.frame, taken=shared)


def _housing_joint(robot: Robot, link: str, taken: Container[Joint]) -> Joint | None:
    """Return the fixed joint that holds the sensor of a link, if one is not `taken` and carries
    nothing that moves.
    """
    bases = {joint.parent for joint in robot.joints.values() if joint.type != "fixed"}
    usable = [
        joint
        for joint in reversed(_fixed_joints_above(robot, link))
        if joint not in taken and not bases & robot.subtree(joint.child)
    ]
    # The joints of optical frames and of a camera's streams lie inside its housing, and belong to its driver.
    for joint, outer in pairwise(usable):
        is_inside = "optical" in joint.child or joint.child.endswith("_frame")
        if not (is_inside and is_housing(outer.child, link)):
            return joint
    return usable[-1] if usable else None
