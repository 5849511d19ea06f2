"""Hanging a sensor on the robot when its frame is not simply a link of the URDF.

A camera's driver publishes a small tree of its own, such as
`camera_link → camera_color_frame → camera_color_optical_frame`. Its root, the mount, is a link of the URDF,
or is joined to one by some other publisher, or is not joined at all. A calibration must move the mount,
so that every frame below it comes right.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from autocalib.config import Config
from autocalib.config.section import FREE, DriverFrames, Mounted
from autocalib.errors import InputError, suggest
from autocalib.geometry import Array, invert, rpy_from_rotation, vector_from_rotation
from autocalib.robot.kinematics import relative_pose
from autocalib.robot.model import Robot

StaticTransforms = Mapping[str, tuple[str, Array]]
"""For each child frame, its parent and T_parent_child (4, 4)."""

_SENSOR_WORD = re.compile(r"cam|sensor|imu|realsense|kinect|xtion|zed|oak|[dl]\d{3}", re.IGNORECASE)
_ROBOT_WORD = re.compile(r"tool|flange|tcp|hand|gripper|wrist|(^|_)ee($|_)|^base|^world", re.IGNORECASE)
_SAME_AXES = 0.6  # rad; an optical frame and a body frame differ by 2.1


@dataclass(frozen=True, eq=False)
class Lineage:
    """The `frames` from one up to the first that is a link or has no parent, and the first's pose
    in the last.
    """

    frames: tuple[str, ...]
    link: str | None
    T_top_frame: Array


def lineage(frame: str, robot: Robot, transforms: StaticTransforms, prefix: str = "") -> Lineage:
    """Climb TF from a frame. `prefix` is what robot_state_publisher puts before each link's name."""
    frames, T_top_frame = [frame], np.eye(4)
    while (link := frames[-1].removeprefix(prefix)) not in robot.links:
        parent, T_parent_child = transforms.get(frames[-1], (frame, np.eye(4)))
        if parent in frames:
            return Lineage(tuple(frames), None, T_top_frame)
        frames.append(parent)
        T_top_frame = T_parent_child @ T_top_frame
    return Lineage(tuple(frames), link, T_top_frame)


def find_frame_prefix(robot: Robot, transforms: StaticTransforms, frames: tuple[str, ...] = ()) -> str:
    """Return the `frame_prefix` under which the robot's links appear in TF, or among `frames`."""
    seen = [*frames, *transforms, *(parent for parent, _ in transforms.values())]
    if any(frame in robot.links for frame in seen):
        return ""
    for child, (parent, _) in transforms.items():
        for joint in robot.joints.values():
            prefix = child.removesuffix(joint.child)
            if prefix != child and parent == prefix + joint.parent:
                return prefix
    parts = (frame.rpartition("/") for frame in seen)
    return next((prefix + slash for prefix, slash, name in parts if name in robot.links), "")


def is_housing(link: str, frame: str) -> bool:
    """Whether a link, by its name, is the body of the sensor that has `frame`, and no part of the robot."""
    if _SENSOR_WORD.search(link):
        return True
    stem = re.sub(r"([_-](base|link|frame))+$", "", link)
    return not _ROBOT_WORD.search(link) and frame.rpartition("/")[2].startswith(stem)


def are_rigid(robot: Robot, link_a: str, link_b: str) -> bool:
    """Whether only fixed joints lie between two links."""
    return not any(joint.is_movable for side in robot.joints_between(link_a, link_b) for joint in side)


def rigid_body(robot: Robot, link: str) -> set[str]:
    """Return the links that fixed joints tie to one, itself included."""
    while link != robot.root and not robot.joint_above[link].is_movable:
        link = robot.joint_above[link].parent
    body = {link}
    for joint in robot.joints.values():
        if joint.parent in body and not joint.is_movable:
            body.add(joint.child)
    return body


