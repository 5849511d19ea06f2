"""Simulated recordings of the NAO, the gimbal and the wheeled base, made without images or ROS."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from autocalib.config import Config
from autocalib.detection.boards.patterns import points as pattern_points
from autocalib.geometry import Array, apply, invert, rotation_from_rpy, transform, xyz_xyzw_from_transform
from autocalib.planning.paths.base_pattern import pattern
from autocalib.recording.model import Recording, Series, Stream
from autocalib.recording.scans import Scan, motions_of
from autocalib.robot.description import robot_for
from autocalib.share import share_path
from autocalib.simulation import wheeled
from autocalib.simulation.noise import Noise
from autocalib.simulation.recordings import Options, simulate_recording
from autocalib.simulation.truth import ErrorSizes, draw_truth
from autocalib.simulation.world import TrueRobot
from benchmarks.cases import changed_config

Truth = dict[str, float]
TEN_DEGREES = float(np.radians(10))
FAR_OFF = ErrorSizes(
    position=0.03, rotation=TEN_DEGREES, offset=TEN_DEGREES, origin_position=0.03, origin_rotation=TEN_DEGREES
)


def shipped_config(name: str, **changes: Any) -> Config:
    """Return one of the shipped configs with some of its keys changed."""
    return changed_config(share_path("config", f"{name}.yaml"), **changes)


def nao(config: Config, seed: int, stances: int = 24, **options: Any) -> tuple[Recording, Truth]:
    """Stances with 3 head postures each, read in steps of 0.1°."""
    noise = Noise(joint_step=float(np.radians(0.1)))
    return simulate_recording(config, seed, Options(False, stances, 3, noise=noise, **options))


def gimbal_world(config: Config, seed: int) -> TrueRobot:
    """Return a gimbal whose kinematic terms are off by a σ of 3 cm and 10°."""
    nominal = TrueRobot.nominal(config, robot_for(config))
    # Without encoders, these two only say from where the angles count.
    zeros = (
        {"gimbal.rx": 0.0, "pan.origin_rz": 0.0} if "angle" in config.joint_settings("pan").estimate else {}
    )
    return nominal.changed(draw_truth(nominal, seed, FAR_OFF) | zeros)


def gimbal(
    world: TrueRobot, count: int, seed: int, angle_error: float | None = TEN_DEGREES, noise: float = 0.4
) -> tuple[Recording, dict[str, Array]]:
    """Return `count` views of a board that both cameras see whole, and the true readings.

    The recorded ones are up to `angle_error` off, or with None absent. A free board is held anew each time.
    """
    rng, config, drawn = np.random.default_rng([seed, count]), world.config, 40 * count + 500
    readings = {"pan": rng.uniform(-0.8, 0.8, drawn), "tilt": rng.uniform(-0.6, 0.6, drawn)}
    still = dict.fromkeys(readings, np.zeros(drawn))
    R = rotation_from_rpy(rng.uniform(-0.5, 0.5, (drawn, 3)) + np.array([np.pi / 2, 0, -np.pi / 2]))
    held = {"board": transform(R, rng.uniform((0.5, -0.3, -0.2), (1.0, 0.3, 0.3), (drawn, 3)))}
    poses = world.poses(world.angles(readings, still, still), [*config.cameras, "board"], held)
    points = pattern_points(config.targets["board"])
    T_root_board = np.broadcast_to(poses["board"], (drawn, 4, 4))
    seen = {name: apply((invert(poses[name]) @ T_root_board)[:, None], points) for name in config.cameras}
    is_whole = np.all([world.lens(name).sees(own).all(axis=1) for name, own in seen.items()], axis=0)
    views, t, streams = np.flatnonzero(is_whole)[:count], np.arange(float(count)), {}
    for name, own in seen.items():
        pixels = world.lens(name).project(own[views]).reshape(-1, 2)
        rows = np.hstack([pixels + rng.normal(0, noise, pixels.shape), np.tile(points, (count, 1))])
        streams[Stream("pixels", name, "board")] = Series(np.repeat(t, len(points)), rows)
    readings = {name: own[views] for name, own in readings.items()}
    positions = {
        name: Series(t, own + angle_error * rng.uniform(-1, 1, count))
        for name, own in readings.items()
        if angle_error is not None
    }
    return Recording(Path("simulation"), tuple(map(str, range(count))), positions, {}, streams), readings


def base(
    config: Config, seed: int, truth: Truth | None = None, *, scans: bool = False
) -> tuple[Recording, Truth]:
    """Drive the pattern. The laser's motions come from matching `scans`, or else are true but for noise."""
    assert config.base is not None
    nominal, rng = TrueRobot.nominal(config, robot_for(config)), np.random.default_rng([seed, 5])
    truth = draw_truth(nominal, seed) | (truth or {})
    world = nominal.changed(truth)
    floor, rest = wheeled.Floor(world, wheeled.FloorNoise(), rng), np.zeros((100, 2))
    strokes = pattern(config.base, config.base.rounds)
    speeds = [floor.wheel_speeds(*one.velocity(np.arange(0, one.duration + 0.3, 0.01))) for one in strokes]
    turns = np.concatenate([rest, *speeds, rest]) * 0.01
    t = 0.01 * np.arange(1, len(turns) + 1)
    floor.roll(t, turns)
    sides = config.base.left_wheel, config.base.right_wheel
    positions = {name: Series(t, np.cumsum(turns[:, k])) for k, side in enumerate(sides) for name in side}
    streams = {}
    for name in config.lasers:
        motions = motions_of(scans_of(floor, name, t[-1])) if scans else _motions(floor, name, t[-1], rng)
        streams[Stream("motions", name)] = replace(motions, t=motions.t - world.values[f"{name}.time_offset"])
    for name, tracker in config.trackers.items():
        times = np.arange(0.2, t[-1] - 0.2, 1 / wheeled.TRACKER_RATE)
        for target in tracker.topics:
            poses = xyz_xyzw_from_transform(floor.tracked(target, times))
            streams[Stream("poses", name, target)] = Series(
                times - world.values[f"{name}.time_offset"], poses
            )
    return Recording(Path("simulation"), None, positions, {}, streams), truth


def scans_of(floor: wheeled.Floor, laser: str, end: float) -> list[Scan]:
    """Return a laser's scans up to a time, stamped without delay."""
    scans = []
    for t in np.arange(0.2, end - 0.2, 1 / wheeled.SCAN_RATE):
        header = SimpleNamespace(stamp=SimpleNamespace(sec=t, nanosec=0))
        message = SimpleNamespace(header=header, ranges=floor.scan(laser, t), **wheeled.SCAN_FIELDS)
        scans.append(Scan.from_message(message))
    return scans


def _motions(floor: wheeled.Floor, laser: str, end: float, rng: np.random.Generator) -> Series:
    t = np.arange(0.5, end - 0.5, 0.8)
    T = floor.T_room_mount(laser, t)
    steps = invert(T[:-1]) @ T[1:]
    rows = np.column_stack([steps[:, :2, 3], Rotation.from_matrix(steps[:, :3, :3]).as_rotvec()[:, 2]])
    return Series(t[1:], np.column_stack([rows + rng.normal(0, 1e-3, rows.shape), np.diff(t)]))


def misses(parameters: Any, truth: Truth) -> dict[str, float]:
    """Return by how many σ each measured value misses the truth."""
    return {
        name: (estimate.value - truth[name]) / estimate.sigma
        for name, estimate in parameters.items()
        if estimate.status in ("estimated", "weak")
    }
