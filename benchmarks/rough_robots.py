"""Rough but healthy simulated robots, and the same with one fault: whether σ and the diagnoses are true."""

from __future__ import annotations

import sys
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import autocalib
from autocalib.config import Config, parse_config
from autocalib.geometry import apply, invert
from autocalib.recording.model import Recording, Series
from autocalib.robot.description import robot_for
from autocalib.robot.model import Robot
from autocalib.robot.urdf import parse_urdf
from autocalib.share import share_path
from autocalib.simulation.recordings import ROUGH, Options, simulate_recording
from autocalib.simulation.sight import target_points
from autocalib.simulation.world import TrueRobot
from benchmarks.cases import changed_config
from benchmarks.real_robots import accusations

RIGS = ("eye_in_hand", "eye_to_hand", "laser_tracker", "motion_capture", "humanoid")
FAULTS = ("joint_slipped", "mount_moved", "offset_stands_out", "board_scale", "posture_set_aside")
_AXES = ("0 0 1", "0 1 0", "0 1 0", "1 0 0", "0 1 0", "1 0 0")
_HOME = np.array([0.0, -1.0, 1.2, 0.0, 0.9, 0.0])
_SPREAD = np.array([0.9, 0.6, 0.7, 1.2, 0.8, 1.5])
_LENS = {"model": "plumb_bob", "size": [1280, 960], "intrinsics": {"fx": 900, "fy": 900}}
_BOARD = {"type": "checkerboard", "corners": [5, 4], "square_size": 0.04}


@dataclass(frozen=True)
class Scene:
    """A robot with its config, and how it is recorded."""

    config: Config
    robot: Robot
    options: Options
    seed: int

    def record(self, **truth: float) -> tuple[Recording, dict[str, float]]:
        return simulate_recording(self.config, self.seed, replace(self.options, truth=truth), self.robot)


def six_axis_arm(rng: np.random.Generator) -> Robot:
    """Return an arm of random proportions, with about 0.9 m of reach."""
    origins = np.array(
        [[0, 0, 0.2], [0.05, 0.1, 0.1], [0.4, -0.1, 0], [0.15, 0, 0.05], [0.2, 0, 0], [0.08, 0, 0]]
    )
    parts = ['<robot name="arm"><link name="l0"/>']
    for k, (xyz, axis) in enumerate(zip(origins * rng.uniform(0.85, 1.15, (6, 1)), _AXES, strict=True), 1):
        parts.append(
            f'<link name="l{k}"/><joint name="j{k}" type="revolute"><parent link="l{k - 1}"/>'
            f'<child link="l{k}"/><origin xyz="{" ".join(map(str, xyz))}"/><axis xyz="{axis}"/>'
            '<limit lower="-2.6" upper="2.6" effort="100" velocity="2"/></joint>'
        )
    return parse_urdf("".join([*parts, "</robot>"]), Path("arm.urdf"))


