"""A sliding window: a few keyframes and the newest frame, fitted together.

What leaves the window stays as a quadratic prior, by the Schur complement. A landmark goes with all its
observations, which keeps the others independent of each other. Source: Leutenegger, Lynen, Bosse, Siegwart
and Furgale, "Keyframe-based visual-inertial odometry using nonlinear optimization" (OKVIS, 2015).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from autocalib.geometry import Array, rotate
from autocalib.model.landmarks import USUAL_INVERSE_DEPTH, Landmarks
from autocalib.tracking.odometry.preintegration import Preintegrated, inertial_residuals, predict
from autocalib.tracking.odometry.reprojection import Eliminated, Observations, reproject
from autocalib.tracking.odometry.sensors import Sensors
from autocalib.tracking.odometry.states import ANGLES, INERTIAL, VELOCITY, States

_LANDMARK_PRIOR = np.array([1.0, 1.0, 0.5]) ** -2  # information on a, b and the inverse depth
_ANGLE_DAMPING = 1.0  # 1/rad²; holds the angles where no image shows them
_CAUCHY, _INLIER = 3.0, 4.0  # σ
_MEDIAN_LENGTH = 1.177  # of a two-dimensional error, in σ
_PIXEL_NOISE = 0.2, 0.5, 2.0  # px: the least, the first guess and the most
_SPARE = 0.85  # the share of the noise that a window's fit leaves in the errors
_STAGGER = 3  # one in so many tracks that last the whole window is marginalised at each keyframe
_SETTLED = 200.0  # fall in χ², below which the next step would be negligible
_MOST_STEPS = 8
_MOVING = 0.15  # m/s
_FARTHEST = 1e-3  # 1/m


@dataclass(frozen=True, eq=False)
class Prior:
    """The cost xᵀ H x / 2 + gradientᵀ x of the step x from `states`, which are the window's first."""

    H: Array
    gradient: Array
    states: States


