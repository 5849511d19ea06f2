"""Surfaces as flat quadrilaterals: a robot's shapes, and a cluttered room around it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autocalib.geometry import Array, apply, rotation_from_rpy, transform
from autocalib.robot.shapes import Shape

_ROOM = 3.0  # m from the robot to each wall, and from the floor to the ceiling
_TILE = 0.75  # m


@dataclass(frozen=True, eq=False)
class Facets:
    """`corners` (F, 4, 3) in m, anticlockwise from outside, and RGB `colours` (F, 3) from 0 to 1."""

    corners: Array
    colours: Array

    @classmethod
    def of_grid(cls, points: Array, colours: Array) -> Facets:
        """Return the cells of a grid of points (M, N, 3), facing along its first axis × its second."""
        cells = np.stack([points[:-1, :-1], points[1:, :-1], points[1:, 1:], points[:-1, 1:]], axis=2)
        return cls(cells.reshape(-1, 4, 3), np.broadcast_to(colours, (*cells.shape[:2], 3)).reshape(-1, 3))

    @classmethod
    def joined(cls, parts: Sequence[Facets]) -> Facets:
        return cls(np.concatenate([p.corners for p in parts]), np.concatenate([p.colours for p in parts]))

    def moved(self, T_a_b: Array) -> Facets:
        """Return these facets, given in frame b, in frame a."""
        corners = self.corners.reshape(-1, 3) @ T_a_b[:3, :3].T + T_a_b[:3, 3]
        return Facets(corners.reshape(-1, 4, 3), self.colours)


def shape_facets(shape: Shape, size: float) -> Facets:
    """Return a shape's surface in its link's frame, in facets of about `size` m."""

    def steps(start: float, end: float, length: float, least: int = 1) -> Array:
        return np.linspace(start, end, max(least, math.ceil(length / size)) + 1)

    grids = []
    if shape.kind == "box":
        for axis, side in itertools.product(range(3), (1, -1)):
            first, second = (axis + 1) % 3, (axis + 2) % 3
            a, b = steps(-side, side, 2 * shape.half[first]), steps(-1, 1, 2 * shape.half[second])
            grid = np.full((len(a), len(b), 3), float(side))
            grid[..., first], grid[..., second] = a[:, None], b
            grids.append(grid)
    else:
        radius, _, half_length = shape.half
        if shape.kind == "sphere":
            latitude = steps(-np.pi / 2, np.pi / 2, np.pi * radius, 8)
            ring, height = np.cos(latitude), np.sin(latitude)
        else:
            cap, wall = steps(0, 1, radius)[:-1], steps(-1, 1, 2 * half_length)
            ring = np.concatenate([cap, np.ones(len(wall)), cap[::-1]])
            height = np.concatenate([-np.ones(len(cap)), wall, np.ones(len(cap))])
        turn = steps(0, 2 * np.pi, 2 * np.pi * radius, 16)[:, None]
        grids.append(np.stack(np.broadcast_arrays(ring * np.cos(turn), ring * np.sin(turn), height), axis=-1))
    return Facets.joined([Facets.of_grid(grid * shape.half, shape.colour) for grid in grids]).moved(
        shape.T_link_shape
    )


def room_facets(floor: float) -> Facets:
    """Return a room around the root link with its floor at height `floor` m, in the order to paint it."""
    rng = np.random.default_rng(0)

    def panel(T_root_panel: Array, centre: Array, half: Array, cells: Array, colours: Array) -> Facets:
        x, y = (np.linspace(c - h, c + h, n + 1) for c, h, n in zip(centre, half, cells, strict=True))
        return Facets.of_grid(
            apply(T_root_panel, np.stack(np.broadcast_arrays(x[:, None], y, 0), -1)), colours
        )

    def tiled(T_root_panel: Array, half: Array, shade: float) -> Facets:
        cells = np.round(2 * half / _TILE).astype(int)
        return panel(T_root_panel, np.zeros(2), half, cells, shade + rng.uniform(-0.04, 0.04, (*cells, 1)))

    T_root_floor = transform(np.eye(3), (0, 0, floor))
    surfaces, things = [tiled(T_root_floor, np.full(2, _ROOM), 0.5)], [(T_root_floor, np.full(2, _ROOM))]
    for yaw in np.arange(4) * np.pi / 2:
        R = rotation_from_rpy((np.pi / 2, 0, yaw))
        T_root_wall = transform(R, np.array([0, 0, floor + _ROOM / 2]) - _ROOM * R[:, 2])
        surfaces.append(tiled(T_root_wall, np.array([_ROOM, _ROOM / 2]), 0.75))
        things.append((T_root_wall, np.array([_ROOM, _ROOM / 2])))
    for T_root_panel, extent in things:
        for index in range(16):
            half = rng.uniform(0.05, 0.35, 2)
            cells, colours = np.array([1, 1]), rng.uniform(0.1, 0.9, 3)
            if index == 15:  # a chequered patch, whose corners are decoys for the marker's detector
                half, cells = np.array([0.16, 0.12]), np.array([4, 3])
                colours = 0.15 + 0.7 * (np.indices((4, 3, 1)).sum(axis=0) % 2)
            surfaces.append(
                panel(T_root_panel, rng.uniform(half - extent, extent - half), half, cells, colours)
            )
    return Facets.joined(surfaces)
