"""What a camera sees of a target, and how to turn the camera so that it falls on a chosen pixel."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from autocalib.geometry import Array, apply, cross, invert, rotate
from autocalib.lenses import Lens
from autocalib.model.attachment import rigid_body
from autocalib.planning.collision.body import Body
from autocalib.planning.space import JointSpace

DECIMALS = 4  # of a computed position, so that a file holds exactly what was checked
_AIMING_STEPS = 14
_LARGEST_STEP = 0.6  # rad


@dataclass(frozen=True, eq=False)
class Placed:
    """A camera or target at its first guess on a link."""

    name: str
    link: str
    T_link_item: Array


@dataclass(frozen=True, eq=False)
class Face:
    """What must be seen of a target: its `outline` (K, 3) about its `centre` (3,), in its own frame.

    One that `has_front` is seen from its +z side alone. One that `is_rough` is only known to be somewhere
    within its outline, so the body that carries it is not taken to hide it.
    """

    centre: Array
    outline: Array
    has_front: bool
    is_rough: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Sightline(ABC):
    """One camera or range sensor, and one target. `sweeps` is the mask (n,) of the joints that aim."""

    space: JointSpace
    camera: Placed
    target: Placed
    face: Face
    sweeps: Array

    def frames(self, q: Array) -> tuple[Array, Array, dict[str, Array]]:
        """Return T_root_camera and T_root_target (N, 4, 4) at postures (N, n), and the links' poses."""
        poses = self.space.poses(q, [self.camera.link, self.target.link])
        T_root_camera, T_root_target = (poses[x.link] @ x.T_link_item for x in (self.camera, self.target))
        return T_root_camera, T_root_target, poses

    def T_camera_target(self, q: Array) -> Array:
        """Return the target's poses (N, 4, 4) in the camera."""
        T_root_camera, T_root_target, _ = self.frames(q)
        T_camera_target: Array = invert(T_root_camera) @ T_root_target
        return T_camera_target

    def distance_and_slant(self, T_camera_target: Array) -> tuple[Array, Array]:
        """Return how far away the target is (N,), in m, and how far it faces away (N,), in rad."""
        centre = apply(T_camera_target, self.face.centre)
        distance = np.maximum(np.linalg.norm(centre, axis=1), 1e-9)
        cosine = -(centre * T_camera_target[:, :3, 2]).sum(axis=1) / distance
        facing = cosine if self.face.has_front else np.ones(len(cosine))
        return distance, np.arccos(np.clip(facing, -1, 1))

    @abstractmethod
    def in_view(self, q: Array, max_slant: float) -> Array:
        """Return at which postures (N,) enough of the target is in view and faces the sensor."""

    def sees(self, body: Body, q: Array, max_slant: float) -> Array:
        """Return at which postures (N,) the target is in view and nothing hides it."""
        seen = self.in_view(q, max_slant)
        if seen.any():
            seen[seen] = ~self.is_hidden(body, q[seen])
        return seen

    def is_hidden(self, body: Body, q: Array) -> Array:
        """Return at which postures (N,) a shape hides the target's centre or a point of its outline."""
        T_root_camera, T_root_target, _ = self.frames(q)
        spots = apply(T_root_target[:, None], np.vstack([self.face.centre, self.face.outline]))
        clear = rigid_body(self.space.robot, self.target.link) if self.face.is_rough else ()
        return body.hides(q, T_root_camera[:, :3, 3], spots, self.target.name, clear)

    def aim(self, q: Array, rays: Array, joints: Array) -> Array:  # noqa: ARG002
        """Return postures (N, n) with the target on unit rays (N, 3), as nearly as `joints` (n,) allow."""
        return q


@dataclass(frozen=True, eq=False, kw_only=True)
class CameraSightline(Sightline):
    """A camera must have all of its target on the image."""

    lens: Lens

    def in_view(self, q: Array, max_slant: float) -> Array:
        T_camera_target = self.T_camera_target(q)
        on_image = self.lens.sees(apply(T_camera_target[:, None], self.face.outline)).all(axis=1)
        in_view: Array = on_image & (self.distance_and_slant(T_camera_target)[1] <= max_slant)
        return in_view

    def aim(self, q: Array, rays: Array, joints: Array) -> Array:
        if not joints.any():
            return q
        for _ in range(_AIMING_STEPS):
            bearing, J, ease = self._bearing(q)
            J, error = J * joints, rays - bearing
            eased = J * (ease / (ease * joints).max(axis=1, keepdims=True))[:, None]
            pull = np.linalg.solve(eased @ J.transpose(0, 2, 1) + 1e-4 * np.eye(3), error[..., None])
            step = (eased * pull).sum(axis=1)
            step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / _LARGEST_STEP)
            previous, q = q, self.space.clip(q + step, joints)
            if np.abs(q - previous).max(initial=0) < 1e-3:
                break
        return np.where(joints, np.round(q, DECIMALS), q)

    def _bearing(self, q: Array) -> tuple[Array, Array, Array]:
        """Return the unit ray to the target (N, 3), its Jacobian (N, 3, n), and weights (N, n).

        The weights favour joints close to the camera or the target: these swing the least mass about.
        """
        T_root_camera, T_root_target, poses = self.frames(q)
        eye, spot = T_root_camera[:, :3, 3], apply(T_root_target, self.face.centre)
        velocities, ease = np.zeros((len(q), 3, q.shape[1])), np.full(q.shape, 1e-9)
        branches = self.space.robot.joints_between(self.camera.link, self.target.link)
        for sign, end, branch in zip((-1, 1), (eye, spot), branches, strict=True):
            for joint in (joint for joint in branch if joint.is_movable):
                T_root_joint, drive = poses[joint.child], self.space.drive(joint)
                axis, pivot = T_root_joint[:, :3, :3] @ joint.axis, T_root_joint[:, :3, 3]
                velocity = axis if joint.is_prismatic else cross(axis, spot - pivot)
                velocities += sign * velocity[:, :, None] * drive
                ease[:, drive != 0] = 1 / (0.1 + np.linalg.norm(end - pivot, axis=1, keepdims=True)) ** 2
        R_camera_root = T_root_camera[:, :3, :3].transpose(0, 2, 1)
        distance = np.maximum(np.linalg.norm(spot - eye, axis=1, keepdims=True), 1e-9)
        bearing = rotate(R_camera_root, spot - eye) / distance
        across = np.eye(3) - bearing[:, :, None] * bearing[:, None]
        return bearing, across @ R_camera_root @ velocities / distance[..., None], ease
