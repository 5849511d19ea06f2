"""Robots at work, for the watch: pick-and-place motion, mishaps, and a calibration's true error."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import autocalib
from autocalib.config import Config
from autocalib.config.live import WatchSettings
from autocalib.geometry import Array, invert, transform_from_vector, vector_from_transform
from autocalib.live.watch.baseline import Baseline
from autocalib.live.watch.picking import JointLog, Picker, replay
from autocalib.live.watch.watch import Watch
from autocalib.recording.model import Recording, Series
from autocalib.robot.model import Robot
from autocalib.robot.shapes import read_shapes
from autocalib.share import share_path
from autocalib.simulation.noise import Rates
from autocalib.simulation.occlusion import Occluders
from autocalib.simulation.recordings import ROUGH, Options, simulate_recording
from autocalib.simulation.tour import draw_views, home, ranges
from autocalib.simulation.world import POSE_AXES, TrueRobot
from benchmarks.cases import changed_config

_STATIONS = 6
_SCATTER, _LIFT = 0.08, 0.15  # rad: where in a bin a part lies, and how far the arm backs off


@dataclass(frozen=True)
class Workplace:
    """A robot with its true values, and its calibration from a full run."""

    config: Config
    options: Options
    seed: int
    truth: Mapping[str, float]
    result: autocalib.Result

    @classmethod
    def calibrated(cls, config: Config, seed: int, options: Options, robot: Robot | None = None) -> Workplace:
        recording, truth = simulate_recording(config, seed, options, robot)
        return cls(config, options, seed, truth, autocalib.solve(config, recording))

    def world(self, truth: Mapping[str, float] | None = None) -> TrueRobot:
        return TrueRobot.nominal(self.config, self.result.robot).changed(truth or {})

    def views(self, count: int, per_posture: int, seed: int) -> Array:
        """Return readings (count, per_posture, J) that show the targets."""
        world, rng = self.world(), np.random.default_rng([self.seed, seed])
        return draw_views(world, Occluders(read_shapes(world.robot)), count, per_posture, rng)

    @cached_property
    def _new_views(self) -> Array:
        return np.concatenate(list(self.views(50, 4, 13)))

    def waypoints(self, duration: float, seed: int = 0) -> Array:
        """Return readings (W, J) of pick and place among a few stations, for at least so many s."""
        robot, rng = self.result.robot, np.random.default_rng([self.seed, seed, 11])
        stations = self.views(_STATIONS, 1, 10)[:, 0]
        lifts = _LIFT * np.random.default_rng([self.seed, 12]).normal(size=stations.shape)
        waypoints = []
        for station in rng.integers(len(stations), size=round(duration / 3) + 2):
            is_used = stations[station] != home(robot)
            part = stations[station] + is_used * rng.normal(0, _SCATTER, len(is_used))
            above = part + is_used * lifts[station]
            waypoints += [above, part, part, part, above]  # it dwells to grasp
        return np.clip(waypoints, *ranges(robot))

    def work(self, duration: float, truth: Mapping[str, float], seed: int = 0) -> Recording:
        """Return a recording of that work, with one false detection in a hundred."""
        robot = self.result.robot
        named = [dict(zip(robot.actuated, q, strict=True)) for q in self.waypoints(duration, seed)]
        options = replace(
            self.options,
            timed=True,
            waypoints=named,
            truth=truth,
            left_out=0,
            outlier_share=0.01,
            rates=Rates(1.0, 1.0, 50.0),
        )
        recording, _ = simulate_recording(self.config, 1000 * (seed + 1) + self.seed, options, robot)
        start = min(series.t[0] for series in recording.positions.values())
        streams = {
            stream: series[series.t < start + duration] for stream, series in recording.streams.items()
        }
        return replace(recording, streams=streams)

    def true_error(self, result: autocalib.Result, truth: Mapping[str, float]) -> float:
        """Return the RMS in m by which a result misplaces the targets for the cameras, in 200 new views.

        Across the view it goes by the lens. Both sides use the simulator's kinematics.
        """
        robot = result.robot
        readings = dict(zip(robot.actuated, self._new_views.T, strict=True))
        real = self.world(truth)
        values = {name: found.value for name, found in result.parameters.items() if name in real.values}
        believed = self.world(values)
        still = dict.fromkeys(readings, np.zeros(1))
        poses = [
            world.poses(
                world.angles(readings, world.efforts(readings), still),
                [*self.config.cameras, *self.config.targets],
            )
            for world in (real, believed)
        ]
        squares = []
        for camera in self.config.cameras:
            for target in self.config.targets:
                true, predicted = ((invert(own[camera]) @ own[target])[:, :3, 3] for own in poses)
                seen = real.lens(camera).sees(true)
                rays = believed.lens(camera).unproject(real.lens(camera).project(true[seen]))
                placed = rays * np.linalg.norm(true[seen], axis=1, keepdims=True)
                squares.append(np.sum((placed - predicted[seen]) ** 2, axis=1))
        return float(np.sqrt(np.nanmean(np.concatenate(squares))))


def rough_humanoid(seed: int) -> Workplace:
    """Return the simulated humanoid after a full run of 27 postures. Every other one estimates `auto`."""
    auto = {"joints": {"head_*": {"estimate": "auto"}, "*_arm_*": {"estimate": "auto"}}} if seed % 2 else {}
    config = changed_config(share_path("config", "humanoid.yaml"), imus=None, **auto)
    return Workplace.calibrated(config, seed, replace(ROUGH, postures=27))


def knocked(truth: Mapping[str, float], mount: str, twist: Array) -> dict[str, float]:
    """Return true values with a mount moved by a shift and a turn (6,) in its own frame."""
    names = [f"{mount}.{axis}" for axis in POSE_AXES]
    T = transform_from_vector(np.array([truth.get(name, 0.0) for name in names])) @ transform_from_vector(
        twist
    )
    return {**truth, **dict(zip(names, vector_from_transform(T).tolist(), strict=True))}


def delayed(recording: Recording, delay: float) -> Recording:
    """Return a timed recording as if it had been made `delay` s later."""
    parts = {key: getattr(recording, key) for key in ("positions", "efforts", "streams")}
    return replace(
        recording,
        **{
            key: {name: Series(s.t + delay, s.values) for name, s in part.items()}
            for key, part in parts.items()
        },
    )


class Watching:
    """A watch that is fed from recordings as the node feeds it from topics."""

    def __init__(self, result: autocalib.Result, **settings: float) -> None:
        assert result.belief
        own = WatchSettings.model_validate(settings)
        self.watch, self._joints = Watch(Baseline(result, result.belief), own), JointLog()
        self._picker = Picker(self.watch.baseline, self._joints, own.rate)

    def follow(self, recording: Recording) -> Iterator[float]:
        """Yield after each test the time since the recording's first sighting, in s."""
        first = None
        for stream, stamp, rows in replay(recording, self.watch.baseline, self._joints):
            first = stamp if first is None else first
            self._picker.add(stream, stamp, rows)
            if self.watch.add(self._picker.take()):
                yield stamp - first

    @property
    def named(self) -> list[list[str]]:
        """For each change, the suspects."""
        return [[one.suspect.name for one in change.explanations] for change in self.watch.verdict.changes]