def scene(rig: str, postures: int, seed: int) -> Scene:
    """Return a rough robot. Every other one estimates `auto`, and the rest only offsets."""
    rng = np.random.default_rng([seed, 7])
    joints = {"estimate": "auto" if seed % 2 else "offset"}
    options = replace(
        ROUGH, timed=False, pixel_noise=rng.uniform(0.2, 0.5), repeatability=rng.uniform(3e-4, 1e-3)
    )
    if rig == "humanoid":
        still = {"estimate": ["intrinsics", "pose"]}
        changes = {"cameras": {"left": still, "right": still}, "imus": None, "motion": None}
        changes |= {"joints": {"head_*": joints, "*_arm_*": joints}} if seed % 2 else {}
        config = changed_config(share_path("config", "humanoid.yaml"), **changes)
        return Scene(config, robot_for(config), replace(options, postures=postures, views=3), seed)
    pose = {"estimate": ["pose"]}
    camera = {**_LENS, "estimate": ["pose", "intrinsics"]}
    ahead = {"frame": "l6", "xyz": [0.05, 0.02, 0.04], "rpy": [0, np.pi / 2, 0]}
    room = {"frame": "l0", "xyz": [2, 1, 0.5], "rpy": [0, 0, 2], **pose}
    sections = {
        "eye_in_hand": {
            "cameras": {"sensor": camera | ahead},
            "targets": {"target": {**_BOARD, **pose, "frame": "l0", "xyz": [0.85, 0, -0.1]}},
        },
        "eye_to_hand": {
            "cameras": {"sensor": camera | {"frame": "l0", "xyz": [1.3, 0, 0], "rpy": [-1.1, 0, np.pi / 2]}},
            "targets": {"target": _BOARD | pose | ahead},
        },
        "laser_tracker": {
            "trackers": {"sensor": room},
            "targets": {"target": {"type": "marker", **pose, **ahead}},
        },
        "motion_capture": {
            "trackers": {"sensor": room},
            "targets": {"target": {"type": "body", **pose, **ahead}},
        },
    }
    config, robot = parse_config({"version": 1, "joints": {"j*": joints}, **sections[rig]}), six_axis_arm(rng)
    options = replace(options, point_noise=5e-5 if rig == "laser_tracker" else 3e-4)
    return Scene(config, robot, replace(options, waypoints=_postures(config, robot, postures, rng)), seed)


def _postures(config: Config, robot: Robot, count: int, rng: np.random.Generator) -> list[dict[str, float]]:
    """Return random postures in which the sensor sees the whole target."""
    q = _HOME + _SPREAD * rng.uniform(-1, 1, (80 * count if config.cameras else count, 6))
    if config.cameras:
        world = TrueRobot.nominal(config, robot)
        poses = world.poses(dict(zip(robot.actuated, q.T, strict=True)), ["sensor", "target"])
        T = invert(poses["sensor"]) @ poses["target"]
        corners = apply(T[:, None], target_points(config.targets["target"]))
        facing = -np.sum(T[:, :3, 2] * T[:, :3, 3], axis=1) / np.linalg.norm(T[:, :3, 3], axis=1)
        q = q[world.lens("sensor").sees(corners, 30).all(axis=1) & (facing > 0.55) & (T[:, 2, 3] > 0.25)]
    return [dict(zip(robot.actuated, row, strict=True)) for row in q[:count]]


def with_fault(healthy: Scene, fault: str) -> tuple[Recording, str]:
    """Return a recording with one fault of harmful size, and the name of its culprit."""
    rng, (recording, truth) = np.random.default_rng([healthy.seed, 8]), healthy.record()
    is_humanoid, count = "left" in healthy.config.cameras, len(recording.samples)
    joint = rng.choice(["left_arm_2", "right_arm_4", "left_arm_1"] if is_humanoid else ["j2", "j3"])
    sample = np.arange(count)
    # The humanoid shows one arm and then the other, in three views of each posture.
    seen = np.unique(
        np.concatenate(
            [s.t for key, s in recording.streams.items() if key.target[:4] == joint[:4] or not is_humanoid]
        )
    )
    when = (
        seen[int(rng.uniform(0.3, 0.7) * len(seen))] // (3 if is_humanoid else 1) * (3 if is_humanoid else 1)
    )
    if fault == "board_scale":
        return healthy.record(**{"target.scale": 1 + rng.choice([-0.03, 0.03])})[0], "target"
    if fault == "mount_moved":
        mount = f"{joint.partition('_')[0]}_marker" if is_humanoid else "target"
        moved = healthy.record(**{f"{mount}.dy": truth[f"{mount}.dy"] + 0.01})[0]
        return _spliced(recording, moved, when), mount
    error = {
        "joint_slipped": 0.02 * (sample >= when),
        "offset_stands_out": np.radians(7),
        "posture_set_aside": 0.06 * ((sample >= when) & (sample < when + (3 if is_humanoid else 1))),
    }[fault]
    readings = Series(recording.positions[joint].t, recording.positions[joint].values + error)
    culprit = f"sample '{int(when)}'" if fault == "posture_set_aside" else str(joint)
    return replace(recording, positions={**recording.positions, joint: readings}), culprit


