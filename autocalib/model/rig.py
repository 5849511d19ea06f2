"""The rig: a kinematic tree with unknowns, and the sensors and targets hung on it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from autocalib.config import Config
from autocalib.config.joints import JointSettings
from autocalib.config.section import FREE
from autocalib.errors import InputError
from autocalib.geometry import Array, invert, transform_from_vector
from autocalib.lenses import Lens
from autocalib.model.intrinsics import initial_lens
from autocalib.model.layout import StaticTransforms, complete_config, settings_by_joint
from autocalib.model.parameters import POSE_VALUES, Parameters
from autocalib.model.priors import ORIGIN_VALUES, base_parameters, joint_parameters, mounted_parameters
from autocalib.model.steps import Correction, Fixed, FreePose, GivenPose, JointMotion, Setting, Step
from autocalib.recording.model import CameraInfo
from autocalib.robot.kinematics import Positions, position_of
from autocalib.robot.model import Robot

Path = tuple[Step, ...]


@dataclass(frozen=True, eq=False)
class Mount:
    """Where a sensor or target hangs: on `link`, or with `link` None on something that is free.

    `path` leads from the root to it, and ends with its guess and its `correction`.
    """

    name: str
    link: str | None
    path: Path
    own_steps: Path
    correction: Correction

    def pose(self, values: Array) -> Array:
        """Return T_link_mount for values (P,); for what is free, its pose in the free body."""
        T = np.eye(4)
        for step in self.own_steps:
            T = step.advance(T, Setting(values, np.zeros((1, 0)), {}))
        return T


@dataclass(frozen=True, eq=False)
class Rig:
    """A config bound to its robot. `angle_columns` places joints without encoders in `Values.nuisance`."""

    config: Config
    robot: Robot
    parameters: Parameters
    joint_settings: Mapping[str, JointSettings]
    link_paths: Mapping[str, Path]
    mounts: Mapping[str, Mount]
    lenses: Mapping[str, Lens]
    angle_columns: Mapping[str, int]
    nuisance_size: int

    def path(self, name: str) -> Path:
        """Return the steps from the root to a sensor, a target or, failing those, a link."""
        return self.mounts[name].path if name in self.mounts else self.link_paths[name]

    def lens(self, camera: str, values: Array) -> Lens:
        """Return a camera's lens for values (P,)."""
        guess = self.lenses[camera]
        return guess.with_values(values[self.parameters.columns(camera, guess.family.terms)])

    def origin_correction(self, joint: str, values: Array) -> Array:
        """Return the transform that follows a joint's nominal origin."""
        if f"{joint}.{ORIGIN_VALUES[0]}" not in self.parameters.index:
            return np.eye(4)
        return transform_from_vector(values[self.parameters.columns(joint, ORIGIN_VALUES)])

    def offset(self, joint: str, values: Array) -> float:
        """Return a joint's offset, with what a mimic follower inherits from its driver."""
        place, mimic = self.parameters.index.get(f"{joint}.offset"), self.robot.joints[joint].mimic
        inherited = mimic.multiplier * self.offset(mimic.driver, values) if mimic else 0.0
        return inherited + (0.0 if place is None else float(values[place]))

    def relative_pose(self, values: Array, readings: Positions, a: str, b: str) -> Array:
        """Return T_a_b (..., 4, 4) as the calibrated URDF gives it; a and b are mounts or links."""
        shape = np.broadcast_shapes(*(np.shape(q) for q in readings.values()))
        inputs = {
            name: np.broadcast_to(position_of(joint, readings), shape).ravel() + self.offset(name, values)
            for name, joint in self.robot.joints.items()
            if joint.is_movable
        }
        setting = Setting(values, np.zeros((int(np.prod(shape)), self.nuisance_size)), inputs)
        ends = []
        for name in (a, b):
            ends.append(np.tile(np.eye(4), (len(setting.nuisance), 1, 1)))
            for step in self.path(name):
                ends[-1] = step.advance(ends[-1], setting)
        T_a_b: Array = invert(ends[0]) @ ends[1]
        return T_a_b.reshape(*shape, 4, 4)


def build_rig(
    config: Config,
    robot: Robot,
    camera_info: Mapping[str, CameraInfo] | None = None,
    static_transforms: StaticTransforms | None = None,
) -> Rig:
    """Check every name in the config against the robot, and lay out the unknowns."""
    config = complete_config(config, robot, camera_info or {}, static_transforms or {})
    settings = settings_by_joint(config, robot)
    lenses = {name: initial_lens(config, name, None) for name in config.cameras}
    items = [p for name in config.mounted for p in mounted_parameters(config, name, lenses.get(name))]
    items += [
        p for name, entry in settings.items() for p in joint_parameters(config, robot.joints[name], entry)
    ]
    return _laid_out(config, robot, Parameters([*items, *base_parameters(config)]), settings, lenses)


