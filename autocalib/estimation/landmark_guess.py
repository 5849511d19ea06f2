"""A start for cameras that joints move among landmarks.

From one view to another, a camera turns by the same rotation vector by its tracks and by its joints, each in
its own axes. The rotation between those axes is the error of its mount. The points are then triangulated.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from autocalib.estimation.two_views import FEWEST_TRACKS, relative_rotation
from autocalib.geometry import Array, nearest_rotation, rotate, transform, vector_from_rotation
from autocalib.measurements.tracks import Tracks
from autocalib.model.landmarks import Landmarks
from autocalib.model.parameters import Values
from autocalib.model.placing import moved

_MOST_PAIRS = 30
_TURN = 0.1  # rad between the views of a pair, if they lie that close
_CLEARLY_BETTER = 0.5  # of the guess's misfit
_RAY_NOISE = 0.02  # rad, for a robot that is not calibrated yet


def guess_from_tracks(cameras: Sequence[Tracks], values: Values, movable: Array) -> Values:
    """Place the landmarks, after turning cameras whose guess they contradict, if `movable` (P,) allows."""
    for m in cameras:
        if movable[m.rig.mounts[m.stream.sensor].correction.places[3:]].any():
            turned = moved(m.rig, values, m.stream.sensor, transform(_mount_error(m, values), np.zeros(3)))
            values = Values(np.where(movable, turned.shared, values.shared), values.nuisance)
    return with_triangulated(cameras, values)


def with_triangulated(cameras: Sequence[Tracks], values: Values) -> Values:
    """Place the landmarks where the cameras' rays meet."""
    T_scene_camera = np.concatenate([m.T_scene_camera(values)[m.instant_of] for m in cameras])
    rays = rotate(T_scene_camera[:, :3, :3], np.concatenate([_rays(m) for m in cameras]))
    samples, first, point = np.unique(
        np.concatenate([m.landmark for m in cameras]), return_index=True, return_inverse=True
    )
    landmarks = Landmarks.along(np.concatenate([m.origins for m in cameras])[first], rays[first])
    landmarks = landmarks.triangulated(point, T_scene_camera[:, :3, 3], rays, _RAY_NOISE)
    return cameras[0].placing(values, samples, landmarks)


def _rays(tracks: Tracks) -> Array:
    return tracks.rig.lenses[tracks.stream.sensor].unproject(tracks.measured)


def _mount_error(tracks: Tracks, values: Values) -> Array:
    """Return R_guess_camera, or the identity if the guess does about as well."""
    predicted, seen = _turns(tracks, values)
    if len(seen) < 2:
        return np.eye(3)
    weights = np.ones((len(seen), 1))
    for _ in range(4):
        correlation = (weights * predicted).T @ seen
        # About an axis that the turns leave open, the guess stays.
        R = nearest_rotation(correlation + 0.01 * np.linalg.norm(correlation) * np.eye(3))
        errors = np.linalg.norm(predicted - seen @ R.T, axis=1, keepdims=True)
        weights = 1 / (1 + (errors / (2 * np.median(errors) + 1e-9)) ** 2)
    is_better = np.median(errors) < _CLEARLY_BETTER * np.median(np.linalg.norm(predicted - seen, axis=1))
    return R if is_better else np.eye(3)


def _turns(tracks: Tracks, values: Values) -> tuple[Array, Array]:
    """Return the camera's rotation vectors (n, 3) between some views, by the joints and by the tracks."""
    R, rays = tracks.T_scene_camera(values)[:, :3, :3], _rays(tracks)
    steps = np.linalg.norm(vector_from_rotation(R[:-1].swapaxes(1, 2) @ R[1:]), axis=1)
    later = np.searchsorted(travel := np.append(0, steps.cumsum()), travel + _TURN)
    first = np.flatnonzero(later < len(R))
    turns = []
    for a in first[:: len(first) // _MOST_PAIRS + 1]:
        rows_a, rows_b = (np.flatnonzero(tracks.instant_of == image) for image in (a, later[a]))
        _, in_a, in_b = np.intersect1d(tracks.track[rows_a], tracks.track[rows_b], return_indices=True)
        if len(in_a) >= FEWEST_TRACKS:
            turns.append([R[a].T @ R[later[a]], relative_rotation(rays[rows_a[in_a]], rays[rows_b[in_b]])])
    vectors = vector_from_rotation(np.reshape(turns, (-1, 2, 3, 3)))
    return vectors[:, 0], vectors[:, 1]
