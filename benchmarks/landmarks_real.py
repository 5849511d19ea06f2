"""Landmarks on a robot with joints, from other people's data.

python -m benchmarks.landmarks_real [tiago] [euroc] [handheld]

TIAGo's board is taken for landmarks on its gripper: the fit is told only which corners are the same. A free
rig's true path is taken for the readings of six joints, so that its IMU is the end effector.
"""

from __future__ import annotations

import shutil
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

import autocalib
from autocalib.config import Config, load_config, parse_config
from autocalib.geometry import Array, invert, vector_from_transform
from autocalib.pipeline.detecting import load_recording
from autocalib.recording.model import Series, Stream
from benchmarks.free_rig import DATA, generate

TIAGO, EUROC = DATA / "cases" / "tiago", DATA / "data" / "euroc-tracks"
_GANTRY = {"x": "1 0 0", "y": "0 1 0", "z": "0 0 1", "yaw": "0 0 1", "pitch": "0 1 0", "roll": "1 0 0"}
_SIDEWAYS = Rotation.from_euler("y", 90, degrees=True)  # keeps these rigs' pitch away from ±90°


def on_a_gantry(source: Path, path: Path, folder: Path, cameras: list[str]) -> tuple[Config, Array]:
    """Write a free rig's tracks as a robot's recording. Return its config and the true T_tool_cam0.

    The cameras' guess is the tool's own pose, which is a quarter turn or more off.
    """
    T_imu_camera = invert(
        np.array(yaml.safe_load(next(source.rglob("truth.yaml")).read_text())["T_cam0_imu0"])
    )
    rows, T_imu_tool = np.loadtxt(path, delimiter=",", skiprows=1), np.eye(4)
    attitudes = Rotation.from_quat(rows[:, 4:8])
    if abs(attitudes[0].as_matrix()[2, 0]) > 0.7:
        attitudes, T_imu_tool[:3, :3] = attitudes * _SIDEWAYS, _SIDEWAYS.as_matrix()
    readings = np.column_stack([rows[:, :4], np.unwrap(attitudes.as_euler("ZYX"), axis=0)])
    np.savetxt(folder / "joints.csv", readings, "%.7f", ",", header=",".join(["t", *_GANTRY]), comments="")
    shutil.copyfile(source / "recording" / "tracks.csv", folder / "tracks.csv")

    parts, parent = ['<robot name="gantry"><link name="world"/>'], "world"
    for number, (name, axis) in enumerate(_GANTRY.items()):
        kind, child = "prismatic" if number < 3 else "revolute", "tool" if name == "roll" else f"{name}_link"
        parts.append(
            f'<link name="{child}"/><joint name="{name}" type="{kind}"><parent link="{parent}"/>'
            f'<child link="{child}"/><axis xyz="{axis}"/>'
            '<limit lower="-20" upper="20" effort="1" velocity="9"/></joint>'
        )
        parent = child
    (folder / "robot.urdf").write_text("".join([*parts, "</robot>"]))
    lenses = yaml.safe_load((source / "config.yaml").read_text())["cameras"]
    mounted = {"frame": "tool", "xyz": [0, 0, 0], "estimate": ["pose", "time_offset"]}
    content = {
        "version": 1,
        "robot": str(folder / "robot.urdf"),
        "cameras": {name: lenses[name] | mounted for name in cameras},
        "targets": {"scene": {"type": "landmarks", "frame": "free"}},
    }
    return parse_config(content), invert(T_imu_tool) @ T_imu_camera


def measure(title: str, source: Path, path: Path, cameras: list[str]) -> tuple[autocalib.Result, Array]:
    """Solve a free rig as a robot and print its errors. Return the result, and cam0's seven errors."""
    with tempfile.TemporaryDirectory() as scratch:
        config, T_tool_camera = on_a_gantry(source, path, Path(scratch), cameras)
        started = time.process_time()
        result = autocalib.solve(config, scratch)
    found = result.rig.mounts["cam0"].pose(result.values)
    errors = np.append(
        vector_from_transform(invert(T_tool_camera) @ found), result.parameters["cam0.time_offset"].value
    )
    labels = ("dx", "dy", "dz", "rx", "ry", "rz", "time_offset")
    sigmas = np.array([result.parameters[f"cam0.{label}"].sigma for label in labels])
    print(
        f"{title}: {result.verdict}, off by {_in_words(errors)}, σ {_in_words(sigmas)}, "
        f"{time.process_time() - started:.1f} s of CPU",
        flush=True,
    )
    return result, errors


def tiago() -> tuple[autocalib.Result, autocalib.Result]:
    """Return TIAGo's calibration with its board, and with that board's corners as landmarks."""
    config = load_config(TIAGO / "config.yaml")
    recording = load_recording(config, None, TIAGO / "recording")
    (corners,) = recording.streams.values()
    _, track = np.unique(corners.values[:, 2:], axis=0, return_inverse=True)
    tracks = Series(corners.t, np.column_stack([corners.values[:, :2], track.ravel()]))
    content = yaml.safe_load((TIAGO / "config.yaml").read_text())
    content |= {"robot": str(TIAGO / "robot.urdf")}
    content |= {"targets": {"held": {"type": "landmarks", "frame": "gripper_link"}}}
    without = replace(recording, streams={Stream("tracks", "head"): tracks})
    return autocalib.solve(config, recording), autocalib.solve(parse_config(content), without)


def _in_words(v: Array) -> str:
    return (
        f"{np.degrees(np.linalg.norm(v[3:6])):.3f}° {1e3 * np.linalg.norm(v[:3]):.1f} mm {1e3 * v[6]:.2f} ms"
    )


def main(*cases: str) -> None:
    cases = cases or ("tiago", "euroc", "handheld")
    if "tiago" in cases:
        board, landmarks = tiago()
        print(f"TIAGo with its board: {board.verdict}; with landmarks: {landmarks.verdict}")
        for name, own in landmarks.parameters.items():
            if own.status in ("estimated", "weak"):
                other = board.parameters[name]
                print(f"  {name}: {other.value:.4f} ± {other.sigma:.4f}; {own.value:.4f} ± {own.sigma:.4f}")
    for cameras in (["cam0"], ["cam0", "cam1"]) if "euroc" in cases else ():
        measure(f"EuRoC, {' and '.join(cameras)}", EUROC, EUROC / "recording" / "trajectory.csv", cameras)
    for seed in range(5 if "handheld" in cases else 0):
        with tempfile.TemporaryDirectory() as scratch:
            folder = generate(Path(scratch), seed, "--landmarks")
            measure(f"seed {seed}", folder, folder / "truth" / "trajectory.csv", ["cam0"])


if __name__ == "__main__":
    main(*sys.argv[1:])
