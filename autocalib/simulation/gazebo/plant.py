"""The Gazebo plant: motors follow their commands, and Gazebo moves the links that hang on them by springs."""

from __future__ import annotations

import functools
from collections import deque

import cv2
import numpy as np

from autocalib.geometry import Array, cross, transform_from_xyz_xyzw
from autocalib.recording.model import Series
from autocalib.simulation.gazebo.installation import find_gazebo
from autocalib.simulation.gazebo.model import PHYSICS_STEP, RELAXATION, body_of, check_fit_for_gazebo
from autocalib.simulation.gazebo.server import Server, Steps
from autocalib.simulation.noise import Noise
from autocalib.simulation.plant import TICK, Exposure, JointStates, SensorReadings
from autocalib.simulation.tour import home, ranges
from autocalib.simulation.truth import draw_truth
from autocalib.simulation.world import TrueRobot

_STEPS_A_SAMPLE = 2
_SETTLING = 1.5  # s in which the robot sags into its first posture
_STILL = 1e-6  # m, or half a rad
_UNMADE = ("gear", "eccentricity", "backlash", "play", "readout_time", "accel_scale", "accel_misalignment")


def draw_gazebo_truth(nominal: TrueRobot, seed: int) -> dict[str, float]:
    """Return the built-in simulator's hidden errors for a seed, but for those that Gazebo cannot make."""
    check_fit_for_gazebo(nominal)
    truth = draw_truth(nominal, seed)
    for name in truth:
        term = name.rpartition(".")[2]
        if term.startswith(_UNMADE):
            truth[name] = nominal.values[name]
    for axis in "xyz":  # all IMUs feel the first one's gravity
        names = [f"{imu}.gravity_{axis}" for imu in nominal.config.imus]
        truth |= {name: truth.get(names[0], nominal.values[name]) for name in names if name in truth}
    return truth


class GazeboPlant:
    """A world in a gzserver of its own, until `close`. Joints and IMUs report at 250 Hz.

    An encoder reads its motor's angle, and the effort is the torque that Gazebo finds in the joint.
    """

    def __init__(self, world: TrueRobot, camera_rate: float, noise: Noise, seed: int) -> None:
        config = world.config
        self.world, self.joints = world, world.robot.actuated
        self.positions, self.velocities = home(world.robot), np.zeros(len(self.joints))
        self._noise, self._rng = noise, np.random.default_rng([seed, 2])
        self._offsets = np.array([world.values[f"{joint}.offset"] for joint in self.joints])
        self._effort_scales = np.array([config.joint_settings(joint).effort_scale for joint in self.joints])
        self._steps, self._steps_a_frame = 0, max(round(1 / camera_rate / PHYSICS_STEP), 1)
        self._imu_rows = {name: np.zeros((0, 7)) for name in config.imus}
        self._last_rates: dict[str, Array] = {}
        self._frames: dict[str, deque[Exposure]] = {name: deque() for name in config.cameras}
        self._drawn: dict[str, tuple[Array, Array]] = {}
        self._image_rng = np.random.default_rng([seed, 3])
        largest = max((int(np.prod(world.lens(name).size)) for name in config.cameras), default=0)
        self._grain = np.rint(self._image_rng.normal(0, noise.grey, 2 * largest)).astype(np.int16)
        self._server = Server(find_gazebo(), world, noise, seed)
        self.close = self._server.close
        share = np.minimum(np.linspace(0, 3, round(_SETTLING / PHYSICS_STEP)), 1)[:, None]
        self._poses = self._server.step(share * (self.positions + self._offsets)).poses[-1]

    def advance(self, commands: Array) -> SensorReadings:
        ticks = round(PHYSICS_STEP / TICK)
        readings = np.clip(commands[ticks - 1 :: ticks], *ranges(self.world.robot, np.inf))
        velocities = np.diff(readings, axis=0, prepend=self.positions[None]) / PHYSICS_STEP
        # Gazebo damps against the parent link; leading the spring makes that a damper against the motor.
        steps = self._server.step(readings + self._offsets + RELAXATION * velocities)
        numbers = self._steps + 1 + np.arange(len(readings))
        self._steps, self._poses = int(numbers[-1]), steps.poses[-1]
        self.positions, self.velocities = readings[-1], velocities[-1]
        t, sampled = numbers * PHYSICS_STEP, numbers % _STEPS_A_SAMPLE == 0
        efforts = steps.torques + self._rng.normal(0, self._noise.effort, steps.torques.shape)
        columns = (t, self._noise.on_readings(readings, self._rng), velocities, efforts / self._effort_scales)
        imus = {name: self._imu(name, t, steps.imus[:, i]) for i, name in enumerate(self._imu_rows)}
        return SensorReadings(
            JointStates(*(c[sampled] for c in columns)), imus, self._due_frames(numbers, steps)
        )

    def link_pose(self, link: str) -> Array:
        """Return T_root_link as Gazebo has it now."""
        body, T_body_link = body_of(self.world.built, link)
        T_root_link: Array = transform_from_xyz_xyzw(self._poses[self._server.model.links.index(body)])
        return T_root_link @ T_body_link

    def _imu(self, imu: str, t: Array, readings: Array) -> Series:
        """Average the steps' readings into samples, and return those whose stamps have come."""
        # Gazebo's readings mix three times: the pose of a step's end, the velocity of its middle, and the
        # acceleration of its start. Left so, they put a fitted latency off. So all are moved to the start.
        rates, forces = readings[:, :3], readings[:, 3:]
        earlier = np.vstack([self._last_rates.get(imu, rates[0]), rates[:-1]])
        self._last_rates[imu] = rates[-1]
        turns = PHYSICS_STEP * (rates - self.world.vector(f"{imu}.gyro_bias_"))
        stamps = t - PHYSICS_STEP - self.world.values[f"{imu}.time_offset"]
        steps = np.column_stack([stamps, (earlier + rates) / 2, forces + cross(turns, forces)])
        samples = steps.reshape(-1, _STEPS_A_SAMPLE, 7).mean(axis=1)
        rows = np.concatenate([self._imu_rows[imu], samples])
        due, self._imu_rows[imu] = rows[rows[:, 0] <= t[-1]], rows[rows[:, 0] > t[-1]]
        return Series(due[:, 0], due[:, 1:])

    def _due_frames(self, numbers: Array, steps: Steps) -> list[Exposure]:
        due = []
        for camera, waiting in self._frames.items():
            for row in np.flatnonzero(numbers % self._steps_a_frame == 0):
                stamp = numbers[row] * PHYSICS_STEP - self.world.values[f"{camera}.time_offset"]
                waiting.append(
                    Exposure(camera, stamp, functools.partial(self._image, camera, steps.poses[row]))
                )
            while waiting and waiting[0].stamp <= self._steps * PHYSICS_STEP:
                due.append(waiting.popleft())
        return due

    def _image(self, camera: str, poses: Array) -> Array:
        """Return a grey image with fresh noise. While nothing moves, Gazebo need not draw it again."""
        if camera not in self._drawn or np.abs(self._drawn[camera][0] - poses).max() > _STILL:
            self._drawn[camera] = poses, cv2.cvtColor(self._server.render(camera, poses), cv2.COLOR_RGB2GRAY)
        grey = self._drawn[camera][1]
        start = self._image_rng.integers(len(self._grain) - grey.size)
        return cv2.add(grey, self._grain[start : start + grey.size].reshape(grey.shape), dtype=cv2.CV_8U)