class Window:
    """The frames' `states`, the IMU's motions between them, and the landmarks that they saw.

    After `fit`, `covariance` (9, 9) is that of the newest position, attitude and velocity, and `inliers`
    counts the newest frame's observations that agree with earlier ones.
    """

    def __init__(self, sensors: Sensors, first: States, information: Array) -> None:
        self._sensors, self.states = sensors, first
        self._size = first.vectors.shape[1]
        self._prior = Prior(information, np.zeros(self._size), first)
        self._motions: list[Preintegrated] = []
        self._seen = Observations(np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), np.zeros((0, 2, 3)))
        self._tracks, self._usual_depths = np.zeros(0, int), np.zeros(0)
        self._landmarks = Landmarks.along(np.zeros((0, 3)), np.zeros((0, 3)))
        self._inverse_depth, self._pixel_noise, self._slides = USUAL_INVERSE_DEPTH, _PIXEL_NOISE[1], 0
        self.covariance, self.inliers = np.eye(9), 0

    def extend(self, motion: Preintegrated, angles: Array) -> None:
        """Add the frame that the IMU predicts."""
        state = predict(self.states[-1:], motion, self._sensors.gravity)
        state.vectors[0, ANGLES] = angles
        self.states = self.states.followed_by(state)
        self._motions.append(motion)

    def observe(self, camera: int, tracks: Array, rays: Array, to_pixels: Array) -> None:
        """Add what a camera saw in the newest frame: tracks (N,), their unit rays (N, 3), and L (N, 2, 3)."""
        frame = np.full(len(tracks), len(self.states) - 1)
        self._seen = self._seen.followed_by(
            Observations(frame, np.full(len(tracks), camera), tracks, to_pixels)
        )
        is_new = ~np.isin(tracks, self._tracks)
        if not is_new.any():
            return
        newest = self.states[-1:]
        T_world_camera = (
            newest.T_world_imu[0] @ self._sensors.camera_poses(newest.vectors[:, ANGLES])[0][0, camera]
        )
        origins = np.tile(T_world_camera[:3, 3], (is_new.sum(), 1))
        new = Landmarks.along(origins, rays[is_new] @ T_world_camera[:3, :3].T, self._inverse_depth)
        self._landmarks = self._landmarks.followed_by(new)
        self._tracks = np.append(self._tracks, tracks[is_new])
        self._usual_depths = np.append(self._usual_depths, new.values[:, 2])
        self._keep_landmarks(np.argsort(self._tracks))

    def fit(self) -> None:
        """Take Gauss-Newton steps until they are small."""
        seen, point = self._seen, np.searchsorted(self._tracks, self._seen.track)
        is_known = np.isin(point, point[seen.frame < len(self.states) - 1])
        # New points that two cameras see are all that shows the first frame's angles.
        is_checked = (seen.frame == len(self.states) - 1) & (is_known | (np.bincount(point)[point] > 1))
        for _ in range(_MOST_STEPS):
            visual, lengths = self._visual(seen, point, np.arange(len(self._tracks)), is_checked)
            H, gradient = self._normal_equations(visual, len(self._motions))
            factor = linalg.cho_factor(H, check_finite=False)
            step = -linalg.cho_solve(factor, gradient, check_finite=False)
            self.states = self.states.moved(step.reshape(-1, self._size))
            self._landmarks = self._landmarks.moved(visual.landmark_step(step[self._visible]))
            self._landmarks.values[:, 2] = np.maximum(self._landmarks.values[:, 2], _FARTHEST)
            if -step @ gradient < _SETTLED:
                break
        newest = len(H) - self._size + np.arange(9)
        self.covariance = linalg.cho_solve(factor, np.eye(len(H))[:, newest], check_finite=False)[newest]
        self.inliers = int(np.sum(lengths[is_checked & is_known] < _INLIER * self._pixel_noise))
        self._learn(point, lengths)

    def drop_newest(self) -> None:
        """Forget a frame that is no keyframe. The next motion spans it."""
        self.states = self.states[:-1]
        self._motions.pop()
        self._keep_observations(self._seen.frame < len(self.states))

    def marginalise_oldest(self) -> None:
        """Turn the oldest frame into a prior on the rest, with the landmarks that it saw.

        Most of those that are still tracked only lose that one observation, so that no frame is left blind.
        """
        seen, newest = self._seen, len(self.states) - 1
        self._slides += 1
        oldest_tracks = np.unique(seen.track[seen.frame == 0])
        is_lost = ~np.isin(oldest_tracks, seen.track[seen.frame == newest])
        is_due = (np.arange(len(oldest_tracks)) + self._slides) % _STAGGER == 0
        leaving = oldest_tracks[is_lost | is_due]
        is_used = np.isin(seen.track, leaving) & (seen.frame < newest)
        used = seen[is_used]
        point, members = np.searchsorted(leaving, used.track), np.searchsorted(self._tracks, leaving)
        H, gradient = self._normal_equations(
            self._visual(used, point, members, np.zeros(len(used), bool))[0], 1
        )

        old, rest = slice(0, self._size), slice(self._size, None)
        H[np.diag_indices(len(H))] -= np.append(np.zeros(self._size), self._damping[rest])
        gain = np.linalg.solve(H[old, old], H[old, rest])
        reduced = H[rest, rest] - H[rest, old] @ gain
        self.states = self.states[1:]
        self._prior = Prior((reduced + reduced.T) / 2, gradient[rest] - gain.T @ gradient[old], self.states)
        self._motions.pop(0)
        self._seen = replace(seen, frame=seen.frame - 1)
        self._keep_observations(~is_used & (seen.frame > 0))

    @property
    def _visible(self) -> Array:
        """The places of the values that images show."""
        own = np.r_[0:6, INERTIAL : self._size]
        return np.asarray((self._size * np.arange(len(self.states))[:, None] + own).ravel())

    @property
    def _damping(self) -> Array:
        return np.tile(_ANGLE_DAMPING * (np.arange(self._size) >= INERTIAL), len(self.states))

    def _visual(
        self, seen: Observations, point: Array, members: Array, is_checked: Array
    ) -> tuple[Eliminated, Array]:
        """Linearise observations of the landmarks `members[point]`. Return also the errors' lengths in px."""
        landmarks = self._landmarks[members]
        errors, J = reproject(self._sensors, self.states, seen, landmarks, point)
        lengths = np.hypot(*errors.T)
        # Fit first, reject after: where the newest image is off as a whole, its rows are no outliers.
        scale = np.full(len(seen), self._pixel_noise)
        for camera in np.unique(seen.camera[is_checked]):
            rows = is_checked & (seen.camera == camera)
            scale[rows] = max(self._pixel_noise, np.median(lengths[rows]) / _MEDIAN_LENGTH)
        weights = 1 / np.sqrt(1 + (lengths / (_CAUCHY * scale)) ** 2) / self._pixel_noise
        whitened = np.concatenate([J, errors[:, :, None]], axis=2) * weights[:, None, None]
        off_prior = landmarks.values - self._usual_depths[members, None] * [0, 0, 1]
        return Eliminated(whitened, seen.frame, point, len(self.states), _LANDMARK_PRIOR, off_prior), lengths

    def _normal_equations(self, visual: Eliminated, motions: int) -> tuple[Array, Array]:
        """Join the images, the prior and the first few motions."""
        H, gradient, visible = np.diag(self._damping), np.zeros(len(self.states) * self._size), self._visible
        H[np.ix_(visible, visible)] += visual.H
        gradient[visible] += visual.gradient
        prior, count = self._prior, len(self._prior.gradient)
        H[:count, :count] += prior.H
        gradient[:count] += (
            prior.gradient + prior.H @ self.states[: len(prior.states)].step_from(prior.states).ravel()
        )
        if motions:
            own = self._motions[:motions]
            residual, J = inertial_residuals(self.states[: motions + 1], own, self._sensors.gravity)
            J = np.pad(J, ((0, 0), (0, 0), (0, 0), (0, self._size - INERTIAL))).reshape(motions, INERTIAL, -1)
            weighted = J.swapaxes(1, 2) @ np.array([motion.information for motion in own])
            for number, (gram, pull) in enumerate(zip(weighted @ J, rotate(weighted, residual), strict=True)):
                both = slice(number * self._size, (number + 2) * self._size)
                H[both, both] += gram
                gradient[both] += pull
        return H, gradient

    def _learn(self, point: Array, lengths: Array) -> None:
        """Follow the pixels' noise and the scene's depth, by the landmarks that were seen often."""
        is_proven = np.bincount(point, minlength=len(self._tracks)) > 4
        if is_proven.sum() >= 10:
            sigma = np.median(lengths[is_proven[point]]) / _MEDIAN_LENGTH / _SPARE
            self._pixel_noise += 0.1 * (
                float(np.clip(sigma, _PIXEL_NOISE[0], _PIXEL_NOISE[2])) - self._pixel_noise
            )
            # At a standstill the depths are only their priors, which must not feed on themselves.
            if np.linalg.norm(self.states.vectors[-1, VELOCITY]) > _MOVING:
                self._inverse_depth = float(np.median(self._landmarks.values[is_proven, 2]))

    def _keep_observations(self, rows: Array) -> None:
        self._seen = self._seen[rows]
        self._keep_landmarks(np.isin(self._tracks, self._seen.track))

    def _keep_landmarks(self, which: Array) -> None:
        self._tracks, self._landmarks = self._tracks[which], self._landmarks[which]
        self._usual_depths = self._usual_depths[which]
