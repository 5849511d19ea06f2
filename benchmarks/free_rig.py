"""Camera-IMU calibration of free rigs, on the stand-in `rigs/handheld.py` and on EuRoC.

python -m benchmarks.free_rig board|landmarks|euroc [SEEDS]
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml

import autocalib
from autocalib.geometry import Array, invert, transform_from_xyz_xyzw, vector_from_transform

DATA = Path(os.environ.get("AUTOCALIB_DATA", "../shared"))
BASALT_T_IMU_CAMERA = (-0.016775, -0.068939, 0.005139, -0.007240, 0.007541, 0.701785, 0.712313)
_LABELS = ("dx", "dy", "dz", "rx", "ry", "rz", "time_offset")


def generate(folder: Path, seed: int, *options: str) -> Path:
    """Write one recording of the stand-in, unless it is there."""
    if not (folder / "config.yaml").exists():
        script = DATA / "rigs" / "handheld.py"
        subprocess.run([sys.executable, script, folder, "--seed", str(seed), *options], check=True)
    return folder


def measure(folder: Path, T_camera_imu: Array | None = None) -> tuple[autocalib.Result, Array, Array]:
    """Solve a folder and print its errors. Return the result, and the IMU's seven errors and their σ."""
    truth = yaml.safe_load(next(folder.rglob("truth.yaml")).read_text())
    T_camera_imu = np.array(truth["T_cam0_imu0"]) if T_camera_imu is None else T_camera_imu
    started, clock = time.process_time(), time.perf_counter()
    result = autocalib.solve(folder / "config.yaml", folder / "recording")
    spent = f"{time.process_time() - started:.1f} s of CPU in {time.perf_counter() - clock:.1f} s"
    at_zero = dict.fromkeys(result.robot.actuated, 0.0)
    T_camera_guess = result.rig.relative_pose(result.rig.parameters.initial, at_zero, "cam0", "imu0")
    true = [
        *vector_from_transform(invert(T_camera_guess) @ T_camera_imu),
        truth["parameters"]["imu0.time_offset"],
    ]
    estimates = [result.parameters[f"imu0.{label}"] for label in _LABELS]
    errors, sigmas = (
        np.array([own.value for own in estimates]) - true,
        np.array([own.sigma for own in estimates]),
    )
    error, sigma = (
        f"{np.degrees(np.linalg.norm(v[3:6])):.3f}° {1e3 * np.linalg.norm(v[:3]):.2f} mm {1e3 * v[6]:.3f} ms"
        for v in (errors, sigmas)
    )
    print(f"{folder.name}: {result.verdict}, off by {error}, σ {sigma}, {spent}", flush=True)
    return result, errors, sigmas


def main(case: str = "board", seeds: str = "5") -> None:
    if case == "euroc":
        measure(DATA / "data" / "euroc-board", invert(transform_from_xyz_xyzw(np.array(BASALT_T_IMU_CAMERA))))
        measure(DATA / "data" / "euroc-tracks")
        return
    options, ratios = ["--landmarks"] if case == "landmarks" else [], []
    for seed in range(int(seeds)):
        with tempfile.TemporaryDirectory() as scratch:
            _, errors, sigmas = measure(generate(Path(scratch, f"seed {seed}"), seed, *options))
        ratios.append(errors / sigmas)
    by_value = dict(zip(_LABELS, np.sqrt(np.mean(np.square(ratios), axis=0)).round(2).tolist(), strict=True))
    print(f"RMS of error/σ: {np.sqrt(np.mean(np.square(ratios))):.2f}, by value {by_value}")


if __name__ == "__main__":
    main(*sys.argv[1:])
