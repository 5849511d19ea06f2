"""A URDF's boxes, cylinders and spheres: reading them, and what they hide."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from autocalib.geometry import Array, apply, invert
from autocalib.robot.model import Robot
from autocalib.robot.urdf import numbers, origin
from autocalib.robot.xml import Element, parse_xml

_UNPAINTED = (0.7, 0.7, 0.7, 1.0)
# A target or lens that errors have sunk this far into its mounting, in m, is still not hidden by it.
_CLEARANCE = 0.012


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
    if form is None or form.tag not in ("box", "cylinder", "sphere"):
        return None
    half = np.full(3, numbers(form, "radius", (0,), source)[0])
    if form.tag == "box":
        half = numbers(form, "size", (0, 0, 0), source) / 2
    elif form.tag == "cylinder":
        half[2] = numbers(form, "length", (0,), source)[0] / 2
    if half.min() <= 0:
        return None
    material = element.first("material")
    paint = material and (material.first("color") or palette.get(material.attributes.get("name")))
    return Shape(
        link, form.tag, origin(element, source), half, numbers(paint, "rgba", _UNPAINTED, source)[:3]
    )


class Occluders:
    """Shapes, ready to be tested against many lines of sight at once."""

    def __init__(self, shapes: Sequence[Shape]) -> None:
        self._links = [shape.link for shape in shapes]
        self._T_link_shape = np.array([shape.T_link_shape for shape in shapes]).reshape(-1, 4, 4)
        self._half = np.array([shape.half for shape in shapes]).reshape(-1, 3)
        # In units of `half`, every shape is a unit ball in its round axes and a unit slab in the others.
        round_axes = {"box": (0, 0, 0), "cylinder": (1, 1, 0), "sphere": (1, 1, 1)}
        self._round = np.array([round_axes[shape.kind] for shape in shapes], bool).reshape(-1, 3)

    def hide(self, T_root_link: Mapping[str, Array], eyes: Array, points: Array) -> Array:
        """Return whether a shape lies between `eyes` and `points` (N, 3), both in the root link.

        The links' poses are (4, 4), or (N, 4, 4) for one posture a point.
        """
        hidden = np.zeros(len(points), bool)
        if not self._links or not len(points):
            return hidden
        T_root_shape = np.stack([T_root_link[link] for link in self._links], axis=-3) @ self._T_link_shape
        T_root_shape = np.broadcast_to(T_root_shape, (len(points), len(self._links), 4, 4))
        sight = points - eyes
        length = np.maximum(np.linalg.norm(sight, axis=1, keepdims=True), 1e-9)
        sight /= length
        eyes = np.broadcast_to(eyes, points.shape)
        to_centre = T_root_shape[..., :3, 3] - eyes[:, None]
        along = np.clip(np.einsum("nsi,ni->ns", to_centre, sight), 0, length)
        miss = to_centre - along[..., None] * sight[:, None]
        ray, shape = np.nonzero(np.einsum("nsi,nsi->ns", miss, miss) < (self._half**2).sum(axis=1))
        T_shape_root = invert(T_root_shape[ray, shape])
        start = apply(T_shape_root, (eyes + _CLEARANCE * sight)[ray]) / self._half[shape]
        end = apply(T_shape_root, (points - _CLEARANCE * sight)[ray]) / self._half[shape]
        enter, leave = _crossing(start, end - start, self._round[shape])
        # A line that starts inside a shape is a camera inside its housing.
        hidden[ray[(enter > 0) & (enter < np.minimum(leave, 1))]] = True
        return hidden


def _crossing(start: Array, step: Array, is_round: Array) -> tuple[Array, Array]:
    """Return the s at which start + s·step enters and leaves a unit shape; enter > leave on a miss."""
    step = np.where(step == 0, 1e-12, step)
    low, high = (-1 - start) / step, (1 - start) / step
    enter, leave = np.minimum(low, high).max(axis=1), np.maximum(low, high).min(axis=1)
    a = np.maximum((is_round * step**2).sum(axis=1), 1e-30)
    b, c = (is_round * start * step).sum(axis=1), (is_round * start**2).sum(axis=1) - 1
    discriminant = b**2 - a * c
    root = np.sqrt(np.maximum(discriminant, 0))
    enter = np.where(discriminant < 0, np.inf, np.maximum(enter, (-b - root) / a))
    return enter, np.minimum(leave, (-b + root) / a)
