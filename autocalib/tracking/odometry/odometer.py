"""Odometry, frame by frame: readings and tracks go in, and a pose comes out that uses no later image.

It needs no special start. The first frame has the accelerometer's tilt and no speed, both with wide priors,
and the window corrects them as the rig moves.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import block_diag

from autocalib.geometry import Array, cross, rotation_from_vector
from autocalib.tracking.odometry.preintegration import preintegrate
from autocalib.tracking.odometry.sensors import Sensors
from autocalib.tracking.odometry.states import ANGLES, BIASES, INERTIAL, POSITION, VELOCITY, States
from autocalib.tracking.odometry.window import Window

Status = Literal["starting", "tracking", "coasting", "lost"]

_KEYFRAME_PERIOD, _KEYFRAMES = 0.19, 10  # s
_FEWEST_INLIERS = 8
_LONGEST_COAST = 3.0  # s on the IMU alone
_KEPT_READINGS = 10.0  # s, if no image comes
_LONGEST_SILENCE = 0.5  # s from the IMU's last reading to an image
_LEVELLING = 0.2  # s of readings that give the first tilt
_KNOWN_SPEED = 0.1  # m/s of σ
_FIRST_SIGMA = {"gauge": 1e-4, "tilt": 0.3, "velocity": 1.0, "gyro_bias": 0.05, "accel_bias": 0.15}


@dataclass(frozen=True, eq=False, kw_only=True)
class Pose:
    """The IMU at the true time `t`, in a z-up world that starts where it did.

    `velocity` (3,) is in the world's axes and `angular_velocity` (3,) in the IMU's. `covariance` (9, 9) is of
    the position, the attitude in the IMU's axes, and the velocity. `angles` has the joints without encoders.
    While `starting`, the speed is not known yet. `coasting` is on the IMU alone. When `lost`, the position
    stays where it was last seen, and the path goes on from there once there are features again.
    """

    t: float
    status: Status
    T_world_imu: Array
    velocity: Array
    angular_velocity: Array
    covariance: Array
    angles: Mapping[str, float]


class Odometer:
    """Give it the IMU's readings up to just after a frame's time, and then the frame."""

    def __init__(self, sensors: Sensors) -> None:
        self.sensors = sensors
        self._readings = np.zeros((0, 7))
        self._window: Window | None = None
        self._last = self._last_seen = States(np.eye(3)[None], np.zeros((1, INERTIAL + len(sensors.joints))))
        self._t = self._keyframe_time = self._seen_time = -np.inf
        self._keyframe_times: dict[str, float] = {}
        self._status: Status = "starting"

    @property
    def imu_time(self) -> float:
        """The true time of the newest reading."""
        return float(self._readings[-1, 0]) if len(self._readings) else -np.inf

    def add_readings(self, t: Array, readings: Array) -> None:
        """Take raw readings (N, 6), gyro first, at true times (N,). Drop any out of order or NaN."""
        is_usable = np.isfinite(readings).all(axis=1) & (
            t > np.maximum.accumulate(np.append(self.imu_time, t))[:-1]
        )
        new = np.column_stack([t[is_usable], self.sensors.corrected(readings[is_usable])])
        self._readings = np.vstack([self._readings, new])
        self._forget_before(self.imu_time - _KEPT_READINGS)

    def step(self, t: float, tracks: Mapping[str, tuple[Array, Array]]) -> Pose | None:
        """Take each camera's track numbers (N,) and pixels (N, 2) at one true time.

        Return None for a frame that is out of order, or that the IMU does not cover.
        """
        if t <= self._t or t > self.imu_time + _LONGEST_SILENCE or t < self._readings[0, 0] - _LEVELLING:
            return None
        if self._window is not None and t - self._keyframe_time > _KEPT_READINGS - 1:
            self._lose()
        is_first = self._window is None
        window = self._window = self._start(t) if self._window is None else self._extended(self._window, t)
        for number, camera in enumerate(self.sensors.cameras):
            if camera in tracks:
                window.observe(number, *self._bearings(camera, *tracks[camera]))
        try:
            window.fit()
            if not np.isfinite(window.states.vectors).all():
                raise np.linalg.LinAlgError("the fit has diverged")
            self._last = window.states[-1:]
            self._judge(t, window)
        except np.linalg.LinAlgError:
            self._lose()
        self._t = t
        if self._window is not None:
            self._slide(window, t, list(tracks), is_first=is_first)
        return self._pose(t, window)

    def _start(self, t: float) -> Window:
        force = self._between(t - _LEVELLING, t)[1][:, 3:].mean(axis=0)
        up, R_before = force / max(np.linalg.norm(force), 1e-9), self._last.R[0]
        # The shortest turn that levels the attitude keeps its heading.
        up_before = R_before @ up
        axis = cross(up_before, np.array([0.0, 0, 1]))
        axis = axis / np.linalg.norm(axis) if np.linalg.norm(axis) > 1e-9 else np.array([1.0, 0, 0])
        R = rotation_from_vector(axis * np.arccos(np.clip(up_before[2], -1, 1))) @ R_before
        vectors = self._last_seen.vectors.copy()
        vectors[0, VELOCITY] = 0
        gauge, tilt, *rest = (sigma**-2 for sigma in _FIRST_SIGMA.values())
        information = block_diag(
            gauge * np.eye(3),
            tilt * np.eye(3) + gauge * np.outer(up, up),
            np.diag(np.append(np.repeat(rest, 3), np.zeros(len(self.sensors.joints)))),
        )
        self._seen_time = t
        return Window(self.sensors, States(R[None], vectors), information)

    def _extended(self, window: Window, t: float) -> Window:
        bias = window.states.vectors[-1, BIASES]
        motion = preintegrate(
            *self._between(self._keyframe_time, t), bias, self.sensors.densities, self.sensors.walks
        )
        window.extend(motion, self._last.vectors[0, ANGLES])
        return window

    def _between(self, start: float, end: float) -> tuple[Array, Array]:
        """Return the times and readings from start to end, with both ends interpolated."""
        known = self._readings[:, 0]
        t = np.concatenate([[start], known[(known > start) & (known < end)], [end]])
        return t, np.column_stack([np.interp(t, known, column) for column in self._readings.T[1:]])

    def _bearings(self, camera: str, tracks: Array, pixels: Array) -> tuple[Array, Array, Array]:
        tracks, first = np.unique(tracks.astype(int), return_index=True)
        lens = self.sensors.lenses[camera]
        rays = lens.unproject(pixels[first])
        has_ray = np.isfinite(rays).all(axis=1)
        return tracks[has_ray], rays[has_ray], lens.project_with_jacobians(rays[has_ray])[1]

    def _judge(self, t: float, window: Window) -> None:
        if window.inliers >= _FEWEST_INLIERS:
            self._seen_time, self._last_seen = t, self._last
            is_unsure = np.sqrt(np.trace(window.covariance[VELOCITY, VELOCITY])) > _KNOWN_SPEED
            self._status = "starting" if is_unsure and self._status in ("starting", "lost") else "tracking"
        elif t - self._seen_time > _LONGEST_COAST:
            self._lose()
        elif self._status == "tracking":
            self._status = "coasting"

    def _lose(self) -> None:
        self._status, self._window = "lost", None

    def _slide(self, window: Window, t: float, cameras: list[str], *, is_first: bool) -> None:
        """Keep the newest frame if one of its cameras is due: they need not be synchronised."""
        waited = max((t - self._keyframe_times.get(camera, -np.inf) for camera in cameras), default=np.inf)
        if not is_first and waited < _KEYFRAME_PERIOD:
            window.drop_newest()
            return
        self._keyframe_time = t
        self._keyframe_times |= dict.fromkeys(cameras, t)
        self._forget_before(t - _LEVELLING)
        if len(window.states) > _KEYFRAMES:
            window.marginalise_oldest()

    def _forget_before(self, t: float) -> None:
        self._readings = self._readings[max(int(np.searchsorted(self._readings[:, 0], t)) - 1, 0) :]

    def _pose(self, t: float, window: Window) -> Pose:
        state = self._last.vectors[0].copy()
        if self._status == "lost":
            state[POSITION], state[VELOCITY] = self._last_seen.vectors[0, POSITION], 0
        return Pose(
            t=t,
            status=self._status,
            T_world_imu=States(self._last.R, state[None]).T_world_imu[0],
            velocity=state[VELOCITY],
            angular_velocity=self._between(t, t)[1][0, :3] - state[BIASES][:3],
            covariance=window.covariance,
            angles=dict(zip(self.sensors.joints, state[ANGLES].tolist(), strict=True)),
        )
