"""The reprojection errors of a window, with the landmarks eliminated.

    r = L · x / |x|,    x = T_camera_imu(angles) · T_imu_world · point

L (2, 3) is the lens's Jacobian at the ray that was seen. It maps that ray to zero, so r is the error in px to
first order, for any lens and with no lens in the loop. Source of the model: Choi, Rebello, Koppel, Ganti, Das
and Waslander, "Encoderless Gimbal Calibration of Dynamic Multi-Camera Clusters" (ICRA 2018).
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from autocalib.geometry import Array, cross, invert, rotate
from autocalib.model.landmarks import Landmarks
from autocalib.tracking.odometry.sensors import Sensors
from autocalib.tracking.odometry.states import ANGLES, States


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows sorted by `frame` (N,): the `camera`'s number, the `track`, and L as `to_pixels` (N, 2, 3)."""

    frame: Array
    camera: Array
    track: Array
    to_pixels: Array

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, rows: Array) -> Observations:
        return Observations(*(getattr(self, own.name)[rows] for own in fields(self)))

    def followed_by(self, later: Observations) -> Observations:
        return Observations(
            *(np.concatenate([getattr(o, own.name) for o in (self, later)]) for own in fields(self))
        )


def reproject(
    sensors: Sensors, states: States, seen: Observations, landmarks: Landmarks, point: Array
) -> tuple[Array, Array]:
    """Return errors (N, 2) in px, and derivatives (N, 2, 9 + A) by landmark, pose and angles."""
    T_imu_camera, twists = sensors.camera_poses(states.vectors[:, ANGLES])
    view = seen.frame * len(sensors.cameras) + seen.camera
    T_camera_imu = invert(T_imu_camera).reshape(-1, 4, 4)[:, :3].take(view, axis=0)
    T_imu_world = invert(states.T_world_imu)[:, :3].take(seen.frame, axis=0)
    points = landmarks.homogeneous.take(point, axis=0)
    weight = points[:, 3:]
    in_imu = np.hstack([rotate(T_imu_world, points), weight])
    in_camera = rotate(T_camera_imu, in_imu)
    length = np.sqrt(np.einsum("ni,ni->n", in_camera, in_camera))[:, None]
    errors = rotate(seen.to_pixels, in_camera) / length

    by_camera = (seen.to_pixels - errors[:, :, None] * (in_camera / length)[:, None]) / length[:, :, None]
    by_imu = by_camera @ T_camera_imu
    by_point = by_imu[:, :, :3] @ T_imu_world
    J = np.empty((len(seen), 2, 9 + len(sensors.joints)))
    J[:, :, :3] = by_point[:, :, :3] @ landmarks.by_values.take(point, axis=0)
    J[:, :, 2] += by_point[:, :, 3] + by_imu[:, :, 3]
    J[:, :, 3:6] = -weight[:, :, None] * by_point[:, :, :3]
    J[:, :, 6:9] = cross(by_imu[:, :, :3], in_imu[:, None, :3])
    if sensors.joints:
        by_twist = np.concatenate([-J[:, :, 6:9], weight[:, :, None] * by_imu[:, :, :3]], axis=2)
        J[:, :, 9:] = by_twist @ twists.reshape(-1, len(sensors.joints), 6).swapaxes(1, 2).take(view, axis=0)
    return errors, J


class Eliminated:
    """The normal equations `H` (n·m, n·m) and `gradient` in each frame's m visible values: pose and angles.

    `rows` (N, 2, 4 + m) are whitened: the derivatives, and last the errors. Each landmark has a prior with
    the information `prior` (3,), from which it is `off_prior` (L, 3).
    """

    def __init__(
        self, rows: Array, frame: Array, point: Array, frames: int, prior: Array, off_prior: Array
    ) -> None:
        count, width = len(off_prior), rows.shape[2] - 4
        products = rows[:, :, :3].swapaxes(1, 2) @ rows
        sums = _summed(products, point * frames + frame, count * frames).reshape(count, frames, 3, width + 4)
        V = sums[..., :3].sum(axis=1) + np.diag(prior)
        self._whitener = np.linalg.inv(np.linalg.cholesky(V))
        coupling = sums[..., 3:-1].swapaxes(1, 2).reshape(count, 3, frames * width)
        self._W = (self._whitener @ coupling).reshape(3 * count, frames * width)
        self._pull = rotate(self._whitener, sums[..., -1].sum(axis=1) + prior * off_prior).ravel()
        self.H, self.gradient = -self._W.T @ self._W, -self._W.T @ self._pull
        edges = np.searchsorted(frame, np.arange(frames + 1))
        for number in range(frames):
            own = rows[edges[number] : edges[number + 1], :, 3:].reshape(-1, width + 1)
            gram, place = own.T @ own, slice(number * width, (number + 1) * width)
            self.H[place, place] += gram[:-1, :-1]
            self.gradient[place] += gram[:-1, -1]

    def landmark_step(self, step: Array) -> Array:
        """Return the landmarks' step (L, 3) that goes with the frames' (n·m,)."""
        return -rotate(self._whitener.swapaxes(1, 2), (self._pull + self._W @ step).reshape(-1, 3))


def _summed(blocks: Array, index: Array, count: int) -> Array:
    size = blocks.shape[1] * blocks.shape[2]
    places = index[:, None] * size + np.arange(size)
    return np.bincount(places.ravel(), blocks.ravel(), count * size).astype(float, copy=False)
