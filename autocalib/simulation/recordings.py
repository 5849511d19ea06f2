"""Simulated recordings made directly, without images or ROS: fast enough for Monte Carlo."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from autocalib.config import Config
from autocalib.config.section import FREE
from autocalib.errors import InputError
from autocalib.geometry import (
    Array,
    apply,
    invert,
    rotate,
    rotation_from_rpy,
    transform,
    transform_from_vector,
    xyz_xyzw_from_transform,
)
from autocalib.recording.model import Recording, Series, Stream
from autocalib.robot.description import robot_for
from autocalib.robot.kinematics import position_of
from autocalib.robot.model import Robot
from autocalib.robot.shapes import read_shapes
from autocalib.simulation.noise import Noise, Rates
from autocalib.simulation.occlusion import Occluders
from autocalib.simulation.sight import look, target_points
from autocalib.simulation.tour import WaypointMotion, draw_imu_run, draw_views, home
from autocalib.simulation.truth import ErrorSizes, draw_left_out, draw_truth
from autocalib.simulation.world import TrueRobot, felt_motion, imu_instants

_EPOCH = 1000.0  # s; the stamp at which a timed recording's motion starts
_REST = 0.5  # s of standing still at both ends
_MAX_SLANT = 1.13  # rad; what a detector copes with


@dataclass(frozen=True)
class Options:
    """What a simulated recording is like. Speeds and the IMU run come from the config's `motion`."""

    timed: bool = True
    """Streams of a moving robot, or else one sample at rest for each view."""
    postures: int = 12
    views: int = 4
    """Places in the image to which the target is brought at each posture."""
    waypoints: Sequence[Mapping[str, float]] = ()
    """Joint readings to visit instead of drawn postures. Joints left out stay at home."""
    motion_seed: int | None = None
    """Draws the postures, so that many seeds can share them. Default: the recording's seed."""
    rates: Rates = field(default_factory=lambda: Rates(5.0, 100.0, 100.0))
    """Trackers run at the cameras' rate."""
    noise: Noise = field(default_factory=Noise)
    pixel_noise: float = 0.1
    """σ of a pixel coordinate, in px."""
    outlier_share: float = 0.0
    """The share of pixels that are 5 to 50 px off."""
    point_noise: float = 0.0002
    """σ of a tracker's coordinates, in m; five times that, in rad, for its rotations."""
    repeatability: float = 0.0
    """σ of a joint error that is new after each of its moves, and that no model explains, in rad."""
    angle_error: float = 0.05
    """σ of the readings of joints whose `angle` is estimated, in rad."""
    errors: ErrorSizes = field(default_factory=ErrorSizes)
    truth: Mapping[str, float] = field(default_factory=dict)
    """True values by parameter name, estimated or not, in place of drawn ones."""
    points: Mapping[str, Array] = field(default_factory=dict)
    """A board's points (P, 3) by target, in place of its own."""
    left_out: float = 0.0
    """The size of the joint terms that the config does not list, as a share of those in `errors`."""


ROUGH = Options(pixel_noise=0.2, repeatability=1e-3, left_out=0.5)
"""As rough as a real robot."""


def simulate_recording(
    config: Config, seed: int = 0, options: Options | None = None, robot: Robot | None = None
) -> tuple[Recording, dict[str, float]]:
    """Return a recording of the config's robot with hidden errors, and their true values by name."""
    options = options or Options()
    nominal = TrueRobot.nominal(config, robot or robot_for(config))
    truth = draw_truth(nominal, seed, options.errors)
    truth |= draw_left_out(nominal, seed, options.left_out, options.errors) | dict(options.truth)
    occluders = Occluders(read_shapes(nominal.robot))
    motion_rng = np.random.default_rng([seed if options.motion_seed is None else options.motion_seed, 1])
    tour = _make_tour(nominal, occluders, options, motion_rng)
    run = _Run(nominal.changed(truth), occluders, tour, options, np.random.default_rng([seed, 2]))
    return run.record(), truth


