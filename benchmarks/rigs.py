"""The other rigs' figures: on real recordings against published values, and in simulation."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from autocalib.api import evaluate, solve
from autocalib.estimation.assessment import residuals_at
from autocalib.files.yaml_io import read_yaml
from autocalib.geometry import invert, rotation_from_vector, vector_from_rotation
from autocalib.pipeline.binding import build_problem
from autocalib.pipeline.detecting import load_recording
from autocalib.pipeline.reading import read_recording
from autocalib.result import Result
from benchmarks import rigs_data as data
from benchmarks import rigs_scenes as scenes
from benchmarks.cases import DATA

Figures = dict[str, float]
THESIS_R_IMU_LEFT = np.array([-1.342, 1.332, -1.159])
THESIS_CAMERA_IN_HEAD = np.array([0.062, 0.104, 0.129])


def solved(case: data.Case) -> Result:
    config, folder = case
    return solve(config, load_recording(config, None, folder))


def justin(shared: Path, folder: Path) -> Figures:
    result = solved(data.justin(shared, folder))
    left, right, imu = (result.rig.mounts[name].pose(result.values) for name in ("left", "right", "imu"))
    R_imu_left = (invert(imu) @ left)[:3, :3]
    # The thesis's rotation, as the turn of our IMU that would give it.
    from_thesis = vector_from_rotation(R_imu_left @ rotation_from_vector(THESIS_R_IMU_LEFT).T)
    sigma = np.array([result.parameters[f"imu.r{axis}"].sigma for axis in "xyz"])
    return {
        "left f, px": result.parameters["left.f"].value,
        "right f, px": result.parameters["right.f"].value,
        "baseline, mm": 1e3 * float(np.linalg.norm(left[:3, 3] - right[:3, 3])),
        "camera in head from the thesis's, mm": 1e3
        * float(np.linalg.norm(left[:3, 3] - THESIS_CAMERA_IN_HEAD)),
        "IMU from the thesis's, mrad": 1e3 * float(np.linalg.norm(from_thesis)),
        "IMU from the thesis's, worst axis in σ": float(np.abs(from_thesis / sigma).max()),
    }


def kinect(shared: Path, folder: Path) -> Figures:
    result = solved(data.kinect(shared, folder))
    return {
        "corners, all rows, px": evaluate(result, folder)["pixel_rms"] or np.nan,
        "baseline, mm": 1e3 * result.parameters["ir.baseline"].value,
        "disparity offset": result.parameters["ir.disparity_offset"].value,
    }


def censi(shared: Path, folder: Path) -> Figures:
    figures = {}
    for name in ("lstraight", "l90"):
        result = solved(data.censi(shared, folder, name))
        published = read_yaml(shared / f"data/censi-odom-laser/{name}_results.json")
        for label, key, factor in (
            ("left_radius", "l_diam", 2),
            ("right_radius", "r_diam", 2),
            ("track", "axle", 1),
        ):
            value = factor * result.parameters[f"base.{label}"].value
            figures[f"{name}: {label} from published, %"] = 100 * (value / published[key] - 1)
    return figures


def hand_eye(shared: Path, folder: Path) -> Figures:
    result = solved(data.asl(shared, folder, held_out=False))
    errors = evaluate(result, data.asl(shared, folder, held_out=True)[1])
    return {
        "held out, all rows, mm": 1e3 * (errors["point_rms"] or np.nan),
        "time offset, ms": 1e3 * result.parameters["board.time_offset"].value,
    }


def field(shared: Path, folder: Path) -> Figures:
    result = solved(data.ssl_field(shared, folder))
    assert result.assessment is not None
    (rows,) = result.assessment.residuals
    return {
        "line pixels": len(rows.t),
        "set aside, %": 100 * float(rows.outliers.mean()),
        "fitted, px": result.errors["fitted"]["line_rms"],
        "held out, px": result.errors["held_out"]["line_rms"],
    }


def acdcc(shared: Path, folder: Path) -> Figures:
    result, figures = solved(data.acdcc(shared, folder, "train")), {}
    for label, static in (("three cameras", ("static1", "static2")), ("gimbal and static2", ("static2",))):
        config, _ = data.acdcc(shared, folder, "test", static)
        problem = build_problem(result.rig, read_recording(folder, config), keep_all=True)
        errors = [np.linalg.norm(own, axis=1) for own in residuals_at(problem, result.values)]
        figures[f"test mean, {label}, px"] = float(np.concatenate(errors).mean())
        worst = max(float(own.mean()) for own in errors)
        figures[f"test mean, worst of {label}, px"] = worst
    return figures


def simulated_gimbal() -> Figures:
    world = scenes.gimbal_world(scenes.shipped_config("gimbal_encoderless"), 0)
    result = solve(world.config, scenes.gimbal(world, 81, 0)[0])
    rms = evaluate(result, scenes.gimbal(world, 81, 1)[0])["pixel_rms"] or np.nan
    seconds = {}
    for count in (100, 1000):
        recording, times = scenes.gimbal(world, count, 2)[0], []
        for _ in range(2):
            began = time.process_time()
            solve(world.config, recording)
            times.append(time.process_time() - began)
        seconds[count] = min(times)
    return {
        "81 validation views at 0.4 px, RMS a coordinate, px": rms / np.sqrt(2),
        "CPU time of 1,000 views over that of 100": seconds[1000] / seconds[100],
    }


def simulated_sigma() -> Figures:
    """An honest σ makes the RMS miss about 1."""
    nao, base = map(scenes.shipped_config, ("nao", "base"))
    runs = {
        "NAO": (nao, [scenes.nao(nao, seed) for seed in range(20)]),
        "base, from scans": (base, [scenes.base(base, seed, scans=True) for seed in range(8)]),
    }
    figures = {}
    for name, (config, recordings) in runs.items():
        found = [scenes.misses(solve(config, recording).parameters, truth) for recording, truth in recordings]
        misses = np.array([miss for one in found for miss in one.values()])
        figures[f"{name}: RMS miss in σ"] = float(np.sqrt(np.mean(misses**2)))
        figures[f"{name}: worst of {len(misses)}"] = float(np.abs(misses).max())
    return figures


REAL: tuple[Callable[[Path, Path], Figures], ...] = (justin, kinect, censi, hand_eye, field, acdcc)


def main() -> None:
    def show(name: str, figures: Figures) -> None:
        for label, value in figures.items():
            print(f"{name:18}{label:55}{value:10.3f}", flush=True)

    if not DATA.is_dir():
        print(f"No outside data at {DATA}: point AUTOCALIB_DATA at it.")
    for measure in REAL if DATA.is_dir() else ():
        with tempfile.TemporaryDirectory() as folder:
            show(measure.__name__, measure(DATA, Path(folder)))
    for simulate in (simulated_gimbal, simulated_sigma):
        show(simulate.__name__, simulate())
