"""Where the first guess expects each target."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from autocalib.config import Config
from autocalib.config.section import FREE
from autocalib.detection.sampling import Floats
from autocalib.detection.view import View
from autocalib.geometry import invert
from autocalib.model.layout import StaticTransforms
from autocalib.model.rig import build_rig
from autocalib.recording.model import CameraInfo
from autocalib.robot.kinematics import link_poses
from autocalib.robot.model import Robot


@dataclass(frozen=True)
class Expectation:
    """A target's pose in a camera.

    Unless `is_placed`, something between them is free or unread, and counts as being at its zero.
    """

    T_camera_target: Floats
    is_placed: bool = True


class Predictor:
    """Expectations for the detectable targets of a config."""

    def __init__(
        self,
        config: Config,
        robot: Robot,
        camera_info: Mapping[str, CameraInfo],
        static_transforms: StaticTransforms,
    ) -> None:
        # One silent camera must not keep the others from their predictions.
        infos = {name: _stand_in(camera.size or (640, 480)) for name, camera in config.cameras.items()}
        rig = build_rig(config, robot, infos | dict(camera_info), static_transforms)
        self.lenses = rig.lenses
        self._robot = robot
        self._targets = [name for name, target in config.targets.items() if target.is_detectable]
        self._links = {name: mount.link for name, mount in rig.mounts.items()}
        self._poses = {name: mount.pose(rig.parameters.initial) for name, mount in rig.mounts.items()}
        self._bodies = {name: _free_body(config, name) for name in rig.mounts}
        self._joints = {
            (camera, target): self._joints_between(camera, target)
            for camera in config.cameras
            for target in self._targets
        }

    def joints(self, camera: str) -> set[str]:
        """Return the joints that move targets in a camera's view."""
        return {joint for target in self._targets for joint in self._joints[camera, target]}

    def expect(
        self,
        camera: str,
        readings: Mapping[str, float],
        tracked: Mapping[str, tuple[str, Floats]] | None = None,
    ) -> dict[str, Expectation]:
        """Return each target's expectation. `tracked` gives free bodies a tracker and T_tracker_body."""
        links = link_poses(self._robot, readings, {link for link in self._links.values() if link})

        def locate(name: str) -> tuple[str | None, Floats]:
            """Return the free body that a pose counts from (None: the robot's root), and the pose."""
            link, body = self._links[name], self._bodies[name]
            if link is not None:
                return None, links[link] @ self._poses[name]
            if tracked and body is not None and body in tracked and self._links[tracked[body][0]]:
                tracker, T_tracker_body = tracked[body]
                return None, locate(tracker)[1] @ T_tracker_body @ self._poses[name]
            return body, self._poses[name]

        base, T_base_camera = locate(camera)
        T_camera_base = invert(T_base_camera)
        expectations = {}
        for target in self._targets:
            target_base, T_base_target = locate(target)
            is_placed = target_base == base and self._joints[camera, target] <= readings.keys()
            expectations[target] = Expectation(T_camera_base @ T_base_target, is_placed)
        return expectations

    def _joints_between(self, camera: str, target: str) -> set[str]:
        first, second = self._links[camera], self._links[target]
        if first is None or second is None:
            return set()
        joints = [joint for side in self._robot.joints_between(first, second) for joint in side]
        return {joint.mimic.driver if joint.mimic else joint.name for joint in joints if joint.is_movable}


def _free_body(config: Config, name: str) -> str | None:
    while name in config.mounted and config.mounted[name].frame != name:
        if config.mounted[name].frame == FREE:
            return name
        name = config.mounted[name].frame
    return None


def _stand_in(size: tuple[int, int]) -> CameraInfo:
    return CameraInfo(size, View.guessed(size).lens.K, np.zeros(5))
