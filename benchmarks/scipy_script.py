"""The humanoid case as a user would script it: numpy kinematics and `least_squares` with numeric Jacobians.

It shares no code with autocalib, and fits the same 67 values to the same rows.
"""

from __future__ import annotations

import csv
import time
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import butter, sosfiltfilt
from scipy.spatial.transform import Rotation

SIDES = ("left", "right")
HEAD = ("head_pan", "head_tilt")
RATE = 100.0  # Hz, of the joints and of the IMU's prediction
LOW_PASS = butter(5, 5.0, fs=RATE, output="sos")


def pose(xyz: np.ndarray, rotation: Rotation) -> np.ndarray:
    R = rotation.as_matrix()
    T = np.zeros((*R.shape[:-2], 4, 4))
    T[..., :3, :3], T[..., :3, 3], T[..., 3, 3] = R, xyz, 1
    return T


def read_table(path: Path) -> dict[str, np.ndarray]:
    with path.open() as stream:
        header, *rows = csv.reader(stream)
    columns = zip(header, zip(*rows, strict=True), strict=True)
    return {
        name: np.array(cells, str if name in ("camera", "target", "imu") else float)
        for name, cells in columns
    }


class Script:
    """The data of one case folder, and its residuals."""

    def __init__(self, folder: Path) -> None:
        self.origins, self.axes = {}, {}
        for joint in ET.parse(folder / "robot.urdf").iter("joint"):
            xyz, rpy = (np.array(joint.find("origin").get(key).split(), float) for key in ("xyz", "rpy"))
            self.origins[joint.get("name")] = pose(xyz, Rotation.from_euler("xyz", rpy))
            if joint.find("axis") is not None:
                self.axes[joint.get("name")] = np.array(joint.find("axis").get("xyz").split(), float)
        tables = (read_table(folder / "recording" / f"{name}.csv") for name in ("joints", "pixels", "imu"))
        self.joints, self.pixels, self.imu = tables
        readings = np.column_stack([self.imu[key] for key in ("wx", "wy", "wz", "ax", "ay", "az")])
        self.readings = sosfiltfilt(butter(5, 5.0, fs=512, output="sos"), readings, axis=0)
        self.imu_rows = np.flatnonzero(
            (self.joints["t"] > self.imu["t"][0]) & (self.joints["t"] < self.imu["t"][-1])
        )
        self.start = {
            "imu.pose": np.zeros(6),
            "imu.bias": np.zeros(3),
            "imu.gravity": np.array([0, 0, -9.81]),
        }
        self.start |= {"imu.delay": np.zeros(1), "head_pan": np.zeros(1)}
        for side in SIDES:
            self.start |= {f"{side}.lens": np.array([1800, 807.5, 609.5, 0]), f"{side}.pose": np.zeros(6)}
            self.start |= {f"{side}.delay": np.zeros(1), f"{side}.marker": np.array([0.06, 0, 0.04])}
            self.start |= {f"{side}.offset": np.zeros(6), f"{side}.compliance": np.zeros(7)}

    def unpack(self, x: np.ndarray) -> dict[str, np.ndarray]:
        ends = np.cumsum([len(value) for value in self.start.values()])
        return dict(zip(self.start, np.split(x, ends[:-1]), strict=True))

    def forward(self, angles: dict[str, np.ndarray]) -> np.ndarray:
        T = np.eye(4)
        for name, q in angles.items():
            T = T @ self.origins[name] @ pose(np.zeros(3), Rotation.from_rotvec(q[:, None] * self.axes[name]))
        return T

    def pixel_errors(self, p: dict[str, np.ndarray], camera: str, side: str) -> np.ndarray:
        rows = (self.pixels["camera"] == camera) & (self.pixels["target"] == f"{side}_marker")
        t = self.pixels["t"][rows] - self.joints["t"][0] + p[f"{camera}.delay"]
        knots = self.joints["t"] - self.joints["t"][0]
        head = {name: np.interp(t, knots, self.joints[name]) for name in HEAD}
        head["head_pan"] += p["head_pan"]
        arm = {}
        for k, offset in enumerate([*p[f"{side}.offset"], 0]):
            name = f"{side}_arm_{k + 1}"
            sag = p[f"{side}.compliance"][k] * np.interp(t, knots, self.joints[f"{name}.effort"])
            arm[name] = np.interp(t, knots, self.joints[name]) + offset - sag
        mount = self.origins[f"{camera}_camera_mount"] @ self.origins[f"{camera}_optical_joint"]
        T_chest_camera = self.forward(head) @ mount @ correction(p[f"{camera}.pose"])
        point = np.linalg.inv(T_chest_camera) @ self.forward(arm) @ np.append(p[f"{side}.marker"], 1)
        f, cx, cy, kappa = p[f"{camera}.lens"]
        plane = point[:, :2] / point[:, 2:3]
        predicted = f * plane / (1 + kappa * np.sum(plane**2, axis=1, keepdims=True)) + [cx, cy]
        return (predicted - np.column_stack([self.pixels["u"][rows], self.pixels["v"][rows]])).ravel() / 0.5

    def imu_errors(self, p: dict[str, np.ndarray]) -> np.ndarray:
        angles = {name: self.joints[name][self.imu_rows] for name in ("torso", *HEAD)}
        angles["head_pan"] = angles["head_pan"] + p["head_pan"]
        T = self.forward(angles) @ self.origins["imu_mount"] @ correction(p["imu.pose"])
        R_imu_base = T[:, :3, :3].transpose(0, 2, 1)
        rate = Rotation.from_matrix(R_imu_base[:-2] @ T[2:, :3, :3]).as_rotvec() * RATE / 2 + p["imu.bias"]
        acceleration = np.diff(T[:, :3, 3], 2, axis=0) * RATE**2 - p["imu.gravity"]
        predicted = np.hstack([rate, np.einsum("nij,nj->ni", R_imu_base[1:-1], acceleration)])
        t = self.joints["t"][self.imu_rows[1:-1]] - self.imu["t"][0] - p["imu.delay"]
        measured = np.column_stack(
            [np.interp(t, self.imu["t"] - self.imu["t"][0], axis) for axis in self.readings.T]
        )
        errors = (sosfiltfilt(LOW_PASS, predicted, axis=0) - measured)[50:-50:11]
        return (errors / np.repeat([0.0026, 0.013], 3)).ravel()

    def residuals(self, x: np.ndarray) -> np.ndarray:
        p = self.unpack(x)
        pixels = [self.pixel_errors(p, camera, side) for camera in SIDES for side in SIDES]
        return np.concatenate([*pixels, self.imu_errors(p)])


def correction(values: np.ndarray) -> np.ndarray:
    return pose(values[:3], Rotation.from_rotvec(values[3:]))


def run(folder: Path) -> tuple[float, float, float]:
    """Return the CPU seconds of the fit and of the whole script, and the left camera's focal length."""
    started = time.process_time()
    script = Script(folder)
    loaded = time.process_time()
    start = np.concatenate(list(script.start.values()))
    plain = least_squares(script.residuals, start, x_scale="jac", ftol=1e-3)
    robust = least_squares(script.residuals, plain.x, x_scale="jac", loss="cauchy", f_scale=3.0, ftol=1e-6)
    done = time.process_time()
    return done - loaded, done - started, float(script.unpack(robust.x)["left.lens"][0])
