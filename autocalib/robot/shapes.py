"""What a robot looks like: its URDF's boxes, cylinders and spheres."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from autocalib.geometry import Array
from autocalib.robot.model import Robot
from autocalib.robot.urdf import numbers, origin
from autocalib.robot.xml import Element, parse_xml

_UNPAINTED = (0.7, 0.7, 0.7, 1.0)


@dataclass(frozen=True, eq=False)
class Shape:
    """A `box`, `cylinder` (along z) or `sphere`. `half` (3,) is half its extent in m; RGB is from 0 to 1."""

    link: str
    kind: str
    T_link_shape: Array
    half: Array
    colour: Array


def read_shapes(robot: Robot) -> list[Shape]:
    """Return each link's visual primitives, or else its collision primitives. Meshes are left out."""
    root = parse_xml(robot.urdf, robot.source)
    palette = {material.attributes.get("name"): material.first("color") for material in root.all("material")}
    shapes = []
    for link in root.all("link"):
        found: list[Shape] = []
        for tag in ("visual", "collision"):
            read = (_shape(robot, link.attributes["name"], element, palette) for element in link.all(tag))
            found = found or [shape for shape in read if shape is not None]
        shapes += found
    return shapes


def _shape(
    robot: Robot, link: str, element: Element, palette: Mapping[str | None, Element | None]
) -> Shape | None:
    geometry, source = element.first("geometry"), robot.source
    form = geometry.children[0] if geometry is not None and geometry.children else None
    if form is None or form.tag not in ("box", "cylinder", "sphere", "capsule"):
        return None
    half = np.full(3, numbers(form, "radius", (0,), source)[0])
    if form.tag == "box":
        half = numbers(form, "size", (0, 0, 0), source) / 2
    elif form.tag == "cylinder":
        half[2] = numbers(form, "length", (0,), source)[0] / 2
    elif form.tag == "capsule":
        half[2] += numbers(form, "length", (0,), source)[0] / 2
    kind = "cylinder" if form.tag == "capsule" else form.tag  # the one that encloses it
    if half.min() <= 0:
        return None
    material = element.first("material")
    paint = material and (material.first("color") or palette.get(material.attributes.get("name")))
    return Shape(link, kind, origin(element, source), half, numbers(paint, "rgba", _UNPAINTED, source)[:3])
