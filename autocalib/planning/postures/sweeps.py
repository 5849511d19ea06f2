"""The views of a posture: where to turn so that the target crosses the whole image."""

from __future__ import annotations

import numpy as np

from autocalib.geometry import Array, apply
from autocalib.planning.scene import Scene
from autocalib.planning.sight import CameraSightline, Sightline

_GOLDEN = (np.sqrt(5) - 1) / 2
_RETREATS = (1.0, 0.7, 0.4)  # toward the image's centre, when a view is hidden, blocked or out of reach
_DISTINCT = 0.02  # rad or m


def centred(line: Sightline, q: Array, joints: Array) -> Array:
    """Return the postures (N, n) with the `joints` (n,) turned to put the target mid-image."""
    return line.aim(q, np.tile([0.0, 0.0, 1.0], (len(q), 1)), joints)


def sweep_views(scene: Scene, line: Sightline, q: Array, numbers: Array, max_slant: float) -> list[Array]:
    """Return the free views (V, n) that see the target, for each posture (N, n); V may be 0.

    `numbers` (N,) picks each posture's pattern, so that together they cover the image.
    """
    if not isinstance(line, CameraSightline):
        is_good = line.sees(scene.checker.body, q, max_slant) & scene.checker.free_postures(q)
        return [own[None][: int(good)] for own, good in zip(q, is_good, strict=True)]
    count = scene.config.motion.views if line.sweeps.any() else 1
    middle = centred(line, q, line.sweeps)
    offsets = (_pattern(scene, numbers, count) * _room(scene, line, middle)[:, None]).reshape(-1, 2)
    seeds = np.repeat(middle, count, axis=0)
    views, is_good = seeds.copy(), np.zeros(len(seeds), bool)
    for retreat in _RETREATS if line.sweeps.any() else _RETREATS[:1]:
        rays = line.lens.unproject((np.array(line.lens.size) - 1) / 2 + retreat * offsets)
        rows = np.flatnonzero(~is_good & np.isfinite(rays[:, 0]))
        if len(rows):
            views[rows] = line.aim(seeds[rows], rays[rows], line.sweeps)
            rows = rows[line.sees(scene.checker.body, views[rows], max_slant)]
            is_good[rows] = scene.checker.free_postures(views[rows])
    grouped = zip(views.reshape(len(q), count, -1), is_good.reshape(len(q), count), strict=True)
    return [_distinct(own[good]) for own, good in grouped]


def _pattern(scene: Scene, numbers: Array, count: int) -> Array:
    """Return places (N, V, 2) within ±1: a star with its points on the border, turned for each posture."""
    index = np.arange(count)
    angles = 2 * np.pi * (_GOLDEN * numbers[:, None] + (1 - _GOLDEN) * index + 1 / 8)
    places: Array = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    places /= np.abs(places).max(axis=-1, keepdims=True)
    if scene.config.motion.mode == "stop_and_go" or count == 1:  # no sweep crosses the middle, so views must
        places *= np.sqrt(1 - (np.sqrt(2) * (count * numbers[:, None] + index)) % 1)[..., None]
    return places


def _room(scene: Scene, line: CameraSightline, middle: Array) -> Array:
    """Return how far (N, 2) the target's centre may go from the image's, in px."""
    pixels = line.lens.project(apply(line.T_camera_target(middle)[:, None], line.face.outline))
    half_image = np.array(line.lens.size) / 2
    room: Array = np.clip(
        half_image - 0.65 * np.ptp(pixels, axis=1), 0, scene.config.motion.coverage * half_image
    )
    return room


def _distinct(views: Array) -> Array:
    kept = list(views[:1])
    for view in views[1:]:
        if np.abs(view - kept[-1]).max() > _DISTINCT:
            kept.append(view)
    return np.array(kept).reshape(-1, views.shape[1])
