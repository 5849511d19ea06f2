"""Camera images of a simulated robot.

The room and the robot are painted as polygons, which is fast and good to a pixel. Only the targets, whose
position is measured, are traced pixel by pixel through the lens.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import cv2
import numpy as np

from autocalib.geometry import Array, apply, cross, invert, transform_from_vector
from autocalib.lenses import Lens
from autocalib.robot.kinematics import link_poses
from autocalib.robot.shapes import read_shapes
from autocalib.simulation.facets import Facets, room_facets, shape_facets
from autocalib.simulation.occlusion import Occluders
from autocalib.simulation.painting import BRIGHTEST, DARKEST, Painter
from autocalib.simulation.prints import Print, print_of
from autocalib.simulation.world import TrueRobot

_LIGHT = np.array([0.36, 0.48, 0.8])  # towards it, in the root link
_CEILING = 200
_PROBES = np.array([(x, y, 0) for x in np.linspace(-1, 1, 7) for y in np.linspace(-1, 1, 7)])
_SHADOW_SAMPLES = 48  # across a partly hidden target


class Scenery:
    """All that the cameras of one robot can see."""

    def __init__(self, world: TrueRobot, facet_size: float = 0.04) -> None:
        shapes = read_shapes(world.robot)
        self.occluders = Occluders(shapes)
        self.bodies = {
            link: Facets.joined([shape_facets(shape, facet_size) for shape in shapes if shape.link == link])
            for link in dict.fromkeys(shape.link for shape in shapes)
        }
        self._radii = {link: np.linalg.norm(body.corners, axis=2).max() for link, body in self.bodies.items()}
        poses = link_poses(world.robot, {})
        heights = (body.moved(poses[link]).corners[..., 2].min() for link, body in self.bodies.items())
        self.room = room_facets(min(heights, default=-1.0))
        prints = {name: print_of(target) for name, target in world.config.targets.items()}
        self.prints = {name: pattern for name, pattern in prints.items() if pattern is not None}

    def robot_in_view(self, T_camera_link: Mapping[str, Array], half_angle: float) -> list[Facets]:
        """Return the bodies that may reach into a camera's cone of view, in its frame."""
        bodies = []
        for link, body in self.bodies.items():
            x, y, z = T_camera_link[link][:3, 3].tolist()
            if math.hypot(x, y) * math.cos(half_angle) - z * math.sin(half_angle) < self._radii[link]:
                bodies.append(body.moved(T_camera_link[link]))
        return bodies


