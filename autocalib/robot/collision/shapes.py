"""All that can be hit: the URDF's collision shapes, the targets and the keep-out boxes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from autocalib.config import Config
from autocalib.errors import InputError, suggest
from autocalib.geometry import Array, transform, transform_from_origin
from autocalib.robot.collision.convex import Solid, enclose, rod_between
from autocalib.robot.collision.meshes import Surface, find_file, read_triangles
from autocalib.robot.model import Robot
from autocalib.robot.urdf import numbers, origin
from autocalib.robot.xml import Element, parse_xml

_ADD_SHAPES = "Add shapes, or set motion.link_radius to stand in for them."


@dataclass(frozen=True, eq=False)
class CollisionShape:
    """A solid on a link. `name` is that of the link, target or box. A mesh's solid holds its `triangles`.

    An `assumed` shape stands for something that is probably there, and the `motion` key `limit` takes it
    away. A half-space is all that lies below its frame's xy plane.
    """

    name: str
    kind: Literal["link", "target", "keep_out", "assumed"]
    link: str
    T_link_shape: Array
    solid: Solid
    triangles: Array | None = None
    limit: str = ""
    is_half_space: bool = False

    @cached_property
    def surface(self) -> Surface:
        """What exact distances are measured from; they still have to be lessened by `skin`."""
        return Surface.around(self.solid) if self.triangles is None else Surface(self.triangles)

    @property
    def skin(self) -> float:
        """How far the shape reaches beyond `surface`, in m."""
        return self.solid.ball if self.triangles is None else 0.0


def link_shapes(
    config: Config, robot: Robot, moving: Sequence[str], carriers: set[str]
) -> tuple[list[CollisionShape], list[str]]:
    """Return the links' shapes, and the moving links that are drawn but have none.

    Each of the `moving` links that is among the `carriers` of a sensor or target must have or carry a shape.
    """
    shapes, drawn_only = [], []
    carried = {below for link in moving for below in robot.subtree(link)}
    for element in parse_xml(robot.urdf, robot.source).all("link"):
        link = element.attributes["name"]
        found = [read_shape(config, robot, link, collision) for collision in element.all("collision")]
        if not found and config.motion.link_radius:
            found = rods(robot, link, config.motion.link_radius)
        if not found and link in carried and element.first("visual") is not None:
            drawn_only.append(link)
        shapes += found
    shaped = {shape.link for shape in shapes}
    for link in moving:
        if link in carriers and not shaped & robot.subtree(link):
            problem = f"'{link}' moves, but neither it nor what it carries has a <collision> shape"
            raise InputError(robot.source, problem, _ADD_SHAPES)
    if not shapes:
        raise InputError(robot.source, "has no <collision> shapes", _ADD_SHAPES)
    return shapes, drawn_only


def keep_out_shapes(config: Config, robot: Robot) -> list[CollisionShape]:
    """Return the config's boxes."""
    shapes = []
    for name, box in config.motion.keep_out.items():
        link = box.frame or robot.root
        if link not in robot.links:
            problem = f"motion.keep_out.{name}.frame: '{link}' is not a link"
            raise InputError(config.path, problem, suggest(link, robot.links))
        x, y, z = box.size
        T_link_box = transform_from_origin(box.xyz, box.rpy)
        shapes.append(CollisionShape(name, "keep_out", link, T_link_box, Solid((x / 2, y / 2, z / 2))))
    return shapes


def read_shape(config: Config, robot: Robot, link: str, collision: Element) -> CollisionShape:
    """Return the shape of a link's <collision> element."""
    geometry = collision.first("geometry")
    element = geometry.children[0] if geometry and geometry.children else collision
    T_link_shape = origin(collision, robot.source)

    def size(attribute: str, count: int = 1) -> list[float]:
        values = numbers(element, attribute, (-1.0,) * count, robot.source)
        if (values < 0).any() or not np.isfinite(values).all():
            problem = f"line {element.line}: the <{element.tag}> of '{link}' has no valid '{attribute}'"
            raise InputError(robot.source, problem, "Give its size in metres.")
        return [float(value) for value in values]

    if element.tag == "mesh":
        scale = numbers(element, "scale", (1, 1, 1), robot.source)
        triangles = scale * _mesh_triangles(config, robot, link, element)
        centre = (triangles.min(axis=(0, 1)) + triangles.max(axis=(0, 1))) / 2
        triangles = triangles - centre
        T_link_centre = T_link_shape @ transform(np.eye(3), centre)
        return CollisionShape(link, "link", link, T_link_centre, enclose(triangles.reshape(-1, 3)), triangles)
    if element.tag == "box":
        x, y, z = size("size", 3)
        solid = Solid((x / 2, y / 2, z / 2))
    elif element.tag == "sphere":
        solid = Solid(ball=size("radius")[0])
    elif element.tag == "cylinder":
        solid = Solid((0, 0, size("length")[0] / 2), disc=size("radius")[0])
    elif element.tag == "capsule":
        solid = Solid((0, 0, size("length")[0] / 2), ball=size("radius")[0])
    else:
        problem = f"line {element.line}: the collision geometry of '{link}' is missing or not known"
        raise InputError(robot.source, problem, "Use a box, cylinder, sphere, capsule or mesh.")
    return CollisionShape(link, "link", link, T_link_shape, solid)


def _mesh_triangles(config: Config, robot: Robot, link: str, mesh: Element) -> Array:
    address = mesh.attributes.get("filename", "")
    path = find_file(address, [robot.source, config.path])
    if path is None:
        cure = "Source the workspace that holds it, or add the folder above its package to ROS_PACKAGE_PATH."
        raise InputError(robot.source, f"the collision mesh '{address}' of '{link}' was not found", cure)
    return read_triangles(path)


def rods(robot: Robot, link: str, radius: float) -> list[CollisionShape]:
    """Return capsules of a `radius` in m, from a link's origin to each of its joints."""
    ends = [joint.T_parent_joint[:3, 3] for joint in robot.joints.values() if joint.parent == link]
    T_link_rods, half_lengths = rod_between(np.zeros(3), np.array(ends or [np.zeros(3)]))
    return [
        CollisionShape(link, "link", link, T_link_rod, Solid((0, 0, half_length), ball=radius))
        for T_link_rod, half_length in zip(T_link_rods, half_lengths, strict=True)
    ]
