"""The limit on how fast any point of the robot moves.

A rigid body's fastest point lies at a corner of any box that holds it, so only such corners are followed.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from autocalib.geometry import Array
from autocalib.planning.collision.body import Body
from autocalib.planning.paths.trajectories import Pace

_SAMPLE_STEP = 0.05  # rad
_HEADROOM = 0.98  # for what the samples miss
_POSTURES = 8
_NUDGE = 1e-4  # rad or m


def slowed(body: Body, pace: Pace, q_from: Array, q_to: Array, point_speed: float) -> Pace:
    """Return the pace at which no point of a straight move exceeds `point_speed`, in m/s."""
    step = q_to - q_from
    count = 1 + math.ceil(np.abs(step).max() / _SAMPLE_STEP)
    corners = body.corners(np.linspace(q_from, q_to, count + 1), np.flatnonzero(body.is_moved))
    # How far the fastest point would go if it kept its highest speed all the way.
    distance = count * np.linalg.norm(np.diff(corners, axis=0), axis=-1).max(initial=0)
    allowed = _HEADROOM * point_speed * np.linalg.norm(step) / distance if distance else math.inf
    return replace(pace, joint_speed_norm=min(pace.joint_speed_norm, float(allowed)), point_metrics=())


def point_metrics(body: Body, links: set[str], point_speed: float) -> tuple[Array, ...]:
    """Return `Pace.point_metrics` for the moving ones of some links: mean JᵀJ / speed² of their
    shapes' corners.
    """
    space = body.space
    drawn = np.random.default_rng(0).uniform(*space.inner_limits(), (_POSTURES, len(space.names)))
    q = np.where(space.is_owned, drawn, space.start)
    nudged = q[:, None] + _NUDGE * np.vstack([np.zeros(len(space.names)), np.eye(len(space.names))])
    metrics = []
    for link in sorted(links):
        own = np.flatnonzero(body.is_moved & [shape.link == link for shape in body.shapes])
        if len(own):
            corners = body.corners(nudged.reshape(-1, q.shape[1]), own).reshape(*nudged.shape[:2], -1, 3)
            J = (corners[:, 1:] - corners[:, :1]) / _NUDGE
            metrics.append(np.einsum("pikx,pjkx->ij", J, J) / (len(q) * J.shape[2] * point_speed**2))
    return tuple(metrics)
