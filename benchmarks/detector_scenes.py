"""Rendered marker images with known truth. They share no code with the detector."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class View:
    """How a marker is seen: lengths in px, angles in rad, brightness in grey levels."""

    radius: float = 20.0
    slant: float = 0.0
    tilt_direction: float = 0.0
    spin: float = 0.3
    defocus: float = 0.7
    motion: float = 0.0
    motion_direction: float = 0.0
    noise: float = 2.0
    black: float = 25.0
    white: float = 190.0
    shading: float = 0.0  # relative change of the light over one radius
    focal_length: float = 1800.0
    curvature: float = 0.0  # the marker's radius over that of the limb that it is stuck on
    limb_direction: float = 0.0  # on the marker
    glare: float = 0.0  # grey levels that are added over one radius, from the top down


def random_view(rng: np.random.Generator) -> View:
    """A view from the detector's whole stated range."""
    radius = float(np.exp(rng.uniform(np.log(6), np.log(80))))
    slant = np.radians(rng.uniform(0, 65))
    white = rng.uniform(90, 230)
    return View(
        radius=radius,
        slant=slant,
        tilt_direction=rng.uniform(0, 2 * np.pi),
        spin=rng.uniform(0, 2 * np.pi),
        defocus=rng.uniform(0.5, 0.8 + radius / 40),
        motion=rng.uniform(0, min(10, 0.7 * radius * np.cos(slant))),
        motion_direction=rng.uniform(0, np.pi),
        noise=rng.uniform(1, 4),
        black=white * rng.uniform(0.08, 0.25),
        white=white,
        shading=rng.uniform(0, 0.15),
    )


def clutter(rng: np.random.Generator, width: int, height: int) -> Array:
    """A float image of overlapping boxes, bars and ellipses, with a checkerboard in half of them."""
    image = np.full((height, width), rng.uniform(10, 240), np.uint8)
    for _ in range(width * height // 2500):
        box = (
            (rng.uniform(0, width), rng.uniform(0, height)),
            tuple(np.exp(rng.uniform(np.log(3), np.log(150), 2))),
            rng.uniform(0, 180),
        )
        grey = (rng.uniform(5, 250),)
        if rng.random() < 0.4:
            cv2.ellipse(image, box, grey, -1, cv2.LINE_AA)
        else:
            cv2.fillConvexPoly(image, cv2.boxPoints(box).astype(np.int32), grey, cv2.LINE_AA)
    if rng.random() < 0.5:
        pitch = int(rng.uniform(8, 50))
        squares = np.indices((7 * pitch, 9 * pitch)) // pitch
        board = np.where(squares.sum(axis=0) % 2, 220, 25).astype(np.uint8)
        board = np.pad(board, pitch // 2, constant_values=220)
        squash = np.diag([1, rng.uniform(0.5, 1)])
        linear = _rotation(rng.uniform(0, np.pi)) @ squash @ _rotation(rng.uniform(0, np.pi))
        shift = rng.uniform(0, [width, height]) - linear @ [5 * pitch, 4 * pitch]
        warp = np.column_stack([linear, shift])
        cv2.warpAffine(board, warp, (width, height), image, borderMode=cv2.BORDER_TRANSPARENT)
    return image.astype(np.float32)


def paint_marker(scene: Array, centre: Array, view: View) -> None:
    """Paint the marker, in perspective and without a border, into the float image `scene`."""
    fine, reach = 8, int(1.2 * view.radius) + 2
    left, top = np.maximum(centre.astype(int) - reach, 0)
    patch = scene[top : int(centre[1]) + reach + 1, left : int(centre[0]) + reach + 1]
    height, width = patch.shape
    du = ((np.arange(width * fine) + 0.5) / fine - 0.5 + left - centre[0]).astype(np.float32)
    dv = ((np.arange(height * fine) + 0.5) / fine - 0.5 + top - centre[1]).astype(np.float32)
    plane_to_image = np.eye(3)
    spin = _rotation(view.spin) * view.radius
    plane_to_image[:2, :2] = _rotation(view.tilt_direction) @ np.diag([1, np.cos(view.slant)]) @ spin
    plane_to_image[2, :2] = spin[1] * np.sin(view.slant) / view.focal_length
    rows = np.linalg.inv(plane_to_image).astype(np.float32)
    x, y, w = (row[0] * du + (row[1] * dv + row[2])[:, None] for row in rows)
    if view.curvature:
        x, y = _on_limb(x / w, y / w, view) * w
    inside = x * x + y * y < w * w
    cover, white = (
        cv2.resize(mask.astype(np.float32), (width, height), interpolation=cv2.INTER_AREA)
        for mask in (inside, inside & (x * y < 0))
    )
    light = 1 + view.shading * (np.arange(width) + left - centre[0]) / view.radius
    patch[:] = patch * (1 - cover) + light * (view.black * (cover - white) + view.white * white)
    patch += view.glare * cover * (1 + (np.arange(height)[:, None] + top - centre[1]) / view.radius)


def _on_limb(x: Array, y: Array, view: View) -> Array:
    """Return the points of a bent marker that hide those (x, y) of its tangent plane, in radii."""
    sight = math.tan(view.slant) * _rotation(view.spin)[1]
    across = _rotation(view.limb_direction)[:, 1]
    start, slope = across[0] * x + across[1] * y, across @ sight
    # The depth d below the plane solves d = curvature · (start + slope · d)² / 2.
    root = np.sqrt(np.maximum(1 - 2 * view.curvature * slope * start, 0))
    depth = 2 * view.curvature * (start / (1 + root)) ** 2
    return np.array([x + sight[0] * depth, y + sight[1] * depth], np.float32)


def photograph(scene: Array, view: View, rng: np.random.Generator) -> Array:
    """The uint8 image of `scene` after defocus, motion blur and noise."""
    image = cv2.GaussianBlur(scene, (0, 0), view.defocus)
    if view.motion > 0:
        half = int(view.motion / 2) + 1
        path = np.linspace(-0.5, 0.5, 41)[:, None] * view.motion
        taps = np.arange(-half, half + 1)
        along_u = np.maximum(1 - np.abs(taps - path * np.cos(view.motion_direction)), 0)
        along_v = np.maximum(1 - np.abs(taps - path * np.sin(view.motion_direction)), 0)
        image = cv2.filter2D(image, -1, along_v.T @ along_u / len(path))
    noisy = image + view.noise * rng.standard_normal(image.shape, np.float32)
    return np.asarray(np.clip(np.rint(noisy), 0, 255), np.uint8)


def random_scene(
    seed: int, size: tuple[int, int] = (400, 300), *, hidden: bool = False
) -> tuple[Array, Array, View]:
    """An image with one marker in clutter (none if `hidden`), its true pixel and its view."""
    rng = np.random.default_rng(seed)
    view = random_view(rng)
    scene = clutter(rng, *size)
    margin = 1.1 * view.radius + 4
    centre = rng.uniform(margin, np.array(size) - 1 - margin)
    if not hidden:
        paint_marker(scene, centre, view)
    return photograph(scene, view, rng), centre, view


def _rotation(angle: float) -> Array:
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
