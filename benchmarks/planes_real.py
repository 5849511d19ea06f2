"""A real lidar and camera, from their images and whole clouds, against the published calibration.

The data are those of Tsai, Worrall, Shan, Lohr and Nebot (ITSC 2021): `data/vlp` and `cfg/camera_info.yaml`
of github.com/acfr/cam_lidar_calibration at the commit 65c40c7, in `$AUTOCALIB_DATA/data/acfr-lidar-camera`.
"""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import autocalib
from autocalib.config import Config, parse_config
from autocalib.files.yaml_io import read_yaml
from autocalib.geometry import (
    Array,
    apply,
    invert,
    rpy_from_rotation,
    transform_from_origin,
    vector_from_transform,
)
from autocalib.measurements.pixels import resect
from autocalib.pipeline.detecting import load_recording
from autocalib.recording.model import Recording
from benchmarks.cases import DATA, only_samples
from benchmarks.plane_bags import header, message, point_cloud, write_bag

FOLDER = DATA / "data" / "acfr-lidar-camera"
_POSES = 40


def config(*terms: str) -> Config:
    """Return a config with no guess at all of the lidar's pose, which is estimated with further `terms`."""
    info = read_yaml(FOLDER / "camera_info.yaml")
    K = np.array(info["K"], float)
    intrinsics = dict(
        zip(("fx", "cx", "fy", "cy", "k1", "k2", "k3", "k4"), [*K[[0, 2, 4, 5]], *info["D"]], strict=True)
    )
    lens = {"model": "equidistant", "size": [info["width"], info["height"]], "intrinsics": intrinsics}
    return parse_config(
        {
            "version": 1,
            "cameras": {"camera": {"frame": "rig", "topic": "/image/compressed", **lens}},
            "trackers": {"lidar": {"frame": "rig", "topic": "/points", "estimate": ["pose", *terms]}},
            "targets": {
                "board": {"type": "checkerboard", "corners": [7, 5], "square_size": 0.095, "frame": "free"},
                "face": {"type": "plane", "frame": "board", "size": [0.85, 0.61]},
            },
        }
    )


def recording(every: int = 1) -> Recording:
    """Put `every` n-th pose into a bag, and find the board in its images and clouds."""
    images, sweeps = [], []
    for pose in range(1, _POSES + 1, every):
        png = np.fromfile(FOLDER / "images" / f"pose{pose}.png", np.uint8)
        images.append(message("sensor_msgs/CompressedImage", header=header(), format="png", data=png))
        sweeps.append(point_cloud(np.loadtxt(FOLDER / "pcd" / f"pose{pose}_full.pcd", skiprows=11)[:, :3]))
    urdf = '<robot name="rig"><link name="rig"/></robot>'
    empty = Recording(FOLDER, tuple(map(str, range(len(images)))), robot_description=urdf)
    with tempfile.TemporaryDirectory() as folder:
        bag = write_bag(Path(folder, "bag"), empty, {"/image/compressed": images, "/points": sweeps})
        return replace(load_recording(config(), None, bag), source=FOLDER / "poses.csv")


def published() -> Array:
    """Return the authors' 50 results (50, 6): x, y, z, roll, pitch and yaw of the camera in the lidar."""
    return np.roll(np.loadtxt(FOLDER / "calibration_quickstart.csv", delimiter=",", skiprows=1), 3, axis=1)


def camera_in_lidar(result: autocalib.Result) -> Array:
    T_lidar_camera = invert(result.rig.mounts["lidar"].pose(result.values))
    return np.concatenate([T_lidar_camera[:3, 3], rpy_from_rotation(T_lidar_camera[:3, :3])])


def _row(name: str, pose: Array, rest: str = "") -> None:
    print(
        f"{name:28}",
        *(f"{value:8.1f}" for value in 1e3 * pose[:3]),
        *(f"{value:8.2f}" for value in np.degrees(pose[3:])),
        rest,
    )


def main() -> None:
    if not FOLDER.exists():
        print(f"skipped: {FOLDER} is absent")
        return
    found, theirs = recording(), published()
    print(*found.notes, sep="\n")
    print(f"{'':28}", *(f"{name:>8}" for name in ("x mm", "y mm", "z mm", "roll °", "pitch °", "yaw °")))
    _row("published, mean", theirs.mean(axis=0))
    _row("published, σ of one", theirs.std(axis=0))
    for terms in ((), ("range_offset",)):
        result = autocalib.solve(config(*terms), found)
        own = "".join(f"{term} {result.parameters[f'lidar.{term}'].value:.4f}" for term in terms)
        _row(" ".join(("pose", *terms)), camera_in_lidar(result), f"{result.verdict} {own}")
        sigma = [result.parameters[f"lidar.{axis}"].sigma for axis in ("dx", "dy", "dz", "rx", "ry", "rz")]
        _row("  σ, in the camera's axes", np.array(sigma))
        print(*(f"  {found.message}" for found in result.findings if found.code != "recording"), sep="\n")
    even, odd = (only_samples(found, np.arange(start, _POSES, 2)) for start in (0, 1))
    ours = autocalib.solve(config(), even)
    _row("pose, from the even views", camera_in_lidar(ours))
    _row("pose, from the odd views", camera_in_lidar(autocalib.solve(config(), odd)))
    mean, values = theirs.mean(axis=0), ours.values.copy()
    values[ours.rig.mounts["lidar"].correction.places] = vector_from_transform(
        invert(transform_from_origin(mean[:3], mean[3:]))
    )
    for name, own in (("published", values), ("from the even views", ours.values)):
        print(f"{name}: odd views lie {1e3 * _off_the_board(ours, own, odd):.1f} mm RMS off the board")


def _off_the_board(result: autocalib.Result, values: Array, views: Recording) -> float:
    """Return the RMS distance of the lidar's points from the board as the camera alone places it."""
    lens, squares = result.rig.lenses["camera"], []
    pixels, points = (
        next(own for stream, own in views.streams.items() if stream.kind == kind)
        for kind in ("pixels", "points")
    )
    for t in np.intersect1d(pixels.t, points.t):
        rows = pixels.values[pixels.t == t]
        T_board_lidar = invert(resect(rows[:, 2:], lens.unproject(rows[:, :2]))) @ result.rig.mounts[
            "lidar"
        ].pose(values)
        squares.append(apply(T_board_lidar, points.values[points.t == t])[:, 2] ** 2)
    return float(np.sqrt(np.concatenate(squares).mean()))


if __name__ == "__main__":
    main()
