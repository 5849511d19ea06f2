"""Matching a config's names to the robot, and filling in what the config leaves to the robot."""

from __future__ import annotations

from collections.abc import Mapping
from fnmatch import fnmatchcase

from autocalib.config import Config
from autocalib.config.joints import JointSettings
from autocalib.config.section import FREE, Mounted
from autocalib.errors import InputError, suggest
from autocalib.model.attachment import Attacher, StaticTransforms, find_frame_prefix
from autocalib.model.intrinsics import initial_lens
from autocalib.recording.model import CameraInfo
from autocalib.robot.model import Robot

__all__ = ["StaticTransforms", "complete_config", "frames_outside", "settings_by_joint"]

_SECTIONS = ("cameras", "imus", "trackers", "lasers", "targets")


def complete_config(
    config: Config, robot: Robot, camera_info: Mapping[str, CameraInfo], static_transforms: StaticTransforms
) -> Config:
    """Return a config that needs only the URDF: each lens is spelt out, and each frame is known."""
    stamped = {name: info.frame for name, info in camera_info.items()}
    frames = (*(item.frame for item in config.sensors.values()), *stamped.values())
    if not config.frame_prefix and (prefix := find_frame_prefix(robot, static_transforms, frames)):
        config = config.model_copy(update={"frame_prefix": prefix})
    attacher = Attacher(config, robot, static_transforms, config.frame_prefix)
    sections: dict[str, dict[str, Mounted]] = {
        section: {
            name: attacher.attach(section, name, stamped.get(name, "")) for name in getattr(config, section)
        }
        for section in _SECTIONS
    }
    for name, camera in sections["cameras"].items():
        lens = initial_lens(config, name, camera_info.get(name))
        update: dict[str, object] = {"model": lens.model, "size": lens.size, "intrinsics": lens.terms}
        if lens.skew:
            update["skew"] = lens.skew
        sections["cameras"][name] = camera.model_copy(update=update)
    references: list[tuple[str, str | None, Mapping[str, Mounted]]] = [
        (f"imus.{name}.level", imu.level, config.targets) for name, imu in config.imus.items()
    ]
    references += [
        (f"targets.{name}.given_by", t.given_by, config.trackers) for name, t in config.targets.items()
    ]
    references += [
        (f"targets.{name}.markings.corners", camera, config.cameras)
        for name, target in config.targets.items()
        for camera in (target.markings.corners if target.markings else ())
    ]
    for item, named, known in references:
        if named is not None and named not in known:
            raise InputError(config.path, f"{item}: '{named}' is not defined", suggest(named, known))
    _check_base(config, robot)
    return config.model_copy(update=sections)


def frames_outside(config: Config, robot: Robot, camera_info: Mapping[str, CameraInfo]) -> list[str]:
    """Return the frames of sensors, targets and images that only TF can place."""
    named = {item.frame for item in config.mounted.values()} | {info.frame for info in camera_info.values()}
    return sorted(named - {*robot.links, *config.mounted, FREE, ""})


def settings_by_joint(config: Config, robot: Robot) -> dict[str, JointSettings]:
    """Return the settings of each joint that the config mentions. Globs match only joints that move."""
    movable = [name for name, joint in robot.joints.items() if joint.is_movable]
    matched: set[str] = set()
    for pattern in config.joints:
        names = (
            [pattern] if pattern in robot.joints else [name for name in movable if fnmatchcase(name, pattern)]
        )
        if not names:
            problem = f"joints: '{pattern}' matches no joint of {robot.source.name}"
            raise InputError(config.path, problem, suggest(pattern, movable))
        matched.update(names)
    return {name: config.joint_settings(name) for name in robot.joints if name in matched}


def _check_base(config: Config, robot: Robot) -> None:
    if config.base is None:
        for name in config.lasers:
            raise InputError(
                config.path, f"lasers.{name} is not on a wheeled base", "Add the section 'base'."
            )
        return
    if config.base.frame not in robot.links:
        problem = f"base.frame: '{config.base.frame}' is not a link of {robot.source.name}"
        raise InputError(config.path, problem, suggest(config.base.frame, robot.links))
    turning = [name for name, joint in robot.joints.items() if joint.is_movable and not joint.is_prismatic]
    for wheel in (wheel for wheel in config.base.wheels if wheel not in turning):
        problem = f"base: the wheel '{wheel}' is not a turning joint of {robot.source.name}"
        raise InputError(config.path, problem, suggest(wheel, turning))
