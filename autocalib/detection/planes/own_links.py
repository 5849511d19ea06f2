"""Leaving out of a cloud what lies on the robot itself."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from autocalib.errors import InputError
from autocalib.finding import listed
from autocalib.geometry import Array, apply, invert, transform
from autocalib.model.attachment import are_rigid
from autocalib.model.rig import Rig
from autocalib.robot.collision.convex import Solids, least_gaps
from autocalib.robot.collision.shapes import CollisionShape, read_shape, rods
from autocalib.robot.xml import parse_xml

_MARGIN, _GROWTH = 0.03, 0.04  # m, and m for each m of range: the robot is not calibrated yet
_ROD = 0.07  # m; the radius that stands in for a mesh that is not on this machine
_FLUSH = 0.03  # m


class OwnLinks:
    """A robot's collision shapes, but for those whose face is one of the config's planes."""

    def __init__(self, rig: Rig) -> None:
        config, robot = rig.config, rig.robot
        shapes, guessed = [], []
        for element in parse_xml(robot.urdf, robot.source).all("link"):
            link = element.attributes["name"]
            try:
                own = [read_shape(config, robot, link, part) for part in element.all("collision")]
            except InputError:
                own = rods(robot, link, config.motion.link_radius or _ROD)
                guessed.append(link)
            shapes += own or (
                rods(robot, link, config.motion.link_radius) if config.motion.link_radius else []
            )
        self.shapes = [
            shape for shape in shapes if not any(_bears(rig, shape, name) for name in config.planes)
        ]
        self.links = list(dict.fromkeys(shape.link for shape in self.shapes))
        self.notes = (
            [f"Rods stand in for the shapes of {listed(guessed)}, which cannot be read."] if guessed else []
        )

    def without(self, points: Array, T_sensor_link: Mapping[str, Array]) -> Array:
        """Return those of a sensor's points (N, 3) that are clear of the links at their poses (4, 4)."""
        for shape in self.shapes:
            margins = _MARGIN + _GROWTH * np.linalg.norm(points, axis=1)
            in_shape = apply(invert(T_sensor_link[shape.link] @ shape.T_link_shape), points)
            near = np.flatnonzero((np.abs(in_shape) < shape.solid.half_bounds + margins[:, None]).all(axis=1))
            if len(near):
                solids, dots = (
                    Solids.stack([shape.solid])[np.zeros(len(near), int)],
                    Solids.rods(np.zeros(len(near))),
                )
                gaps = least_gaps(
                    solids, dots, transform(np.eye(3), in_shape[near]), margins[near], _MARGIN / 10
                )
                points = np.delete(points, near[gaps < margins[near]], axis=0)
        return points


def _bears(rig: Rig, shape: CollisionShape, plane: str) -> bool:
    """Return whether a shape lies behind a plane and touches it, as a table does that the URDF describes."""
    link = rig.mounts[plane].link
    if link is None or not are_rigid(rig.robot, link, shape.link):
        return False
    T_plane_shape = rig.relative_pose(rig.parameters.initial, {}, plane, shape.link) @ shape.T_link_shape
    up = T_plane_shape[2, :3]
    top = Solids.stack([shape.solid]).support(up[None])[0] @ up + shape.solid.ball + T_plane_shape[2, 3]
    return bool(abs(top) < _FLUSH)
