"""How far from its start each joint may go: a quarter turn, with no flip of an elbow or a wrist.

Both limits are an interval for each joint, so a straight move between two allowed postures keeps them too.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from autocalib.geometry import Array
from autocalib.planning.space import JointSpace
from autocalib.robot.model import Joint

_OVERSHOOT = 0.02  # rad kept inside the range, for a servo's error
_CLEAR_OF_STRAIGHT = 0.15  # rad; nearer than this to its straight position, a joint is on neither branch
_SHORTEST_ARM = 5  # turning joints
_QUARTERS = np.arange(4) * np.pi / 2


def confined(space: JointSpace, turn: Array | float, arms: Iterable[Sequence[Joint]] = ()) -> JointSpace:
    """Return the space in which joints `turn` at most so far (rad), and `arms` stay on their branches."""
    reach = np.where(space.is_prismatic, np.inf, np.maximum(turn - _OVERSHOOT, turn / 2))
    down, up = reach.copy(), reach.copy()
    for arm in arms:
        for joint, straight in _straight_positions(space, arm):
            ahead = (straight - space.start[joint]) % np.pi  # straight and folded lie half a turn apart
            if _CLEAR_OF_STRAIGHT < ahead < np.pi - _CLEAR_OF_STRAIGHT:
                up[joint] = min(up[joint], ahead - _CLEAR_OF_STRAIGHT)
                down[joint] = min(down[joint], np.pi - ahead - _CLEAR_OF_STRAIGHT)
    return replace(space, range_lower=space.start - down, range_upper=space.start + up)


def including(space: JointSpace, q: Array, spare: float) -> JointSpace:
    """Return the space widened to hold postures (N, n), with `spare` rad around them."""
    lower = np.minimum(space.range_lower, q.min(axis=0) - spare)
    upper = np.maximum(space.range_upper, q.max(axis=0) + spare)
    is_free = space.is_continuous & (upper - lower >= 2 * np.pi)
    return replace(
        space, range_lower=np.where(is_free, -np.inf, lower), range_upper=np.where(is_free, np.inf, upper)
    )


def around(space: JointSpace, q: Array, turn: float) -> JointSpace:
    """Return the part of the space within `turn` rad of a posture (n,); a sliding joint gets a
    fifth, in m.
    """
    reach = turn * np.where(space.is_prismatic, 0.2, 1.0)
    return replace(
        space,
        range_lower=np.maximum(space.range_lower, q - reach),
        range_upper=np.minimum(space.range_upper, q + reach),
    )


def _straight_positions(space: JointSpace, arm: Sequence[Joint]) -> list[tuple[int, float]]:
    """Return the index of an arm's elbow and of its wrist, each with the position at which it is straight.

    The elbow is the joint that most changes the distance from shoulder to wrist, and is straight where that
    is greatest. The wrist is the last joint but one, and is straight where its neighbours' axes are parallel.
    """
    turning = [joint for joint in arm if joint.name in space.names and not joint.is_prismatic]
    if len(turning) < _SHORTEST_ARM:
        return []
    shoulder, (before, wrist, after) = turning[1], turning[-3:]

    def quarter_turns(joint: Joint) -> dict[str, Array]:
        q = np.tile(space.start, (4, 1))
        q[:, space.names.index(joint.name)] = _QUARTERS
        return space.poses(q, [after.child])

    def squared_reach(joint: Joint) -> tuple[float, float]:
        poses = quarter_turns(joint)
        return _sinusoid(((poses[wrist.child] - poses[shoulder.child])[:, :3, 3] ** 2).sum(axis=1))

    elbow = max(turning[2:-2], key=lambda joint: squared_reach(joint)[0])
    found = [(space.names.index(elbow.name), squared_reach(elbow)[1])]
    poses = quarter_turns(wrist)
    axes = [poses[joint.child][:, :3, :3] @ joint.axis for joint in (before, after)]
    swing, parallel = _sinusoid((axes[0] * axes[1]).sum(axis=1))
    return [*found, (space.names.index(wrist.name), parallel)] if swing > 0.5 else found


def _sinusoid(values: Array) -> tuple[float, float]:
    """Return a and φ of c + a cos(q − φ), from its values (4,) at the quarter turns."""
    cos, sin = (values[0] - values[2]) / 2, (values[1] - values[3]) / 2
    return float(np.hypot(cos, sin)), float(np.arctan2(sin, cos))
