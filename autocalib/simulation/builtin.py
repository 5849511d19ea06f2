"""The built-in plant: stiff position servos, links that sag under their static load, and late sensors."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from autocalib.errors import InputError, suggest
from autocalib.geometry import Array, transform_from_vector, vector_from_transform
from autocalib.recording.model import Series
from autocalib.simulation.noise import Noise, Rates, Wander
from autocalib.simulation.plant import TICK, Exposure, JointStates, SensorReadings
from autocalib.simulation.rendering import Scenery, SimulatedCamera
from autocalib.simulation.tour import home, ranges
from autocalib.simulation.world import POSE_AXES, TrueRobot, felt_motion, imu_instants

_SERVO = np.hanning(23)[1:-1] / np.hanning(23).sum()  # its impulse response by tick: a lag of 10 ms
_STICKS_AFTER = 0.1  # rad
_KNOCK = np.array([0.002, 0, 0, 0.012, 0.016, 0])  # m and rad, in the camera's frame


class BuiltinPlant:
    """A world in motion. Set `shows_targets` or `sticks` for a fault."""

    def __init__(self, world: TrueRobot, rates: Rates, noise: Noise, seed: int) -> None:
        self.world, self.joints = world, world.robot.actuated
        self.positions, self.velocities = home(world.robot), np.zeros(len(self.joints))
        self.shows_targets, self.sticks = True, False
        self._rates, self._noise = rates, noise
        self._rng, image_rng = np.random.default_rng([seed, 2]), np.random.default_rng([seed, 3])
        for name in (*world.config.cameras, *world.config.imus):
            if world.mount(name)[0] not in world.robot.links:
                raise InputError(
                    world.config.path, f"'{name}' is free, so it cannot be simulated", "Put it on a link."
                )
        scene = Scenery(world)
        self._cameras = {
            n: SimulatedCamera(world, n, scene, noise.grey, image_rng, noise.shimmer)
            for n in world.config.cameras
        }
        self._effort_scales = np.array(
            [world.config.joint_settings(name).effort_scale for name in self.joints]
        )
        turning = np.array([not world.robot.joints[name].is_prismatic for name in self.joints])
        self._wander = Wander(noise.wander * np.where(turning, 1, 0.3), np.random.default_rng([seed, 5]))
        self._end_stops = ranges(world.robot, np.inf)
        self._ticks = 0
        self._sent: dict[str, int] = {}
        self._commands = np.tile(self.positions, (len(_SERVO) - 1, 1))
        self._directions = np.zeros(len(self.joints))
        self._free_at, self._stuck = self.positions, -1
        # Late sensors look back in time: keep readings, velocities, efforts and true angles for each tick.
        self._movable = [name for name, joint in world.robot.joints.items() if joint.is_movable]
        delays = [self._delay(name) for name in world.config.sensors]
        self._kept = round((0.5 + 2 * max(delays, default=0)) / TICK)
        self._history = np.repeat(self._states(self.positions[None]), self._kept, axis=0)

    def advance(self, commands: Array) -> SensorReadings:
        readings = self._servo(commands)
        if (readings == self.positions).all() and not self.velocities.any():
            states = np.repeat(self._history[-1:], len(readings), axis=0)
        else:
            states = self._states(readings)
        self._history = np.concatenate([self._history[-self._kept :], states])
        self._ticks += len(commands)
        imus = {name: self._imu(name) for name in self.world.config.imus}
        return SensorReadings(
            self._joint_states(), imus, [f for name in self._cameras for f in self._frames(name)]
        )

    def knock(self, camera: str) -> dict[str, float]:
        """Turn a camera by 20 mrad and shift it by 2 mm; return the true values that changed."""
        if camera not in self._cameras:
            raise InputError("knock", f"there is no camera '{camera}'", suggest(camera, self._cameras))
        T = transform_from_vector(self.world.vector(f"{camera}.", POSE_AXES)) @ transform_from_vector(_KNOCK)
        moved = {f"{camera}.{a}": float(v) for a, v in zip(POSE_AXES, vector_from_transform(T), strict=True)}
        self.world = self.world.changed(moved)
        return moved

    def _servo(self, commands: Array) -> Array:
        recent = np.concatenate([self._commands, np.clip(commands, *self._end_stops)])
        self._commands = recent[len(commands) :]
        # Filtering the change, not the position, brings a joint to rest exactly on its command.
        readings: Array = recent[-1] + sliding_window_view(recent - recent[-1], len(_SERVO), axis=0) @ _SERVO
        travel = np.abs(self.positions - self._free_at)
        if not self.sticks:
            self._free_at, self._stuck = self.positions, -1
        elif self._stuck < 0 and travel.max(initial=0) > _STICKS_AFTER:
            self._stuck = int(travel.argmax())
        if self._stuck >= 0:
            readings[:, self._stuck] = self.positions[self._stuck]
        return readings

    def _states(self, readings: Array) -> Array:
        """Move on through `readings` (N, J), and return the history's rows for them."""
        velocities = np.diff(readings, axis=0, prepend=self.positions[None]) / TICK
        signs = np.vstack([self._directions, np.sign(velocities) * (np.abs(velocities) > 1e-9)])
        last_move = np.maximum.accumulate(np.arange(len(signs))[:, None] * (signs != 0))
        directions = np.take_along_axis(signs, last_move, axis=0)[1:]
        self.positions, self.velocities, self._directions = readings[-1], velocities[-1], directions[-1]
        named = dict(zip(self.joints, readings.T, strict=True))
        efforts = self.world.efforts(named)
        angles = self.world.angles(named, efforts, dict(zip(self.joints, directions.T, strict=True)))
        if self._noise.wander:
            for name, error in zip(self.joints, self._wander.after(velocities * TICK).T, strict=True):
                angles[name] = angles[name] + error
        columns = [*(efforts[name] for name in self.joints), *(angles[name] for name in self._movable)]
        return np.column_stack([readings, velocities, *columns])

    def _recall(self, t: Array) -> Array:
        """Return the history's rows at times `t`; cubic, since an IMU differentiates them twice."""
        place = np.round(len(self._history) - 1 - self._ticks + t / TICK, 6)
        first = np.clip(np.floor(place).astype(int) - 1, 0, len(self._history) - 4)
        s = (place - first)[:, None]
        a, b, c, d = (self._history[first + k] for k in range(4))
        rows: Array = a + s * (b - a + (s - 1) / 2 * (c - b - (b - a) + (s - 2) / 3 * (d - a - 3 * (c - b))))
        return rows

    def _angles(self, t: Array) -> dict[str, Array]:
        return dict(zip(self._movable, self._recall(t)[:, 3 * len(self.joints) :].T, strict=True))

    def _delay(self, sensor: str) -> float:
        """How long after its true time a sample is sent: once it is complete, and not before its stamp."""
        values = self.world.values
        is_camera = sensor in self._cameras
        complete = abs(values[f"{sensor}.readout_time"]) if is_camera else 1 / self._rates.imu
        return max(complete, -values[f"{sensor}.time_offset"] + 4 * self._noise.jitter)

    def _due(self, source: str, rate: float, delay: float) -> Array:
        """Return the true times of the samples that a source has yet to send."""
        first = self._sent.get(source, 0)
        self._sent[source] = max(first, math.floor((self._ticks * TICK - delay) * rate + 1e-6))
        return np.arange(first + 1, self._sent[source] + 1) / rate

    def _stamps(self, sensor: str, t: Array, rate: float) -> Array:
        return self._noise.on_stamps(t - self.world.values[f"{sensor}.time_offset"], 1 / rate, self._rng)

    def _joint_states(self) -> JointStates:
        t = self._due("", self._rates.joints, 0.0)
        positions, velocities, efforts = np.split(self._recall(t)[:, : 3 * len(self.joints)], 3, axis=1)
        efforts = (efforts + self._rng.normal(0, self._noise.effort, efforts.shape)) / self._effort_scales
        return JointStates(t, self._noise.on_readings(positions, self._rng), velocities, efforts)

    def _imu(self, imu: str) -> Series:
        world, rate = self.world, self._rates.imu
        t = self._due(imu, rate, self._delay(imu))
        if not len(t):
            return Series(t, np.zeros((0, 6)))
        instants = imu_instants(t, 1 / rate)
        angles = self._angles(instants)
        T_root_imu = np.broadcast_to(world.poses(angles, [imu])[imu], (len(instants), 4, 4))
        output = world.imu_output(imu, *felt_motion(T_root_imu, world.gravity(imu, angles), 1 / rate))
        return Series(self._stamps(imu, t, rate), self._noise.on_imu(output, t, self._rng))

    def _frames(self, camera: str) -> list[Exposure]:
        t = self._due(camera, self._rates.camera, self._delay(camera))
        rows = self.world.values[f"{camera}.readout_time"] * np.array([-0.5, 0, 0.5])
        draw = functools.partial(self._cameras[camera].image, self.world, targets=self.shows_targets)
        return [
            Exposure(camera, float(stamp), functools.partial(draw, self._angles(exposed + rows)))
            for exposed, stamp in zip(t, self._stamps(camera, t, self._rates.camera), strict=True)
        ]
