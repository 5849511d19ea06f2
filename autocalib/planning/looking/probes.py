"""Moves that need no pose of a camera or target: tiny steps of each joint, and turns of the wrist."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product

import numpy as np

from autocalib.geometry import Array
from autocalib.planning.scene import Scene

_STEP_TRAVEL = 0.035  # m by which a corner of the box around an unknown load may move in the smallest step
_LARGEST_STEP = 0.1  # rad
_GLANCES = (0.35, 0.7)  # rad
_WRIST_JOINTS = 3
_NUDGE = 1e-3


def joints_between(scene: Scene, pairs: Iterable[tuple[str, str]]) -> Array:
    """Return the mask (n,) of the joints that may move cameras against their targets, given as
    pairs of names.
    """
    space, mounts, chosen = scene.space, scene.rig.mounts, scene.config.motion.joints
    links = [(mounts[camera].link or "", mounts[target].link or "") for camera, target in pairs]
    between = space.drivers(
        joint for ends in links if all(ends) for side in space.robot.joints_between(*ends) for joint in side
    )
    return between if chosen is None else between & space.select(chosen, scene.config, "joints")


def probes(scene: Scene, q: Array, joints: Array, scale: float) -> Array:
    """Return the free postures (K, n) one step from q (n,), for each of the `joints` (n,) in turn.

    A `scale` of ±1 moves nothing by much more than 2 cm.
    """
    body, units = scene.checker.body, np.eye(len(q))[joints]
    corners = body.corners(np.vstack([q, q + _NUDGE * units]), np.flatnonzero(body.is_moved))
    levers = np.linalg.norm(corners[1:] - corners[0], axis=-1).max(axis=(1, 2)) / _NUDGE
    steps = np.minimum(_STEP_TRAVEL / np.maximum(levers, 1e-9), _LARGEST_STEP)
    return _within_reach(scene, q, scale * steps[:, None] * units)


def glances(scene: Scene, q: Array, joints: Array) -> Array:
    """Return the free postures (K, n) that turn a wrist or a head ever further from q (n,), to look
    around.
    """
    space, steps = scene.space, []
    wrists = {
        tuple(np.flatnonzero(space.drivers(arm) & joints & ~space.is_prismatic)[-_WRIST_JOINTS:])
        for arm in scene.arms
    }
    for size, wrist in product(_GLANCES, sorted(filter(None, wrists))):
        axes = np.eye(len(q))[list(wrist)]
        first, second = axes[0], axes[min(1, len(axes) - 1)]
        angles = np.arange(8) * np.pi / 4
        ring = (
            np.outer(np.cos(angles), first) + np.outer(np.sin(angles), second)
            if len(axes) > 1
            else [first, -first]
        )
        steps += [size * step for step in (*ring, *axes[2:], *-axes[2:])]
    return _within_reach(scene, q, np.array(steps).reshape(-1, len(q)))


def _within_reach(scene: Scene, q: Array, steps: Array) -> Array:
    goals = np.where(steps != 0, scene.space.clip(q + steps, scene.space.is_owned), q)
    goals = goals[((goals - q) * steps).sum(axis=1) > 0.25 * (steps**2).sum(axis=1)]  # the rest is at a limit
    goals = goals[scene.checker.free_postures(goals)]
    return np.asarray(goals[scene.checker.free_moves(np.broadcast_to(q, goals.shape), goals)])
