"""Poses and static loads of the whole tree, for many postures at once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from autocalib.geometry import GRAVITY, Array, cross, invert
from autocalib.robot.model import Joint, Robot

Positions = Mapping[str, "Array | float"]


def position_of(joint: Joint, positions: Positions) -> Array | float:
    """Return a joint's own position if given, else its driver's, else the nearest to zero in its limits."""
    if joint.name in positions:
        return positions[joint.name]
    if joint.mimic is not None:
        return joint.mimic.multiplier * positions.get(joint.mimic.driver, 0.0) + joint.mimic.offset
    return min(max(0.0, joint.lower), joint.upper)


def link_poses(robot: Robot, positions: Positions, links: Iterable[str] | None = None) -> dict[str, Array]:
    """Return T_root_link (..., 4, 4) for `links` (default: all) and those above them.

    `positions` maps joint names to rad or m, in arrays that broadcast to one shape (...).
    """
    shape = np.broadcast_shapes(*(np.shape(q) for q in positions.values()))
    needed = None if links is None else {joint for link in links for joint in robot.joints_to(link)}
    poses: dict[str, Array] = {robot.root: np.broadcast_to(np.eye(4), (*shape, 4, 4))}
    for joint in robot.joints.values():
        if needed is None or joint in needed:
            T = (poses[joint.parent].reshape(-1, 4) @ joint.T_parent_joint).reshape(*shape, 4, 4)
            poses[joint.child] = T @ joint.motion(position_of(joint, positions)) if joint.is_movable else T
    return poses


def relative_pose(robot: Robot, positions: Positions, link_a: str, link_b: str) -> Array:
    """Return T_a_b (..., 4, 4)."""
    poses = link_poses(robot, positions, [link_a, link_b])
    T_a_b: Array = invert(poses[link_a]) @ poses[link_b]
    return T_a_b


def gravity_efforts(
    robot: Robot, positions: Positions, gravity: ArrayLike = (0, 0, -GRAVITY)
) -> dict[str, Array]:
    """Return what each movable joint exerts on its child to hold it still, in N·m or N, shape (...).

    `gravity` is in the root link, in m/s².
    """
    lift = -np.asarray(gravity, float)
    poses = link_poses(robot, positions)
    mass = {name: link.mass for name, link in robot.links.items()}
    moment = {
        name: _times(poses[name], link.mass * np.append(link.centre_of_mass, 1))
        for name, link in robot.links.items()
    }
    efforts = {}
    for joint in reversed(list(robot.joints.values())):
        child, T_root_child = joint.child, poses[joint.child]
        if joint.is_movable:
            lever = moment[child] - mass[child] * T_root_child[..., :3, 3]
            load = mass[child] * lift if joint.is_prismatic else cross(lever, lift)
            axis = _times(T_root_child, np.append(joint.axis, 0))
            efforts[joint.name] = np.einsum("...i,...i->...", axis, load)
        mass[joint.parent] += mass[child]
        moment[joint.parent] = moment[joint.parent] + moment[child]
    return efforts


def _times(T: Array, homogeneous: Array) -> Array:
    """Return the first three of T (..., 4, 4) · one vector (4,), by one long product and not many small."""
    return np.asarray((T.reshape(-1, 4) @ homogeneous).reshape(T.shape[:-1])[..., :3])
