"""Distances between convex solids, many at once (Gilbert, Johnson and Keerthi's method).

Every step of the method finds a plane between the two solids, so what it returns is a lower bound
wherever it stops. Slow convergence can refuse a free motion, but never pass a colliding one.

coal is the tests' oracle and no dependency. Called pair by pair it takes 1.8 times as long as this batch
(20,000 boxes and cylinders, to a margin of 50 mm), and its 270 MB of wheels need numpy 2, which a Jazzy robot
does not have.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import ConvexHull

from autocalib.geometry import Array, cross, rotate, transform

HULL_CORNERS = 48
_MAX_STEPS = 40
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Solid:
    """The Minkowski sum of a box, a disc in the xy plane, a ball and the hull of `corners` (K, 3), in m.

    A cylinder is a disc plus a box that has only a height, and a capsule is that box plus a ball.
    """

    half_box: tuple[float, float, float] = (0.0, 0.0, 0.0)
    disc: float = 0.0
    ball: float = 0.0
    corners: Array = field(default_factory=lambda: np.zeros((1, 3)))

    @property
    def reach(self) -> float:
        """The radius of a sphere about the origin that holds it."""
        x, y, z = self.half_box
        hull = np.linalg.norm(self.corners, axis=1).max()
        return float(np.hypot(np.hypot(x, y) + self.disc, z) + self.ball + hull)

    @property
    def half_bounds(self) -> Array:
        """Half the sides (3,) of a box about the origin that holds it."""
        rounded = self.ball + np.array([self.disc, self.disc, 0])
        return np.asarray(rounded + self.half_box + np.abs(self.corners).max(axis=0))

    def holds(self, point: Array) -> bool:
        """Whether a point (3,) lies inside, leaving out the `corners`."""
        x, y, z = np.maximum(np.abs(point) - self.half_box, 0)
        return bool(np.hypot(max(np.hypot(x, y) - self.disc, 0), z) <= self.ball)


@dataclass(frozen=True, eq=False)
class Solids:
    """N solids as arrays. Row i has the corners `hulls[hull[i]]`, or none if `hull[i]` is negative."""

    half_box: Array
    disc: Array
    ball: Array
    hull: Array
    hulls: Array

    @classmethod
    def stack(cls, solids: Sequence[Solid]) -> Solids:
        """Pack solids."""
        count = max((len(solid.corners) for solid in solids), default=1)
        return cls(
            np.array([solid.half_box for solid in solids], float).reshape(-1, 3),
            np.array([solid.disc for solid in solids], float),
            np.array([solid.ball for solid in solids], float),
            np.array([i if solid.corners.any() else -1 for i, solid in enumerate(solids)], int),
            np.array([np.resize(solid.corners, (count, 3)) for solid in solids]).reshape(-1, count, 3),
        )

    @classmethod
    def rods(cls, half_length: Array) -> Solids:
        """Line segments along z; points where the length is zero."""
        zero = np.zeros(len(half_length))
        half_box = np.column_stack([zero, zero, half_length])
        return cls(half_box, zero, zero, np.full(len(zero), -1), np.zeros((0, 1, 3)))

    def __getitem__(self, rows: Array) -> Solids:
        return Solids(self.half_box[rows], self.disc[rows], self.ball[rows], self.hull[rows], self.hulls)

    def support(self, directions: Array) -> Array:
        """Return each solid's farthest point (N, 3) along its direction (N, 3), leaving out the ball."""
        points: Array = np.copysign(self.half_box, directions)
        across = np.maximum(np.hypot(directions[:, 0], directions[:, 1]), _TINY)
        points[:, :2] += directions[:, :2] * (self.disc / across)[:, None]
        rows = np.flatnonzero(self.hull >= 0)
        if len(rows):
            corners = self.hulls[self.hull[rows]]
            farthest = (corners @ directions[rows, :, None])[..., 0].argmax(axis=1)
            points[rows] += corners[np.arange(len(rows)), farthest]
        return points


