"""A robot as it really is: where its sensors sit, how its joints err, and what its IMUs feel."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from autocalib.config import Config
from autocalib.config.section import FREE
from autocalib.errors import InputError, suggest
from autocalib.geometry import Array, rotate, transform_from_vector, vector_from_rotation
from autocalib.lenses import Lens
from autocalib.model.intrinsics import initial_lens
from autocalib.robot.kinematics import gravity_efforts, link_poses, position_of
from autocalib.robot.model import Robot

POSE_AXES = ("dx", "dy", "dz", "rx", "ry", "rz")
ANGLE_TERMS = (
    "offset", "compliance", "gear", "eccentricity_sin", "eccentricity_cos", "backlash", "play",
    "second_harmonic_sin", "second_harmonic_cos",
)  # fmt: skip
ORIGIN_TERMS = tuple(f"origin_{axis}" for axis in POSE_AXES)
MISALIGNMENTS = ("xy", "xz", "yz")

ByName = Mapping[str, Array]


def nominal_values(config: Config, robot: Robot) -> dict[str, float]:
    """Return every parameter of a robot that is just as its config and URDF say."""
    terms: dict[str, dict[str, float]] = {name: dict.fromkeys(POSE_AXES, 0.0) for name in config.mounted}
    for name, sensor in config.sensors.items():
        terms[name]["time_offset"] = sensor.time_offset
    for name in config.targets:
        terms[name]["scale"] = 1.0
    for name, camera in config.cameras.items():
        terms[name] |= initial_lens(config, name, None).terms | {"readout_time": camera.readout_time}
    for name, imu in config.imus.items():
        for i, axis in enumerate("xyz"):
            terms[name] |= {
                f"gyro_bias_{axis}": 0.0,
                f"gravity_{axis}": config.gravity[i],
                f"accel_bias_{axis}": imu.accel_bias[i],
                f"accel_scale_{axis}": imu.accel_scale,
                f"accel_misalignment_{MISALIGNMENTS[i]}": 0.0,
            }
    if base := config.base:
        sizes = {"left_radius": base.radius, "right_radius": base.radius, "track": base.track}
        terms["base"] = terms.get("base", {}) | sizes
    values = {f"{name}.{term}": value for name, own in terms.items() for term, value in own.items()}
    for joint in robot.joints.values():
        own_terms = (*ANGLE_TERMS, *ORIGIN_TERMS) if joint.is_movable else ORIGIN_TERMS
        values |= {f"{joint.name}.{term}": 0.0 for term in own_terms}
    return values


@dataclass(frozen=True, eq=False)
class TrueRobot:
    """The `config` and `robot` that everyone knows, and the true `values` of all parameters."""

    config: Config
    robot: Robot
    values: Mapping[str, float]

    @classmethod
    def nominal(cls, config: Config, robot: Robot) -> TrueRobot:
        """Return a world without errors."""
        world = cls(config, robot, nominal_values(config, robot))
        for name in config.mounted:
            world.mount(name)
        return world

    def changed(self, values: Mapping[str, float]) -> TrueRobot:
        """Return this world with some parameters set to other values."""
        for name in sorted(values.keys() - self.values.keys()):
            raise InputError(self.config.path, f"there is no parameter '{name}'", suggest(name, self.values))
        return replace(self, values={**self.values, **values})

    def vector(self, prefix: str, suffixes: Iterable[str] = "xyz") -> Array:
        """Return the values whose names are `prefix` and each of the `suffixes`."""
        return np.array([self.values[prefix + suffix] for suffix in suffixes])

    def lens(self, camera: str) -> Lens:
        """Return a camera's true lens."""
        guess = initial_lens(self.config, camera, None)
        return replace(guess, values=self.vector(f"{camera}.", guess.family.terms))

    def mount(self, name: str) -> tuple[str, Array]:
        """Return what carries a sensor or target, a link or a free mount, and T_carrier_mount."""
        if name not in self._mounts:
            self._mounts[name] = self._follow_frames(name)
        return self._mounts[name]

    @cached_property
    def _mounts(self) -> dict[str, tuple[str, Array]]:
        return {}

    def _follow_frames(self, name: str) -> tuple[str, Array]:
        mounted = self.config.mounted
        T = np.eye(4)
        for _ in mounted:
            item = mounted[name]
            if item.frame == FREE:
                return name, T
            T = item.T_frame_guess @ transform_from_vector(self.vector(f"{name}.", POSE_AXES)) @ T
            if item.frame not in mounted.keys() - {name}:
                if item.frame not in self.robot.links:
                    problem = f"'{name}' is on the unknown frame '{item.frame}'"
                    raise InputError(self.config.path, problem, suggest(item.frame, self.robot.links))
                return item.frame, T
            name = item.frame
        raise InputError(self.config.path, f"the frame of '{name}' leads back to it", "Put it on a link.")

    @cached_property
    def built(self) -> Robot:
        """The robot with its joints' true origins."""
        joints = dict(self.robot.joints)
        for name, joint in self.robot.joints.items():
            error = self.vector(f"{name}.", ORIGIN_TERMS)
            if error.any():
                T_parent_joint = joint.T_parent_joint @ transform_from_vector(error)
                joints[name] = replace(joint, T_parent_joint=T_parent_joint)
        return replace(self.robot, joints=joints)

    def efforts(self, readings: ByName) -> dict[str, Array]:
        """Return what each joint exerts on its child against gravity, in N·m or N."""
        return gravity_efforts(self.robot, readings, self.config.gravity)

    def angles(self, readings: ByName, efforts: ByName, directions: ByName) -> dict[str, Array]:
        """Return the true positions of the actuated joints in `readings`, and of their mimic followers.

        `directions` is the sign of each reading's last change.
        """
        errors = {
            name: self._error(name, reading, efforts[name], directions[name])
            for name, reading in readings.items()
        }
        angles = {name: readings[name] + error for name, error in errors.items()}
        for name, joint in self.robot.joints.items():
            if joint.mimic is not None and joint.mimic.driver in readings:
                driver, gain = joint.mimic.driver, joint.mimic.multiplier
                reading = np.asarray(position_of(joint, readings))
                own = self._error(name, reading, efforts[name], np.sign(gain) * directions[driver])
                angles[name] = reading + gain * errors[driver] + own
        return angles

    def _error(self, joint: str, reading: Array, effort: Array, direction: Array) -> Array:
        offset, compliance, gear, sine, cosine, backlash, play, sine_2, cosine_2 = self.vector(
            f"{joint}.", ANGLE_TERMS
        )
        # The link yields to its load, which is minus the effort, and trails behind its motor.
        error: Array = offset + gear * reading - compliance * effort
        if sine or cosine:
            error = error + sine * np.sin(reading) + cosine * np.cos(reading)
        if sine_2 or cosine_2:
            error = error + sine_2 * np.sin(2 * reading) + cosine_2 * np.cos(2 * reading)
        if backlash or play:
            error = error - (backlash * direction + play * np.sign(effort)) / 2
        return error

    def poses(self, angles: ByName, mounts: Iterable[str], free: ByName | None = None) -> dict[str, Array]:
        """Return T_root_mount (..., 4, 4) at true `angles` (...); `free` gives it for the free mounts."""
        carriers = {name: self.mount(name) for name in mounts}
        free = free or {}
        links = {link for link, _ in carriers.values() if link not in free}
        placed = {**link_poses(self.built, angles, links), **free}
        return {name: placed[link] @ T for name, (link, T) in carriers.items()}

    def gravity(self, imu: str, angles: ByName, free: ByName | None = None) -> Array:
        """Return gravity (..., 3) in the root link, in m/s²."""
        gravity, level = self.vector(f"{imu}.gravity_"), self.config.imus[imu].level
        if level is None:
            return gravity
        return rotate(self.poses(angles, [level], free)[level][..., :3, :3], gravity)

    def imu_output(self, imu: str, rates: Array, specific_forces: Array) -> Array:
        """Return the noiseless wx, wy, wz, ax, ay, az (N, 6) for what the IMU feels in its own frame."""
        misalignment = np.eye(3)
        misalignment[np.triu_indices(3, 1)] = self.vector(f"{imu}.accel_misalignment_", MISALIGNMENTS)
        forces = self.vector(f"{imu}.accel_scale_") * (specific_forces @ misalignment.T)
        return np.hstack(
            [rates + self.vector(f"{imu}.gyro_bias_"), forces + self.vector(f"{imu}.accel_bias_")]
        )


def imu_instants(t: Array, period: float) -> Array:
    """Return the 2N + 3 times, half a period apart, that `felt_motion` needs for evenly spaced `t` (N,)."""
    instants: Array = t[0] + period / 2 * np.arange(-2, 2 * len(t) + 1)
    return instants


def felt_motion(T_root_imu: Array, gravity: Array, period: float) -> tuple[Array, Array]:
    """Return angular rates and specific forces (N, 3) in the IMU's frame, from poses at `imu_instants`.

    Each is a mean about its sample's time, as a real IMU's filter gives, so a jolt is never missed.
    """
    R_root_imu, position = T_root_imu[:, :3, :3], T_root_imu[::2, :3, 3]
    R_imu_root = R_root_imu.transpose(0, 2, 1)
    rates = vector_from_rotation(R_imu_root[1:-2:2] @ R_root_imu[3::2]) / period
    acceleration = np.diff(position, 2, axis=0) / period**2
    gravity = np.broadcast_to(gravity, (len(T_root_imu), 3))[2:-1:2]
    return rates, rotate(R_imu_root[2:-1:2], acceleration - gravity)
