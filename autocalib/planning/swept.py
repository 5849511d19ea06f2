"""The room that a plan takes: the cells of a grid that its moving shapes pass through."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autocalib.geometry import Array, apply
from autocalib.planning.collision.body import Body
from autocalib.planning.paths.trajectories import Segment
from autocalib.planning.scene import Scene
from autocalib.robot.collision.convex import Solid, Solids
from autocalib.robot.collision.shapes import CollisionShape

_CELLS_ACROSS = 50
_STEP = 0.05  # rad between the postures that are drawn
_BATCH = 64  # postures
_GRID = (2**20,) * 3  # numbers the cells about the origin


@dataclass(frozen=True, eq=False)
class SweptVolume:
    """Cubes of side `cell` (m) about `centres` (N, 3), in the root link, whose name on TF is `frame`.

    `start` gives every shape with its T_root_shape (4, 4) where the robot starts.
    """

    frame: str
    cell: float
    centres: Array
    start: tuple[tuple[CollisionShape, Array], ...]


def swept_volume(scene: Scene, segments: Sequence[Segment]) -> SweptVolume:
    """Return the cells that the moving shapes touch, to within a cell. It is for showing, and
    proves nothing.
    """
    body, space = scene.checker.body, scene.space
    ends = [(space.vector(segment.at(0)), space.vector(segment.goal)) for segment in segments]
    q = np.vstack([space.start, *(np.linspace(a, b, 2 + int(np.abs(b - a).max() / _STEP)) for a, b in ends)])
    moved = np.flatnonzero(body.is_moved)
    cell = float(np.ptp(body.corners(q[::5], moved).reshape(-1, 3), axis=0).max() / _CELLS_ACROSS)
    cell = max(round(cell, 3), 0.002)
    clouds = {int(shape): _points_of(body.shapes[shape], cell) for shape in moved}
    cells = np.unique(
        np.concatenate([_cells(body, q[i : i + _BATCH], clouds, cell) for i in range(0, len(q), _BATCH)])
    )
    centres = cell * (np.column_stack(np.unravel_index(cells, _GRID)) - _GRID[0] // 2)
    start = tuple(zip(body.shapes, body.place(space.start[None])[0], strict=True))
    return SweptVolume(scene.config.frame_prefix + space.robot.root, cell, centres, start)


def outline_points(solid: Solid) -> Array:
    """Return points (N, 3) whose convex hull is nearly the solid."""
    azimuth, elevation = (
        grid.ravel() for grid in np.meshgrid(np.arange(16) * np.pi / 8 + 0.01, np.linspace(-1.5, 1.5, 8))
    )
    directions = np.column_stack(
        [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
    )
    farthest = Solids.stack([solid])[np.zeros(len(directions), int)].support(directions)
    return np.unique(farthest + solid.ball * directions, axis=0)


def _points_of(shape: CollisionShape, cell: float) -> Array:
    """Return points (N, 3) all over a shape's hull, about a cell apart."""
    corners = outline_points(shape.solid)
    count = int(np.clip(2 * shape.solid.reach / cell, 2, 20))
    a, b = np.random.default_rng(0).integers(len(corners), size=(2, 300))
    chords = corners[a] + np.linspace(0, 1, count)[:, None, None] * (corners[b] - corners[a])
    points = np.vstack([corners, chords.reshape(-1, 3)])
    return np.asarray(points[np.unique(np.round(points / (0.8 * cell)), axis=0, return_index=True)[1]])


def _cells(body: Body, q: Array, clouds: dict[int, Array], cell: float) -> Array:
    T_root_shape = body.place(q)
    points = np.vstack(
        [apply(T_root_shape[:, shape, None], cloud).reshape(-1, 3) for shape, cloud in clouds.items()]
    )
    indices = np.round(points / cell).astype(int) + _GRID[0] // 2
    return np.unique(np.ravel_multi_index(tuple(indices.T), _GRID))
