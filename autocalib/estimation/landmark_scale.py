"""Whether a robot's joints give landmarks a size.

A camera's centres are c = q − R · l, for any point l in its own axes, and that point's path q.
If some l stays put, as the pivot of a pan-tilt head does, then l and the whole scene may grow alike. Nor can
the fit be left to find that out: it would shrink both to nothing, since the errors of the joints' own lengths
then cost nothing either. So one coordinate of the camera is held, and its position counts as undetermined.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from autocalib.geometry import Array
from autocalib.measurements.measurement import Measurement
from autocalib.measurements.tracks import Tracks
from autocalib.model.parameters import Values

_KNOWN_LENGTH = 0.015  # m; five times the usual error of a joint's origin


def hold_unknown_scales(measurements: Sequence[Measurement], guess: Values) -> None:
    """Set the `scale_column` of cameras that share landmarks to which nothing gives a size."""
    cameras = [m for m in measurements if isinstance(m, Tracks)]
    measured_otherwise = {m.stream.sensor for m in measurements if not isinstance(m, Tracks)}
    for reference in {m.reference for m in cameras}:
        group = [m for m in cameras if m.reference == reference]
        if any(m.stream.sensor in measured_otherwise or _gives_scale(m, guess) for m in group):
            continue
        for loose in [m for m in group if _is_loose(m)][:1]:
            pivot = _pivot(loose.T_scene_camera(guess))
            for m in group:
                m.scale_column = int(_position_columns(loose)[np.abs(pivot).argmax()])


def _position_columns(tracks: Tracks) -> Array:
    return tracks.rig.mounts[tracks.stream.sensor].correction.places[:3]


def _is_loose(tracks: Tracks) -> bool:
    return bool(tracks.rig.parameters.estimated[_position_columns(tracks)].all())


def _gives_scale(tracks: Tracks, guess: Values) -> bool:
    """Whether the camera travels, wherever it may be mounted, further than a short lever would carry it."""
    if not tracks.chain.inputs:
        return not _is_loose(tracks)
    T = tracks.T_scene_camera(guess)
    swings = T[:, :3] - T[:, :3].mean(axis=0)
    point = _pivot(T) if _is_loose(tracks) else np.zeros(3)
    travel = np.linalg.norm(swings @ np.append(point, 1))
    travel_of_a_metre = np.linalg.norm(swings[:, :, :3]) / np.sqrt(3)
    return bool(travel > _KNOWN_LENGTH * travel_of_a_metre)


def _pivot(T_scene_camera: Array) -> Array:
    """Return the point l (3,) that moves least."""
    swings = (T_scene_camera[:, :3] - T_scene_camera[:, :3].mean(axis=0)).reshape(-1, 4)
    return np.asarray(np.linalg.lstsq(swings[:, :3], -swings[:, 3], rcond=1e-6)[0])