class Renderer:
    """Draws a scene through one lens."""

    def __init__(self, scene: Scenery, lens: Lens) -> None:
        self._scene, self._lens, self._painter = scene, lens, Painter(lens)
        self._spacing = max(2, round(lens.K[0, 0] / 60))  # px between the nodes, whose rays are exact
        u, v = (self._spacing * np.arange(-1.0, length // self._spacing + 3) for length in lens.size)
        self._rays = np.nan_to_num(lens.unproject(np.stack(np.meshgrid(u, v), axis=-1)))

    def draw(
        self, image: Array, T_root_camera: Array, links: Mapping[str, Array], targets: Mapping[str, Array]
    ) -> None:
        """Fill a grey or RGB uint8 image. `links` holds T_root_link (4, 4).

        `targets` holds T_camera_target (3, 4, 4): when the top, the middle and the bottom row are read.
        """
        scene, T_camera_root = self._scene, invert(T_root_camera)
        light = T_camera_root[:3, :3] @ _LIGHT
        in_camera = {link: T_camera_root @ links[link] for link in scene.bodies}
        image.fill(_CEILING)
        self._painter.paint(image, scene.room.moved(T_camera_root), light, by_depth=False)
        if bodies := scene.robot_in_view(in_camera, self._painter.half_angle):
            self._painter.paint(image, Facets.joined(bodies), light, by_depth=True)
        for name in sorted(targets, key=lambda name: -targets[name][1, 2, 3]):
            self._trace(image, scene.prints[name], targets[name], in_camera)

    def _trace(
        self, image: Array, pattern: Print, T_camera_target: Array, links: Mapping[str, Array]
    ) -> None:
        T_camera_target = pattern.plane(T_camera_target)
        probes = apply(T_camera_target[:, None], _PROBES * np.append(pattern.half, 0))
        ahead = probes[..., 2] > 1e-3
        if T_camera_target[1, :3, 2] @ T_camera_target[1, :3, 3] >= 0 or not ahead.any():
            return
        outline = self._painter.pixels(probes[ahead])
        first = np.maximum(outline.min(axis=0) - 3, 0).astype(int)
        end = np.minimum(outline.max(axis=0) + 4, self._lens.size).astype(int)
        if (end - first < 2).any():
            return
        x, y, in_front = self._plane_coordinates(T_camera_target, first, end)
        lightness, opacity = pattern.shade(x, y)
        opacity *= in_front
        if self._scene.occluders.hide(links, np.zeros(3), probes[1]).any():
            stride = max(x.shape) // _SHADOW_SAMPLES + 1
            points = np.stack(np.broadcast_arrays(x[::stride, ::stride], y[::stride, ::stride], 0), axis=-1)
            hidden = self._scene.occluders.hide(
                links, np.zeros(3), apply(T_camera_target[1], points.reshape(-1, 3))
            )
            opacity *= cv2.resize((~hidden).astype(np.float32).reshape(points.shape[:2]), x.shape[::-1])
        patch = image[first[1] : end[1], first[0] : end[0]]
        if image.ndim == 3:
            lightness, opacity = lightness[..., None], opacity[..., None]
        patch[:] = patch + opacity * (DARKEST + (BRIGHTEST - DARKEST) * lightness - patch) + 0.5

    def _plane_coordinates(
        self, T_camera_target: Array, first: Array, end: Array
    ) -> tuple[Array, Array, Array]:
        """Where the pixels from `first` up to `end` look on the target's plane, and whether they meet it."""
        (columns, across), (rows, down) = (self._interpolation(a, b) for a, b in zip(first, end, strict=True))
        height = self._lens.size[1]
        when = (2 * rows * self._spacing - (height - 1)) / height
        weights = np.column_stack([when * (when - 1) / 2, 1 - when**2, when * (when + 1) / 2])
        a, b, origin = (weights @ T_camera_target[:, :3, column] for column in (0, 1, 3))
        # Cramer's rule for ray·s = x·a + y·b + origin, which holds for an edge-on plane too.
        adjugate = np.stack([cross(b, origin), cross(origin, a), cross(a, b)])
        nodes = np.einsum("kri,rci->krc", adjugate, self._rays[rows[:, None] + 1, columns + 1]).astype(
            np.float32
        )
        x, y, w = down @ nodes @ across.T
        in_front = w < -1e-6
        w = np.minimum(w, -1e-6)
        return x / w, y / w, in_front

    def _interpolation(self, first: int, end: int) -> tuple[Array, Array]:
        """The nodes around a run of pixels, and each pixel's weights on them.

        They are cubic: linear ones push points outwards by 0.004 px, which shows in a fitted focal length.
        """
        nodes = np.arange(first // self._spacing - 1, (end - 1) // self._spacing + 3)
        d = np.abs(np.arange(first, end)[:, None] / self._spacing - nodes)
        weights = (d - 1) * (d - 2) * np.where(d < 1, (d + 1) / 2, (3 - d) / 6) * (d < 2)
        return nodes, weights.astype(np.float32)


class SimulatedCamera:
    """One camera of a world: grey images with `noise`, whose targets `shimmer` by so many px."""

    def __init__(
        self,
        world: TrueRobot,
        name: str,
        scene: Scenery,
        noise: float,
        rng: np.random.Generator,
        shimmer: float = 0.0,
    ) -> None:
        self._name, self._scene, self._rng = name, scene, rng
        lens = world.lens(name)
        self._renderer = Renderer(scene, lens)
        self._shimmer = shimmer / lens.K[0, 0] * np.array([0, 0, 0, 1, 1, 0])
        self._clean = np.zeros(lens.size[::-1], np.uint8)
        self._drawn: object = None
        # Fresh noise would cost more than the rest of a frame: each takes a random window of this.
        grain = np.round(noise * rng.standard_normal(self._clean.size + 500_000, np.float32))
        self._grain = np.clip(grain, -DARKEST, 255 - BRIGHTEST).astype(np.int8).view(np.uint8)

    def image(self, world: TrueRobot, angles: Mapping[str, Array], *, targets: bool = True) -> Array:
        """Return an image (height, width) for true `angles` (3,) at its top, middle and bottom row."""
        state = (world, targets, [angle.tolist() for angle in angles.values()])
        if state != self._drawn:
            self._drawn = state
            links = {
                link: np.broadcast_to(T, (3, 4, 4)) for link, T in link_poses(world.built, angles).items()
            }
            mounts = {
                name: world.mount(name) for name in (self._name, *(self._scene.prints if targets else ()))
            }
            poses = {name: links[link] @ T for name, (link, T) in mounts.items() if link in links}
            T_root_camera = poses.pop(self._name)
            in_camera = {name: invert(T_root_camera) @ T for name, T in poses.items()}
            if self._shimmer.any():
                turns = transform_from_vector(self._rng.normal(size=(len(in_camera), 6)) * self._shimmer)
                in_camera = {name: turn @ T for turn, (name, T) in zip(turns, in_camera.items(), strict=True)}
            self._renderer.draw(
                self._clean, T_root_camera[1], {link: T[1] for link, T in links.items()}, in_camera
            )
        start = self._rng.integers(len(self._grain) - self._clean.size)
        return self._clean + self._grain[start : start + self._clean.size].reshape(self._clean.shape)
