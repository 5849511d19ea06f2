"""Other people's recordings as the contract's tables. Each function returns a config and its folder."""

from __future__ import annotations

import csv
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from autocalib.config import Config, parse_config
from autocalib.files.table import write_table
from autocalib.files.yaml_io import read_yaml
from autocalib.geometry import Array, rotation_from_rpy, rpy_from_rotation, transform
from autocalib.share import share_path

Case = tuple[Config, Path]
_PIXELS = ["sample", "camera", "target", "x", "y", "z", "u", "v"]
_POSES = ["t", "tracker", "target", "x", "y", "z", "qx", "qy", "qz", "qw"]
_IMU = ["sample", "imu", "ax", "ay", "az"]


def shipped(name: str) -> tuple[dict[str, Any], Path]:
    """Return a shipped config's content, to change, and its path."""
    path = share_path("config", f"{name}.yaml")
    return read_yaml(path), path


def rows_of(path: Path) -> list[list[Any]]:
    """Return a table's rows without its header. Whole numbers stay text, since some are labels."""
    with path.open() as file:
        rows = list(csv.reader(file))[1:]
    return [[float(cell) if "." in cell or cell[0] == "-" else cell for cell in row] for row in rows]


def justin(shared: Path, folder: Path) -> Case:
    """Hand-held and levelled boards, wrist markers, and the accelerometer."""
    case = shared / "cases/justin"
    shutil.copytree(case / "recording", folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    # The table holds gravity, and an accelerometer reads its opposite.
    gravity = rows_of(shared / "data/justin-mtkm/gravity.csv")
    rows = [[f"board{view}", "imu", *(-float(g) for g in rest)] for view, *rest in gravity]
    write_table(folder / "imu.csv", _IMU, rows)
    content = read_yaml(case / "config.yaml")
    content["imus"] = {"imu": {"frame": "head", "level": "board", "estimate": ["rotation"]}}
    return parse_config(content, case / "config.yaml"), folder


def kinect(shared: Path, folder: Path) -> Case:
    """Its pixels count from 1."""
    data = shared / "data/kinect-mtkm"
    corners = rows_of(data / "board_corners.csv")
    rows = [[view, camera, "board", *xyz, float(u) - 1, float(v) - 1] for view, camera, *xyz, u, v in corners]
    write_table(folder / "pixels.csv", _PIXELS, rows)
    raw = rows_of(data / "disparity.csv")
    rows = [[view, "ir", "board", float(u) - 1, float(v) - 1, d] for view, u, v, d in raw]
    write_table(folder / "disparity.csv", ["sample", "camera", "target", "u", "v", "disparity"], rows)
    gravity = rows_of(data / "accelerometer.csv")
    rows = [[view, "accelerometer", *(-float(g) for g in rest)] for view, *rest in gravity]
    write_table(folder / "imu.csv", _IMU, rows)
    return parse_config(*shipped("kinect")), folder


def censi(shared: Path, folder: Path, name: str) -> Case:
    """Each row's interval becomes the way from one sample to the next."""
    table = np.array(rows_of(shared / f"data/censi-odom-laser/{name}.csv"), float)
    wheels = np.cumsum(np.vstack([[0, 0], table[:, :1] * table[:, 1:3]]), axis=0)
    header = ["sample", "left_wheel_joint", "right_wheel_joint"]
    write_table(folder / "joints.csv", header, [[k, *row] for k, row in enumerate(wheels.tolist())])
    rows = [[k, "laser", *row] for k, row in enumerate(table[:, 3:].tolist(), 1)]
    write_table(folder / "motions.csv", ["sample", "laser", "x", "y", "yaw"], rows)
    content, path = shipped("base")
    del content["trackers"], content["targets"]
    content["base"] |= {"radius": 0.02, "track": 0.09}
    content["lasers"] = {"laser": {"frame": "base_link", "estimate": ["x", "y", "yaw"]}}
    return parse_config(content, path), folder


def asl(shared: Path, folder: Path, held_out: bool | None = None) -> Case:
    """All of the camera's poses, or those in or not `held_out`: every third of 24 blocks."""
    hand, camera = (
        np.loadtxt(shared / f"data/asl-hand-eye/arm_{name}.csv", delimiter=",")
        for name in ("base_hand", "target_camera")
    )
    camera = camera[(camera[:, 0] > hand[0, 0] + 0.1) & (camera[:, 0] < hand[-1, 0] - 0.1)]
    if held_out is not None:
        camera = camera[(np.arange(len(camera)) * 24 // len(camera) % 3 == 1) == held_out]
    rows = [[t, "arm", "hand", *pose] for t, *pose in hand.tolist()]
    rows += [[t, "board", "camera", *pose] for t, *pose in camera.tolist()]
    write_table(folder / "poses.csv", _POSES, rows)
    return parse_config(*shipped("hand_eye")), folder


def ssl_field(shared: Path, folder: Path) -> Case:
    """Nobody noted the camera's height; the rules put it at 4 m."""
    folder.mkdir(exist_ok=True)
    shutil.copyfile(shared / "data/ssl-field/ssl-field-2008.jpg", folder / "overhead.jpg")
    return parse_config(*shipped("field")), folder


def acdcc(shared: Path, folder: Path, split: str, static: tuple[str, ...] = ("static1", "static2")) -> Case:
    """Every eighth point of a mapped scene. The logged angles serve only as first guesses."""
    data, joints = shared / "data/acdcc-gimbal/config1", ["q1", "q2", "q3"]
    points = [row for row in rows_of(data / "points.csv") if row[0] == split][::8]
    points = [row for row in points if row[2] in ("gimbal", *static)]
    rows = [[view, camera, "scene", *rest] for _, view, camera, *rest in points]
    write_table(folder / "pixels.csv", _PIXELS, rows)
    logged = [row for row in rows_of(data / "poses.csv") if row[0] == split and row[2] == "gimbal"]
    write_table(folder / "joints.csv", ["sample", *joints], [[row[1], *row[3:6]] for row in logged])
    (folder / "robot.urdf").write_text(_acdcc_urdf(data / "initParams.txt"))
    cameras = {}
    lenses = {own["sensor_name"]: own for own in map(read_yaml, data.glob("camera?_nodist.yaml"))}
    for name, own in sorted(lenses.items()):
        cameras[name] = {
            "frame": "gimbal_optical" if name == "gimbal" else "rig",
            "model": "pinhole",
            "size": [own["width"], own["height"]],
            "intrinsics": {term: own[term] for term in ("fx", "fy", "cx", "cy")},
            "estimate": [] if name == "static1" else ["pose"],
        }
    content = {
        "version": 1,
        "robot": "robot.urdf",
        "cameras": cameras,
        "targets": {"scene": {"type": "board", "frame": "free"}},
        "joints": {"q?": shipped("gimbal_encoderless")[0]["joints"]["*"]},
    }
    return parse_config(content, folder / "config.yaml"), folder


def _acdcc_urdf(path: Path) -> str:
    """Return the authors' first guess of the chain from static1, in Denavit-Hartenberg terms."""
    lines = [line.split(",") for line in path.read_text().splitlines() if "," in line]
    mdh, dh2, dh3, base = (np.array(numbers.split(), float) for _, numbers in lines[:4])

    def step(xyz: Array | tuple[float, ...] = (0, 0, 0), rpy: tuple[float, ...] = (0, 0, 0)) -> Array:
        return transform(rotation_from_rpy(np.radians(rpy)), xyz)

    def link(d: float, r: float, alpha: float, offset: float) -> Array:
        return step(rpy=(0, 0, offset)) @ step((r, 0, d), (alpha, 0, 0))

    origins = {
        "q3": step(rpy=(base[0], 0, 0)) @ step(rpy=(0, base[1], 0)) @ step((base[2], base[3], 0)),
        "q2": link(*dh3[1:5]),
        "q1": link(*dh2[1:5]),
        "gimbal_optical": link(*mdh[1:4], mdh[6]) @ step((0, mdh[5], 0), (0, mdh[4], 0)),
    }
    parts, parent = ['<robot name="gimbal"><link name="rig"/>'], "rig"
    for name, T in origins.items():
        xyz, rpy = (" ".join(map(str, v.tolist())) for v in (T[:3, 3], rpy_from_rotation(T[:3, :3])))
        parts.append(
            f'<link name="{name}"/><joint name="{name}" type="{"continuous" if name[0] == "q" else "fixed"}">'
            f'<parent link="{parent}"/><child link="{name}"/><origin xyz="{xyz}" rpy="{rpy}"/>'
            '<axis xyz="0 0 1"/></joint>'
        )
        parent = name
    return "\n".join([*parts, "</robot>"])