def with_parameters(rig: Rig, parameters: Parameters) -> Rig:
    """Return a rig with other unknowns, which begin with its own in their order."""
    return _laid_out(rig.config, rig.robot, parameters, rig.joint_settings, rig.lenses)


def _laid_out(
    config: Config,
    robot: Robot,
    parameters: Parameters,
    settings: Mapping[str, JointSettings],
    lenses: Mapping[str, Lens],
) -> Rig:
    link_paths = _link_paths(robot, parameters)
    unread = [name for name, entry in settings.items() if "angle" in entry.estimate]
    hanger = _Hanger(config, robot, parameters, link_paths, nuisance_size=len(unread))
    mounts = {name: hanger.mount(name) for name in config.mounted}
    angle_columns = {name: column for column, name in enumerate(unread)}
    return Rig(
        config, robot, parameters, settings, link_paths, mounts, lenses, angle_columns, hanger.nuisance_size
    )


def _link_paths(robot: Robot, parameters: Parameters) -> dict[str, Path]:
    paths: dict[str, Path] = {robot.root: ()}
    for name, joint in robot.joints.items():
        steps: list[Step] = [Fixed(joint.T_parent_joint)]
        if f"{name}.{ORIGIN_VALUES[0]}" in parameters.index:
            steps.append(Correction(parameters.columns(name, ORIGIN_VALUES), parameters.estimated))
        if joint.is_movable:
            steps += [JointMotion(joint, joint.T_joint_axis), Fixed(joint.T_joint_axis.T)]
        paths[joint.child] = (*paths[joint.parent], *steps)
    return paths


class _Hanger:
    """Hangs sensors and targets on the tree, each after whatever carries it."""

    def __init__(
        self,
        config: Config,
        robot: Robot,
        parameters: Parameters,
        link_paths: Mapping[str, Path],
        nuisance_size: int,
    ) -> None:
        self.config, self.robot, self.parameters, self.link_paths = config, robot, parameters, link_paths
        self.nuisance_size = nuisance_size
        self._hung: dict[str, Mount | None] = {}

    def mount(self, name: str) -> Mount:
        if name not in self._hung:
            self._hung[name] = None
            self._hung[name] = self._hang(name)
        mount = self._hung[name]
        if mount is None:
            raise InputError(
                self.config.path, f"'{name}' is mounted on itself", "Give it a link as its frame."
            )
        return mount

    def _hang(self, name: str) -> Mount:
        item = self.config.mounted[name]
        correction = Correction(self.parameters.columns(name, POSE_VALUES), self.parameters.estimated)
        own: Path = (Fixed(item.T_frame_guess), correction)
        # Landmarks have unknowns of their own, whatever they stand on.
        if item.frame == FREE or name == self.config.landmarks:
            return Mount(name, None, (*self._free_path(name), *own), own, correction)
        if item.frame in self.robot.links:
            return Mount(name, item.frame, (*self.link_paths[item.frame], *own), own, correction)
        carrier = self.mount(item.frame)
        return Mount(name, carrier.link, (*carrier.path, *own), (*carrier.own_steps, *own), correction)

    def _free_path(self, name: str) -> Path:
        config = self.config
        tracker = config.targets[name].given_by if name in config.targets else None
        if tracker is not None:
            return (*self.mount(tracker).path, GivenPose(name))
        # Counting the pose from as near to its counterparts as possible needs the fewest joint readings.
        counterparts = [*config.cameras.values(), *config.trackers.values()]
        frames = [
            item.frame for item in (counterparts if name in config.targets else config.targets.values())
        ]
        anchor = self.robot.common_ancestor(frame for frame in frames if frame in self.robot.links)
        self.nuisance_size += 6
        pose = FreePose(self.nuisance_size - 6)
        # Counted from a sensor, the pose need not follow when that sensor's own is corrected.
        observers = [*config.cameras, *config.trackers] if name in config.targets else []
        fixed = [key for key in observers if self._is_rigid(config.mounted[key].frame, anchor)]
        return (*(self.mount(fixed[0]).path if fixed else self.link_paths[anchor]), pose)

    def _is_rigid(self, frame: str, anchor: str) -> bool:
        return frame in self.robot.links and not any(
            j.is_movable for j in self.robot.joints_between(anchor, frame)[1]
        )