def least_gaps(a: Solids, b: Solids, T_a_b: Array, enough: Array | float, tolerance: Array | float) -> Array:
    """Return lower bounds (N,) on the distances between solids, in m; 0 where they overlap.

    A bound is refined until it reaches `enough` or is within `tolerance` of the distance.
    """
    count = len(T_a_b)
    balls = a.ball + b.ball
    enough, tolerance = enough + balls, np.broadcast_to(tolerance, count)
    lower = np.zeros(count)
    rows = np.arange(count)
    R, t = T_a_b[:, :3, :3], T_a_b[:, :3, 3]

    def toward_origin(v: Array) -> Array:
        point: Array = a.support(-v) - rotate(R, b.support(np.einsum("nji,nj->ni", R, v))) - t
        return point

    nearest = toward_origin(-t + 1e-9)
    simplex = np.repeat(nearest[:, None], 3, axis=1)
    for _ in range(_MAX_STEPS):
        upper = np.sqrt(_dot(nearest, nearest))
        point = toward_origin(nearest)
        bound = np.maximum(lower[rows], _dot(nearest, point) / np.maximum(upper, _TINY))
        lower[rows] = bound
        nearest, simplex = _nearest_with(point, simplex)
        is_open = (bound < enough[rows]) & (upper - bound > tolerance[rows]) & (upper > balls[rows])
        is_open &= _dot(nearest, nearest) < upper**2 * (1 - 1e-12)  # no progress: the origin is inside
        if not is_open.any():
            break
        rows, nearest, simplex = rows[is_open], nearest[is_open], simplex[is_open]
        a, b, R, t = a[is_open], b[is_open], R[is_open], t[is_open]
    gaps: Array = np.maximum(lower - balls, 0)
    return gaps


def enclose(points: Array) -> Solid:
    """Return a solid with few corners that holds all the points (N, 3)."""
    points = np.unique(points, axis=0)
    if len(points) <= HULL_CORNERS:
        return Solid(corners=points)
    points = points[ConvexHull(points, qhull_options="QJ").vertices]
    chosen = list(dict.fromkeys([*points.argmin(axis=0), *points.argmax(axis=0)]))
    chosen += [i for i in range(len(points)) if i not in chosen][: max(0, 4 - len(chosen))]
    while len(chosen) < min(HULL_CORNERS, len(points)):
        planes = ConvexHull(points[chosen], qhull_options="QJ").equations
        outside = points @ planes[:, :3].T + planes[:, 3]
        outside[chosen] = -np.inf
        worst = outside.argmax(axis=0)[np.argsort(-outside.max(axis=0))]
        chosen += list(dict.fromkeys(worst))[: min(3, HULL_CORNERS - len(chosen))]
    solid = Solid(corners=points[chosen])
    T_solid_point = np.tile(np.eye(4), (len(points), 1, 1))
    T_solid_point[:, :3, 3] = points
    zero, tolerance = np.zeros(len(points), int), 1e-5
    left_out = least_gaps(Solids.stack([solid])[zero], Solids.rods(zero), T_solid_point, np.inf, tolerance)
    return replace(solid, ball=float(left_out.max()) + 2 * tolerance)


def rod_between(a: Array, b: Array) -> tuple[Array, Array]:
    """Return the poses (N, 4, 4) and half lengths (N,) of the rods that join points (N, 3)."""
    length = np.linalg.norm(b - a, axis=-1, keepdims=True)
    z = np.where(length > 0, (b - a) / np.maximum(length, _TINY), [0, 0, 1])
    x = cross(z, np.eye(3)[np.abs(z).argmin(axis=-1)])
    x /= np.linalg.norm(x, axis=-1, keepdims=True)
    return transform(np.stack([x, cross(z, x), z], axis=-1), (a + b) / 2), length[:, 0] / 2


def _dot(a: Array, b: Array) -> Array:
    product: Array = np.einsum("...i,...i->...", a, b)
    return product


def _nearest_with(point: Array, simplex: Array) -> tuple[Array, Array]:
    """Return the spot nearest the origin on the faces that join `point` to `simplex`, and its face."""
    apex = point[:, None]
    edges = simplex - apex
    along = np.clip(-_dot(edges, apex) / np.maximum(_dot(edges, edges), _TINY), 0, 1)
    following = edges[:, [1, 2, 0]]
    normals = cross(edges, following)
    area = _dot(normals, normals)
    is_face = area > 1e-14 * _dot(edges, edges) * _dot(following, following)
    turned = cross(normals, apex) / np.maximum(area, _TINY)[..., None]
    u, v = -_dot(turned, following), _dot(turned, edges)
    is_face &= (u >= 0) & (v >= 0) & (u + v <= 1)
    on_faces = np.where(is_face[..., None], u[..., None] * edges + v[..., None] * following, 0)
    spots = apex + np.concatenate([along[..., None] * edges, on_faces], axis=1)
    best = _dot(spots, spots).argmin(axis=1)
    rows = np.arange(len(point))
    face = np.stack([point, simplex[rows, best % 3], simplex[rows, (best + 1) % 3]], axis=1)
    return spots[rows, best], face
