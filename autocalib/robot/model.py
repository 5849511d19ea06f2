"""The kinematic tree."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from autocalib.geometry import Array, cross, skew, transform

MOVABLE = ("revolute", "continuous", "prismatic")


@dataclass(frozen=True)
class Mimic:
    """A joint's position is multiplier · driver + offset."""

    driver: str
    multiplier: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Joint:
    """A URDF joint. Limits are in rad or m; one that the URDF does not give is infinite."""

    name: str
    type: str
    parent: str
    child: str
    T_parent_joint: Array
    axis: Array
    lower: float = -np.inf
    upper: float = np.inf
    max_velocity: float = np.inf
    max_effort: float = np.inf
    mimic: Mimic | None = None
    soft_limits: tuple[float, float] = (-np.inf, np.inf)  # where its safety controller pushes back

    @property
    def is_movable(self) -> bool:
        """Whether it has one degree of freedom."""
        return self.type in MOVABLE

    @property
    def is_prismatic(self) -> bool:
        """Whether it slides rather than turns."""
        return self.type == "prismatic"

    @cached_property
    def T_joint_axis(self) -> Array:
        """A turn (4, 4) that lays z on the axis."""
        across = cross(self.axis, np.eye(3)[np.abs(self.axis).argmin()])
        x = across / np.linalg.norm(across)
        return transform(np.column_stack([x, cross(self.axis, x), self.axis]), np.zeros(3))

    @cached_property
    def motion_basis(self) -> Array:
        """The matrices (3, 4, 4) of which `motion` is a weighted sum: I, and the powers of the axis."""
        basis = np.zeros((3, 4, 4))
        basis[0] = np.eye(4)
        if self.is_prismatic:
            basis[1, :3, 3] = self.axis
        elif self.is_movable:
            basis[1, :3, :3] = skew(self.axis)
            basis[2] = basis[1] @ basis[1]
        return basis

    def motion_weights(self, q: Array | float) -> tuple[Array, Array]:
        """Return the weights (...) of `motion_basis` after I, at positions q (...): Rodrigues' formula."""
        if self.is_prismatic:
            return np.asarray(q), np.zeros(np.shape(q))
        half = np.tan(q / 2)  # gives sin q and 1 − cos q in a third of their time
        sine = 2 * half / (1 + half * half)
        return sine, half * sine

    def motion(self, q: Array | float) -> Array:
        """Return T_joint_child (..., 4, 4) at positions q (...)."""
        weights = np.reshape([np.ones(np.shape(q)), *self.motion_weights(q)], (3, -1))
        return (weights.T @ self.motion_basis.reshape(3, 16)).reshape(*np.shape(q), 4, 4)


@dataclass(frozen=True, eq=False)
class Link:
    """A URDF link: its mass in kg, and its centre of mass in its own frame in m."""

    name: str
    mass: float = 0.0
    centre_of_mass: Array = field(default_factory=lambda: np.zeros(3))


@dataclass(frozen=True, eq=False)
class Robot:
    """A tree of links. `joints` lists parents before children; a mimic's driver is never a mimic itself."""

    name: str
    root: str
    links: Mapping[str, Link]
    joints: Mapping[str, Joint]
    urdf: str
    source: Path

    @cached_property
    def joint_above(self) -> dict[str, Joint]:
        """The joint that carries each link but the root."""
        return {joint.child: joint for joint in self.joints.values()}

    @cached_property
    def actuated(self) -> tuple[str, ...]:
        """The movable joints that mimic no other."""
        return tuple(j.name for j in self.joints.values() if j.is_movable and j.mimic is None)

    def joints_to(self, link: str) -> list[Joint]:
        """Return the joints from the root down to a link."""
        path = []
        while link != self.root:
            path.append(self.joint_above[link])
            link = path[-1].parent
        return path[::-1]

    def common_ancestor(self, links: Iterable[str]) -> str:
        """Return the lowest link that carries all the given ones."""
        ancestor = self.root
        for level in zip(*(self.joints_to(link) for link in links), strict=False):
            if len(set(level)) > 1:
                break
            ancestor = level[0].child
        return ancestor

    def joints_between(self, link_a: str, link_b: str) -> tuple[list[Joint], list[Joint]]:
        """Return the joints from the links' common ancestor down to each of them."""
        depth = len(self.joints_to(self.common_ancestor([link_a, link_b])))
        return self.joints_to(link_a)[depth:], self.joints_to(link_b)[depth:]

    def subtree(self, link: str) -> set[str]:
        """Return a link and all that it carries."""
        carried = {link}
        for joint in self.joints.values():
            if joint.parent in carried:
                carried.add(joint.child)
        return carried