def _make_tour(
    world: TrueRobot, occluders: Occluders, options: Options, rng: np.random.Generator
) -> WaypointMotion:
    robot, motion = world.robot, world.config.motion
    if options.waypoints:
        joints = [robot.joints[name] for name in robot.actuated]
        waypoints = np.array([[position_of(j, given) for j in joints] for given in options.waypoints], float)
        speeds = np.full(len(waypoints), motion.speed)
    else:
        views = draw_views(world, occluders, options.postures, options.views, rng)
        waypoints = np.concatenate(list(views))
        # Nothing can collide here, so travel is brisk. Like the sweeps, it keeps its speed on average.
        speeds = 2 * np.tile([motion.speed] + [motion.sweep_speed] * (options.views - 1), len(views))
    if options.timed:
        swings = draw_imu_run(world, home(robot), rng)
        waypoints = np.concatenate([waypoints, swings])
        speeds = np.concatenate([speeds, np.full(len(swings), motion.imu_speed)])
    return WaypointMotion.through(robot.actuated, waypoints, speeds)


class _Run:
    """One robot on one tour, and what its sensors report."""

    def __init__(
        self,
        world: TrueRobot,
        occluders: Occluders,
        tour: WaypointMotion,
        options: Options,
        rng: np.random.Generator,
    ) -> None:
        self.world, self.occluders, self.tour, self.options, self.rng = world, occluders, tour, options, rng
        self.joint_times = self._times(options.rates.joints, -_REST)
        self.readings, _ = tour.at(self.joint_times)
        self.efforts = {
            name: np.broadcast_to(effort, self.joint_times.shape)
            for name, effort in world.efforts(self.readings).items()
        }
        self.wander = {name: self._wander(q) for name, q in tour.at(tour.times)[0].items()}
        self.free = self._hold_free_targets()

    def record(self) -> Recording:
        config, options, rng = self.world.config, self.options, self.rng
        stamps = self._stamps(self.joint_times)
        positions, efforts = {}, {}
        for name, reading in self.readings.items():
            settings = config.joint_settings(name)
            guess = rng.normal(0, options.angle_error, len(stamps)) if "angle" in settings.estimate else 0.0
            positions[name] = Series(stamps, options.noise.on_readings(reading + guess, rng))
            effort = self.efforts[name] + rng.normal(0, options.noise.effort, len(stamps))
            efforts[name] = Series(stamps, effort / settings.effort_scale)
        streams = {Stream("imu", imu): self._imu(imu) for imu in config.imus}
        for camera in config.cameras:
            streams |= self._pixels(camera)
        for tracker in config.trackers:
            streams |= self._tracked(tracker)
        samples = None if options.timed else tuple(str(k) for k in range(len(stamps)))
        streams = {stream: series for stream, series in streams.items() if len(series)}
        return Recording(
            Path("simulation"), samples, positions, efforts, streams, robot_description=self.world.robot.urdf
        )

    def _wander(self, readings: Array) -> Array:
        """Return a joint's error at each waypoint: it stays as it is until the joint moves."""
        stands = np.cumsum(np.abs(np.diff(readings, prepend=readings[0])) > 1e-9)
        return self.rng.normal(0, self.options.repeatability, len(readings))[stands]

    def _times(self, rate: float, start: float) -> Array:
        if not self.options.timed:
            return self.tour.times
        return np.arange(start, self.tour.times[-1] - start, 1 / rate)

    def _stamps(self, t: Array) -> Array:
        return _EPOCH + t if self.options.timed else np.arange(len(t))

    def _clock(self, sensor: str, rate: float) -> tuple[Array, Array]:
        """The true times of a sensor's samples, and their stamps."""
        t = self._times(rate, -_REST * self.rng.uniform(0.2, 0.6))
        if not self.options.timed:
            return t, self._stamps(t)
        late = t - self.world.values[f"{sensor}.time_offset"]
        return t, self._stamps(self.options.noise.on_stamps(late, 1 / rate, self.rng))

    def _angles(self, t: Array) -> dict[str, Array]:
        readings, directions = self.tour.at(t)
        efforts = {name: np.interp(t, self.joint_times, effort) for name, effort in self.efforts.items()}
        angles = self.world.angles(readings, efforts, directions)
        for name, wander in self.wander.items() if self.options.repeatability else ():
            angles[name] = angles[name] + np.interp(t, self.tour.times, wander)
        return angles

    def _points(self, target: str) -> Array:
        return self.options.points.get(target, target_points(self.world.config.targets[target]))

    def _hold_free_targets(self) -> dict[str, Array]:
        """Hold each free target before the first camera, anew in each sample."""
        config, rng, count = self.world.config, self.rng, len(self.tour.times)
        names = [name for name, item in config.mounted.items() if item.frame == FREE]
        if not names:
            return {}
        if self.options.timed or not config.cameras or not set(names) <= config.targets.keys():
            problem = "'frame: free' is simulated only for targets that stand still before a camera"
            raise InputError(config.path, problem, "Put the others on links, and ask for samples at rest.")
        camera = next(iter(config.cameras))
        lens = self.world.lens(camera)
        T_root_camera = self.world.poses(self._angles(self.tour.times), [camera])[camera]
        held = {}
        for name in names:
            points = self._points(name) if len(self._points(name)) > 1 else np.array([[-0.1] * 3, [0.1] * 3])
            distance = (
                np.ptp(points, axis=0).max() * lens.K[0, 0] / lens.size[0] * rng.uniform(2, 4, (count, 1))
            )
            centre = distance * lens.unproject(rng.uniform(0.2, 0.8, (count, 2)) * lens.size)
            R = rotation_from_rpy(rng.uniform(-0.6, 0.6, (count, 3)) + np.array([np.pi, 0, 0]))
            held[name] = T_root_camera @ transform(R, centre - rotate(R, points.mean(axis=0)))
        return held

    def _imu(self, imu: str) -> Series:
        world, period = self.world, 1 / self.options.rates.imu
        t, stamps = self._clock(imu, self.options.rates.imu)
        instants = imu_instants(t, period) if self.options.timed else t
        angles = self._angles(instants)
        T_root_imu = np.broadcast_to(world.poses(angles, [imu], self.free)[imu], (len(instants), 4, 4))
        gravity = world.gravity(imu, angles, self.free)
        if self.options.timed:
            rates, forces = felt_motion(T_root_imu, gravity, period)
        else:
            rates, forces = np.zeros((len(t), 3)), rotate(invert(T_root_imu)[:, :3, :3], -gravity)
        return Series(stamps, self.options.noise.on_imu(world.imu_output(imu, rates, forces), t, self.rng))

    def _pixels(self, camera: str) -> dict[Stream, Series]:
        world, options, rng = self.world, self.options, self.rng
        t, stamps = self._clock(camera, options.rates.camera)
        angles, streams = self._angles(t), {}
        for name, target in world.config.targets.items():
            points = self._points(name)
            if not len(points):
                continue
            printed = world.values[f"{name}.scale"] * points
            pixels, seen = look(world, self.occluders, angles, camera, name, printed, _MAX_SLANT, self.free)
            frame, point = np.nonzero(np.broadcast_to(seen, (len(t), len(points))))
            pixels = np.broadcast_to(pixels, (len(t), len(points), 2))[frame, point]
            if options.timed and world.values[f"{camera}.readout_time"]:
                pixels = self._roll_shutter(camera, name, t[frame], printed[point], pixels)
            pixels += rng.normal(0, options.pixel_noise, pixels.shape)
            bearing = rng.uniform(0, 2 * np.pi, len(frame))
            jump = rng.uniform(5, 50, len(frame)) * (rng.random(len(frame)) < options.outlier_share)
            pixels += jump[:, None] * np.column_stack([np.cos(bearing), np.sin(bearing)])
            on_board = np.full((len(frame), 3), np.nan) if target.is_point else points[point]
            streams[Stream("pixels", camera, name)] = Series(stamps[frame], np.hstack([pixels, on_board]))
        return streams

    def _roll_shutter(self, camera: str, target: str, t: Array, points: Array, pixels: Array) -> Array:
        """Move each point to where it is when its own row is read."""
        lens, readout = self.world.lens(camera), self.world.values[f"{camera}.readout_time"]
        for _ in range(3):
            row_times = t + readout * (pixels[:, 1] - (lens.size[1] - 1) / 2) / lens.size[1]
            poses = self.world.poses(self._angles(row_times), [camera, target])
            pixels = lens.project(apply(invert(poses[camera]) @ poses[target], points))
        return pixels

    def _tracked(self, tracker: str) -> dict[Stream, Series]:
        config = self.world.config
        t, stamps = self._clock(tracker, self.options.rates.camera)
        poses = self.world.poses(self._angles(t), [tracker, *config.targets], self.free)
        streams = {}
        for name in config.trackers[tracker].topics or config.targets:
            error = self.rng.normal(0, self.options.point_noise, (len(t), 6)) * np.repeat([1, 5], 3)
            T_tracker_target = invert(poses[tracker]) @ poses[name] @ transform_from_vector(error)
            if config.targets[name].is_point:
                streams[Stream("points", tracker, name)] = Series(stamps, T_tracker_target[:, :3, 3])
            elif config.targets[name].type == "body":
                streams[Stream("poses", tracker, name)] = Series(
                    stamps, xyz_xyzw_from_transform(T_tracker_target)
                )
        return streams
