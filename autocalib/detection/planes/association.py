"""Data association: which segment of each cloud is which of the config's planes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from autocalib.detection.planes.segments import Segment
from autocalib.geometry import Array, align_points, apply, cross, invert, transform

_PAIRS_OF_VIEWS = 40
_FEWEST_AGREEING = 3
_HEIGHT = 0.5  # m; how far along its normal a second point stands for a patch's tilt
_UPRIGHT = 0.5  # cosine of a normal with the vertical, between a wall and a floor


@dataclass(frozen=True, kw_only=True)
class Gate:
    """How far a segment may lie from its prediction: by an `angle` in rad, and a `distance` in m that grows
    by `growth` for each m of range.
    """

    angle: float
    distance: float
    growth: float


WIDE = Gate(angle=0.4, distance=0.2, growth=0.15)
"""For a pose that a person has guessed."""
NARROW = Gate(angle=0.15, distance=0.04, growth=0.02)
"""For a pose that the data have given."""


def misfit(segment: Segment, T_sensor_plane: Array, size: tuple[float, float] | None, gate: Gate) -> float:
    """Return how far a segment lies from a plane, where 1 is the edge of the gate."""
    centre = apply(invert(T_sensor_plane), segment.centre)
    beyond = np.maximum(np.abs(centre) - (*np.divide(size or (np.inf, np.inf), 2), 0.0), 0)
    distance = np.linalg.norm(beyond) / (gate.distance + gate.growth * np.linalg.norm(segment.centre))
    tilt = np.linalg.norm(segment.directions @ T_sensor_plane[:3, 2]) / np.sin(gate.angle)
    return float(max(distance, tilt))


def match(
    segments: Sequence[Segment], T_sensor_plane: Array, size: tuple[float, float] | None, gate: Gate
) -> Segment | None:
    """Return the segment within the gate that is largest for its misfit."""
    misfits = {segment: misfit(segment, T_sensor_plane, size, gate) for segment in segments}
    within = (segment for segment in segments if misfits[segment] < 1)
    return max(within, key=lambda segment: len(segment.points) * np.exp(-4 * misfits[segment]), default=None)


def frame_of(segment: Segment) -> Array:
    """Return a T_sensor_plane (4, 4) that holds a segment, and faces the sensor."""
    x, z = segment.directions[0], segment.normal
    return transform(np.column_stack([x, cross(z, x), z]), segment.centre)


def most_seen(
    views: Sequence[Sequence[Segment]], T_sensor_link: Array, up: Array | None, level: bool | None
) -> Array | None:
    """Return T_link_plane of the plane that most points of all views lie on, given poses (V, 4, 4) of a link.

    With the link's `up` (3,), a plane that is `level` or upright as asked goes first.
    """
    seen = [(segment, T) for own, T in zip(views, T_sensor_link, strict=True) for segment in own]
    few = seen[:: len(seen) // _PAIRS_OF_VIEWS + 1]

    def support(T_link_plane: Array) -> tuple[bool, int]:
        is_level = up is not None and abs(up @ T_link_plane[:3, 2]) > _UPRIGHT
        agreeing = (segment for segment, T in few if misfit(segment, T @ T_link_plane, None, WIDE) < 0.5)
        return bool(is_level) == level, sum(len(segment.points) for segment in agreeing)

    candidates = (invert(T) @ frame_of(segment) for segment, T in few if len(segment.directions) == 2)
    return max(candidates, key=support, default=None)


def correction(views: Sequence[Sequence[Segment]], T_sensor_board: Array, size: tuple[float, float]) -> Array:
    """Return the move (4, 4) that brings most of a board's predicted poses (V, 4, 4) onto some patch.

    Two views fix a move, so the sensor needs no guess. Without a clear majority it is the identity.
    """
    predicted = np.stack([T_sensor_board[:, :3, 3], apply(T_sensor_board, np.array([0, 0, _HEIGHT]))], axis=1)
    candidates = [
        (view, segment) for view, own in enumerate(views) for segment in own if len(segment.directions) == 2
    ]
    view_of = np.array([view for view, _ in candidates], int)
    seen = np.array(
        [[segment.centre, segment.centre + _HEIGHT * segment.normal] for _, segment in candidates]
    )
    usable = np.unique(view_of)
    if len(usable) < _FEWEST_AGREEING:
        return np.eye(4)

    def agreeing(T: Array) -> Array:
        errors = apply(T, predicted[view_of]) - seen
        is_near = np.linalg.norm(errors[:, 0], axis=1) < max(size) / 2
        return np.flatnonzero(
            is_near & (np.linalg.norm(errors[:, 1] - errors[:, 0], axis=1) < _HEIGHT * NARROW.angle * 2)
        )

    def aligned(rows: Array) -> Array:
        return align_points(seen[rows].reshape(-1, 3), predicted[view_of[rows]].reshape(-1, 3))

    rng, best = np.random.default_rng(0), agreeing(np.eye(4))
    for _ in range(_PAIRS_OF_VIEWS):
        one, other = rng.choice(usable, 2, replace=False)
        apart = np.linalg.norm(predicted[one, 0] - predicted[other, 0])
        for a, b in product(np.flatnonzero(view_of == one), np.flatnonzero(view_of == other)):
            if abs(np.linalg.norm(seen[a, 0] - seen[b, 0]) - apart) < max(size) / 2:
                rows = agreeing(aligned(np.array([a, b])))
                best = max(best, rows, key=lambda rows: len(np.unique(view_of[rows])))
    is_clear = len(np.unique(view_of[best])) >= max(_FEWEST_AGREEING, len(usable) / 3)
    return aligned(best) if is_clear else np.eye(4)
