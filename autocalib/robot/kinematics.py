"""Poses and static loads of the whole tree, for many postures at once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from autocalib.geometry import GRAVITY, Array, invert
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

    `gravity` is in the root link, in m/s². In the child's frame, with the first moment h = Σ m·c of all
    that a joint carries, a turning joint exerts axis · (h × −g), and a sliding one axis · (−g) Σ m.
    """
    shape = np.broadcast_shapes(*(np.shape(q) for q in positions.values()))
    count = int(np.prod(shape))
    lift = {robot.root: np.broadcast_to(-np.asarray(gravity, float)[:, None], (3, count))}
    T_parent_child = {}  # (4, 4, n or 1): numpy is quicker on long rows than on many small matrices
    for name, joint in robot.joints.items():
        T = joint.T_parent_joint[:, :, None]
        if joint.is_movable:
            q = np.broadcast_to(position_of(joint, positions), shape).ravel()
            basis = (joint.T_parent_joint @ joint.motion_basis).reshape(3, 16)
            T = (basis.T @ np.array([np.ones(count), *joint.motion_weights(q)])).reshape(4, 4, count)
        T_parent_child[name] = T
        lift[joint.child] = np.einsum("rcn,rn->cn", T[:3, :3], lift[joint.parent])
    # Homogeneous, so that the mass is the last row.
    moment = {
        name: link.mass * np.append(link.centre_of_mass, 1)[:, None] for name, link in robot.links.items()
    }
    efforts = {}
    for name, joint in reversed(list(robot.joints.items())):
        carried = moment[joint.child]
        if joint.is_movable:
            along = joint.motion_basis[1, :3] @ carried  # axis × h, or axis · Σ m
            efforts[name] = np.einsum("rn,rn->n", along, lift[joint.child]).reshape(shape)[()]
        moment[joint.parent] = moment[joint.parent] + np.einsum("rcn,cn->rn", T_parent_child[name], carried)
    return efforts