def _spliced(before: Recording, after: Recording, when: float) -> Recording:
    streams = {}
    for stream, series in before.streams.items():
        parts = series[series.t < when], after.streams[stream][after.streams[stream].t >= when]
        streams[stream] = Series(
            *(np.concatenate([getattr(p, name) for p in parts]) for name in ("t", "values"))
        )
    return replace(before, streams=streams)


def solved(one: Scene, recording: Recording) -> autocalib.Result:
    return autocalib.solve(one.config.model_copy(update={"robot": None}), recording)


def scores(result: autocalib.Result, truth: dict[str, float]) -> list[float]:
    """Return error/σ of the values that a result states as measured."""
    return [
        (found.value - truth[name]) / found.sigma
        for name, found in result.parameters.items()
        if found.status in ("estimated", "weak") and name in truth
    ]


def posture_count(seed: int, least: int = 12, most: int = 500) -> int:
    """Return a number of postures, evenly spread on a log scale."""
    return round(least * (most / least) ** np.random.default_rng([seed, 9]).random())


def healthy_table(seeds: Iterable[int]) -> None:
    found: dict[str, list[tuple[list[float], str, bool]]] = defaultdict(list)
    for seed in seeds:
        rig, count = RIGS[seed % len(RIGS)], posture_count(seed)
        one = scene(rig, min(count, 150) if rig == "humanoid" else count, seed)
        recording, truth = one.record()
        result = solved(one, recording)
        row = scores(result, truth), result.verdict, bool(accusations(result))
        size = (
            "12 to 29 postures"
            if count < 30
            else "30 to 99 postures"
            if count < 100
            else "100 to 500 postures"
        )
        for key in (rig, size, "auto" if seed % 2 else "offsets", "all"):
            found[key].append(row)
        if row[2] or result.verdict == "fail":
            print(f"  seed {seed}, {rig}, {count} postures: {result.reasons[0]}", flush=True)
    print(f"{'':22}robots  error/σ  pass  warn  fail  accused")
    for key, rows in sorted(found.items()):
        verdicts = Counter(verdict for _, verdict, _ in rows)
        rms = np.sqrt(np.mean(np.concatenate([own for own, _, _ in rows]) ** 2))
        counts = *(verdicts[verdict] for verdict in ("pass", "warn", "fail")), sum(row[2] for row in rows)
        print(f"{key:22}{len(rows):6}{rms:9.2f}", *(f"{count:5}" for count in counts))


def is_named(rig: str, fault: str, postures: int, seed: int) -> bool:
    """Return whether the first accusation of a robot with a planted fault is of that kind and culprit."""
    one = scene(rig, postures, seed)
    recording, culprit = with_fault(one, fault)
    named = [found for found in solved(one, recording).findings if found.code in FAULTS]
    return bool(named) and named[0].code == fault and culprit in named[0].subjects


def fault_table(seeds: Iterable[int]) -> None:
    found: dict[str, list[bool]] = defaultdict(list)
    for seed in seeds:
        fault = FAULTS[seed % len(FAULTS)]
        rig = RIGS[seed // len(FAULTS) % (2 if fault == "board_scale" else len(RIGS))]
        count = min(posture_count(seed), 150 if rig == "humanoid" else 500)
        is_right = is_named(rig, fault, count, seed)
        if not is_right:
            print(f"  missed: seed {seed}, {fault}, {rig}, {count} postures", flush=True)
        for key in (fault, "all"):
            found[key].append(is_right)
    for key, rows in found.items():
        print(f"{key:22}{sum(rows):4} of {len(rows)} named rightly")


def main(count: int = 200) -> None:
    healthy_table(range(count))
    fault_table(range(1000, 1000 + count // 2))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