class Attacher:
    """Rewrites a config's sensors and targets, one by one, so that each `frame` is a link or
    another of them.
    """

    def __init__(self, config: Config, robot: Robot, transforms: StaticTransforms, prefix: str) -> None:
        self._config, self._robot, self._transforms, self._prefix = config, robot, transforms, prefix
        self._joined: dict[str, tuple[str, Array]] = {}
        """For each mount that a sensor has joined to the robot: that sensor, and its pose in the mount."""

    def attach(self, section: str, name: str, stamped: str = "") -> Mounted:
        """Return an item on a known frame. `stamped` is the frame of a camera's images, if that is known."""
        item = self._config.mounted[name]
        if item.driver or (
            item.frame not in self._robot.links and item.frame in (FREE, *self._config.mounted)
        ):
            return item
        own = self._climb(item.frame)
        images = self._climb(stamped) if stamped and stamped != item.frame else None
        if own.link is None:
            is_body_frame = images is not None and item.frame in images.frames and not item.has_guess
            return self._join(section, name, images if images and is_body_frame else own)
        if item.carried_by and not self._is_on(own.link, item.carried_by):
            problem = f"{section}.{name}: '{item.frame}' hangs on '{own.link}', not on '{item.carried_by}'"
            raise InputError(self._config.path, problem, "Remove 'carried_by', or stop what publishes that.")
        if images and not item.has_guess and self._is_below(images, own):
            own = images  # the config names the camera's body, and pixels are in the optical frame
        if len(own.frames) == 1 and not item.has_guess:
            return _changed(item, frame=own.link, carried_by=None)
        if item.carried_by and item.has_guess:
            return self._on_link(name, item.carried_by, item.T_frame_guess, own)
        is_its_frame = section != "targets" and not item.has_guess
        T_link_item = own.T_top_frame @ item.T_frame_guess
        return self._on_link(name, own.link or "", T_link_item, own if is_its_frame else images)

    def _climb(self, frame: str) -> Lineage:
        return lineage(frame, self._robot, self._transforms, self._prefix)

    def _is_on(self, link: str, carrier: str) -> bool:
        return carrier in self._robot.links and are_rigid(self._robot, link, carrier)

    def _is_below(self, lower: Lineage, upper: Lineage) -> bool:
        if lower.link is None or upper.link is None:
            return False
        if len(upper.frames) > 1:
            return upper.frames[0] in lower.frames
        return lower.link in self._robot.subtree(upper.link) and are_rigid(
            self._robot, lower.link, upper.link
        )

    def _on_link(self, name: str, link: str, T_link_item: Array, stamped: Lineage | None) -> Mounted:
        """Return an item at a pose in a link, tied to the frames that stamp its data if those are its own."""
        item = self._config.mounted[name]
        if not (item.has_guess and np.array_equal(T_link_item, item.T_frame_guess)):
            item = _changed(item, **_origin(T_link_item))
        item = _changed(item, frame=link, carried_by=None)
        if stamped is None:
            return item
        if stamped.link is None:
            return _changed(item, driver=self._claim(name, stamped))
        if not are_rigid(self._robot, link, stamped.link):
            return item
        T_link_stamped = relative_pose(self._robot, {}, link, stamped.link) @ stamped.T_top_frame
        if np.linalg.norm(vector_from_rotation((invert(T_link_item) @ T_link_stamped)[:3, :3])) > _SAME_AXES:
            return item
        return _changed(item, driver=self._driver_frames(stamped))

    def _driver_frames(self, own: Lineage) -> DriverFrames | None:
        link, frame = own.link or "", own.frames[0]
        above = self._robot.joint_above.get(link)
        if above is not None and not above.is_movable and (is_housing(link, frame) or "optical" in link):
            return DriverFrames(mount=own.frames[-1], **_origin(own.T_top_frame))
        if len(own.frames) == 1:
            return None
        mount = own.frames[-2]
        T_mount_frame = invert(self._transforms[mount][1]) @ own.T_top_frame
        return DriverFrames(mount=mount, has_publisher=True, **_origin(T_mount_frame))

    def _join(self, section: str, name: str, own: Lineage) -> Mounted:
        """Hang an item whose frames are joined to no link: on a sensor of the same driver, or
        `carried_by`.
        """
        item, path, robot = self._config.mounted[name], self._config.path, self._robot
        if own.frames[-1] in self._joined and not (item.carried_by and item.has_guess):
            sibling, T_mount_sibling = self._joined[own.frames[-1]]
            T_sibling_item = invert(T_mount_sibling) @ own.T_top_frame @ item.T_frame_guess
            return _changed(item, frame=sibling, carried_by=None, **_origin(T_sibling_item))
        if item.carried_by is None:
            problem = f"{section}.{name}.frame: '{item.frame}' is not a link of {robot.source.name}"
            cure = "If TF does not join it to the robot, name the link that it is on as 'carried_by'."
            raise InputError(path, problem, f"{suggest(item.frame, robot.links)} {cure}")
        if item.carried_by not in robot.links:
            problem = f"{section}.{name}.carried_by: '{item.carried_by}' is not a link of {robot.source.name}"
            raise InputError(path, problem, suggest(item.carried_by, robot.links))
        if not item.has_guess and "pose" not in getattr(item, "estimate", ()):
            problem = f"{section}.{name}: nothing says where on '{item.carried_by}' it is"
            raise InputError(path, problem, "Add 'pose' to its 'estimate', or give 'xyz' and 'rpy'.")
        return _changed(item, frame=item.carried_by, driver=self._claim(name, own))

    def _claim(self, name: str, own: Lineage) -> DriverFrames | None:
        mount = own.frames[-1]
        if self._joined.setdefault(mount, (name, own.T_top_frame))[0] != name:
            return None
        return DriverFrames(mount=mount, **_origin(own.T_top_frame))


def _changed(item: Mounted, **keys: Any) -> Mounted:
    """Return a copy in which only the keys that differ count as set."""
    return item.model_copy(update={key: value for key, value in keys.items() if getattr(item, key) != value})


def _origin(T: Array) -> dict[str, Any]:
    return {"xyz": tuple(T[:3, 3].tolist()), "rpy": tuple(rpy_from_rotation(T[:3, :3]).tolist())}
