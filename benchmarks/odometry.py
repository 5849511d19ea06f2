"""Odometry with one camera, a fixed pair and a gimbal, on the stand-in `rigs/handheld.py` and on EuRoC.

python -m benchmarks.odometry handheld|euroc|images|length [SEEDS]
"""

from __future__ import annotations

import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import yaml

from autocalib.config import Config, load_config
from autocalib.geometry import Array, invert, rpy_from_rotation
from autocalib.model.rig import build_rig
from autocalib.result import Result
from autocalib.robot.description import robot_for
from autocalib.tracking.odometry.output import aligned, positions_of
from autocalib.tracking.odometry.recorded import RecordedOdometry
from benchmarks.free_rig import DATA, generate
from benchmarks.free_rig import measure as solve_and_measure

EUROC = DATA / "data" / "euroc-tracks"


def true_config(folder: Path) -> Config:
    """Return a folder's config with the IMU's true pose and time offset."""
    config, truth = (
        load_config(folder / "config.yaml"),
        yaml.safe_load(next(folder.rglob("truth.yaml")).read_text()),
    )
    rig = build_rig(config, robot_for(config))
    T_camera_link = rig.relative_pose(
        rig.parameters.initial, dict.fromkeys(rig.robot.actuated, 0.0), "cam0", "imu0"
    )
    T = invert(T_camera_link) @ np.array(truth["T_cam0_imu0"])
    pose = {"xyz": tuple(T[:3, 3]), "rpy": tuple(rpy_from_rotation(T[:3, :3]))}
    imu = config.imus["imu0"].model_copy(
        update=pose | {"time_offset": truth["parameters"]["imu0.time_offset"]}
    )
    return config.model_copy(update={"imus": {"imu0": imu}})


def measure(
    title: str,
    source: Result | Config,
    recording: Path,
    path: Path,
    angles: Path | None,
    cameras: Sequence[str] = (),
) -> tuple[float, Array]:
    """Run odometry and print its errors. Return the RMS of the position in m, and of each angle in rad."""
    odometry, started = RecordedOdometry(source, recording, cameras), time.process_time()
    poses = list(odometry.poses())
    spent = (time.process_time() - started) / len(poses)
    t, positions = np.array([pose.t for pose in poses]), positions_of(poses)
    true_positions = _looked_up(path, t)[:, :3]
    error = float(np.sqrt(np.mean(np.sum((aligned(true_positions, positions) - positions) ** 2, axis=1))))
    found = np.array([list(pose.angles.values()) for pose in poses])
    off = np.sqrt(np.mean((found - _looked_up(angles, t)) ** 2, axis=0)) if angles else np.zeros(0)
    length = np.linalg.norm(np.diff(true_positions, axis=0), axis=1).sum()
    print(
        f"{title}: {1e3 * error:.1f} mm over {length:.1f} m, angles {(1e3 * off).round(2)} mrad, "
        f"{1e3 * spent:.1f} ms of CPU a frame, {dict(Counter(pose.status for pose in poses))}",
        flush=True,
    )
    return error, off


def _looked_up(table: Path, t: Array) -> Array:
    rows = np.loadtxt(table, delimiter=",", skiprows=1)
    return np.column_stack([np.interp(t, rows[:, 0], column) for column in rows.T[1:]])


def main(case: str = "handheld", seeds: str = "3") -> None:
    path = EUROC / "recording" / "trajectory.csv"
    with tempfile.TemporaryDirectory() as scratch:
        if case == "euroc":
            measure("mono", true_config(EUROC), path.parent, path, None, ["cam0"])
            measure("stereo", true_config(EUROC), path.parent, path, None)
            turned = EUROC / "gimbal" / "recording"
            measure("gimbal", true_config(turned.parent), turned, path, turned / "true-angles.csv")
        elif case == "images":
            shutil.copy(path.with_name("imu.csv"), scratch)
            shutil.copytree(EUROC / "images", scratch, dirs_exist_ok=True, copy_function=shutil.copyfile)
            measure("stereo images", true_config(EUROC), Path(scratch), path, None)
        for seconds in ("8", "80") if case == "length" else ():
            solve_and_measure(generate(Path(scratch, f"board, {seconds} s"), 0, "--seconds", seconds))
            folder = generate(Path(scratch, seconds), 0, "--landmarks", "--seconds", seconds)
            truth = folder / "truth" / "trajectory.csv"
            measure(f"mono, {seconds} s", true_config(folder), folder / "recording", truth, None)
        for seed in range(int(seeds) if case == "handheld" else 0):
            folder = generate(Path(scratch, str(seed)), seed, "--landmarks", "--gimbal")
            given = true_config(folder), folder / "recording", folder / "truth" / "trajectory.csv"
            measure(f"seed {seed}, mono", *given, None, ["cam0"])
            measure(f"seed {seed}, gimbal", *given, folder / "truth" / "joints.csv")


if __name__ == "__main__":
    main(*sys.argv[1:])
