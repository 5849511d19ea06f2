"""The shapes on the moving robot: where they are, how far apart, and how fast that can change."""

from __future__ import annotations

from collections.abc import Container, Sequence
from itertools import product

import numpy as np

from autocalib.geometry import Array, apply, invert
from autocalib.planning.space import JointSpace
from autocalib.robot.collision.convex import Solids, least_gaps, rod_between
from autocalib.robot.collision.meshes import has_exact_distances
from autocalib.robot.collision.shapes import CollisionShape
from autocalib.robot.model import Joint

_UNLIMITED_TRAVEL = 10.0  # m, for a sliding joint whose URDF gives no limits
_EMBEDDED = 0.002  # m
_CORNER_SIGNS = np.array(list(product((-1, 1), repeat=3)))


class Body:
    """Shapes hung on a robot. `T_root_shape` is (N, S, 4, 4) for N postures and S shapes.

    Half-spaces come last among the shapes, and so second in their pairs.
    """

    def __init__(self, space: JointSpace, shapes: Sequence[CollisionShape]) -> None:
        self.space, self.shapes = space, tuple(shapes)
        self.solids = Solids.stack([shape.solid for shape in shapes])
        self.reach = np.array([shape.solid.reach for shape in shapes])
        self.is_mesh = np.array([shape.triangles is not None for shape in shapes], bool)
        self.is_half_space = np.array([shape.is_half_space for shape in shapes], bool)
        self.is_exact = has_exact_distances() or not self.is_mesh.any()
        self._half_bounds = np.array([shape.solid.half_bounds for shape in shapes])
        self._joints = [joint for joint in space.robot.joints.values() if joint.is_movable]
        self._gains = np.abs([space.drive(joint) for joint in self._joints])
        self._levers = np.array([self._levers_of(shape) for shape in shapes])
        above = [set(space.robot.joints_to(shape.link)) for shape in shapes]
        self._carries = np.array([[joint in own for joint in self._joints] for own in above])
        self.is_moved = (self._carries @ self._gains * space.is_owned).any(axis=1)

    def place(self, q: Array) -> Array:
        """Return T_root_shape at postures q (N, n)."""
        poses = self.space.poses(q, {shape.link for shape in self.shapes})
        placed = [poses[shape.link].reshape(-1, 4) @ shape.T_link_shape for shape in self.shapes]
        return np.stack(placed).reshape(len(placed), len(q), 4, 4).swapaxes(0, 1)

    def closing_rates(self, a: int, b: int) -> Array:
        """Return the most that a unit of each joint's motion (n,) can change two shapes' gap, in m."""
        # A joint between them can be thought of as moving either one, so the shorter lever counts.
        levers = np.minimum(self._levers[a], self._levers[b]) * (self._carries[a] != self._carries[b])
        return np.asarray(levers @ self._gains)

    def hull_gaps(
        self, T_root_shape: Array, at: Array, pairs: Array, enough: Array, tolerance: Array
    ) -> Array:
        """Return lower bounds (R,) on the gaps of `pairs` (R, 2) at the postures `at` (R,), in m.

        Meshes count as their hulls. `enough` and `tolerance` (R,) are as in `least_gaps`.
        """
        a, b = pairs.T
        centres = np.ascontiguousarray(T_root_shape[..., :3, 3])
        gaps: Array = np.linalg.norm(centres[at, a] - centres[at, b], axis=1) - self.reach[a] - self.reach[b]
        flat = np.flatnonzero(self.is_half_space[b])
        if len(flat):
            T_plane_a = invert(T_root_shape[at[flat], b[flat]]) @ T_root_shape[at[flat], a[flat]]
            gaps[flat] = np.maximum(self.hull_heights(T_plane_a, a[flat]), 0)
        near = np.flatnonzero((gaps < enough) & ~self.is_half_space[b])
        if len(near):
            at, a, b = at[near], a[near], b[near]
            T_a_b = invert(T_root_shape[at, a]) @ T_root_shape[at, b]
            gaps[near] = least_gaps(self.solids[a], self.solids[b], T_a_b, enough[near], tolerance[near])
        return gaps

    def hull_heights(self, T_plane_shape: Array, shapes: Array) -> Array:
        """Return how far the lowest points of `shapes` (R,) at poses (R, 4, 4) are above the xy
        plane, in m.
        """
        solids, up = self.solids[shapes], T_plane_shape[:, 2, :3]
        return np.asarray((solids.support(-up) * up).sum(axis=1) + T_plane_shape[:, 2, 3] - solids.ball)

    def exact_height(self, T_plane_shape: Array, shape: int) -> float:
        """Return the same for one shape's own surface."""
        triangles = self.shapes[shape].triangles
        if triangles is None:
            return float(self.hull_heights(T_plane_shape[None], np.array([shape]))[0])
        return float((triangles @ T_plane_shape[2, :3]).min() + T_plane_shape[2, 3])

    def corners(self, q: Array, shapes: Array) -> Array:
        """Return the corners (N, K, 8, 3) of boxes that hold `shapes` (K,) at postures (N, n), in
        the root link.
        """
        return apply(self.place(q)[:, shapes, None], self._half_bounds[shapes, None] * _CORNER_SIGNS)

    def can_refine(self, pairs: Array) -> Array:
        """Return for which pairs (R, 2) `exact_gap` knows more than `hull_gaps`."""
        return np.asarray(self.is_mesh[pairs].any(axis=1) & self.is_exact)

    def exact_gap(self, T_root_shape: Array, a: int, b: int) -> float:
        """Return the gap between two shapes' own surfaces at one posture (S, 4, 4), in m."""
        if self.is_half_space[b]:
            return max(0.0, self.exact_height(invert(T_root_shape[b]) @ T_root_shape[a], a))
        a, b = (b, a) if self.is_mesh[a] else (a, b)
        first, mesh = self.shapes[a], self.shapes[b]
        T_a_b = invert(T_root_shape[a]) @ T_root_shape[b]
        assert mesh.triangles is not None
        if first.triangles is None and first.solid.holds(apply(T_a_b, mesh.triangles[0, 0])):
            return 0.0  # swallowed whole, so no surfaces cross
        return max(0.0, first.surface.distance(mesh.surface, T_a_b) - first.skin)

    def hides(self, q: Array, eyes: Array, spots: Array, target: str, clear: Container[str] = ()) -> Array:
        """Return at which postures (N,) a shape lies between an eye (N, 3) and any of its spots (N, K, 3).

        A shape that holds the eye or the spot is the camera's housing or the target's mount, and hides
        nothing. Neither do keep-out boxes, which need not be solid, nor the shapes on the `clear` links.
        """
        T_root_shape = self.place(q)
        rays = spots - eyes[:, None]
        offsets = T_root_shape[:, :, :3, 3] - eyes[:, None]
        ahead, lengths = rays @ offsets.transpose(0, 2, 1), (rays**2).sum(axis=2, keepdims=True)
        along = np.clip(ahead / np.maximum(lengths, 1e-18), 0, 1)
        passes_near = (offsets**2).sum(axis=2)[:, None] - along * (
            2 * ahead - along * lengths
        ) < self.reach**2
        is_opaque = [s.kind == "link" or (s.kind == "target" and s.name != target) for s in self.shapes]
        is_clear = np.array([s.link in clear for s in self.shapes])
        at, spot, shape = np.nonzero(passes_near & is_opaque & ~is_clear)
        T_shape_root = invert(T_root_shape[at, shape])
        eye, end = apply(T_shape_root, eyes[at]), apply(T_shape_root, spots[at, spot])

        def touches(rows: Array, a: Array, b: Array, within: float) -> Array:
            T_shape_rod, half_length = rod_between(a[rows], b[rows])
            gaps = least_gaps(self.solids[shape[rows]], Solids.rods(half_length), T_shape_rod, within, 1e-4)
            return gaps < within

        rows = np.flatnonzero(_crosses_box(eye, end, self._half_bounds[shape]))
        rows = rows[touches(rows, eye, end, 1e-4)]
        rows = rows[~touches(rows, eye, eye, _EMBEDDED) & ~touches(rows, end, end, _EMBEDDED)]
        return np.isin(np.arange(len(q)), at[rows])

    def _levers_of(self, shape: CollisionShape) -> list[float]:
        """Bound how far any point of a shape can be from each joint's axis, in m; 1 for a sliding joint."""
        robot, levers = self.space.robot, {}

        def across(joint: Joint, centre: Array, radius: float) -> tuple[Array, float]:
            """Return a sphere that holds another one at all positions of a joint, in the joint's frame."""
            if joint.is_prismatic:
                levers[joint], radius = 1.0, radius + self._travel(joint)
            elif joint.is_movable:
                on_axis = joint.axis * (joint.axis @ centre)
                centre, radius = on_axis, radius + float(np.linalg.norm(centre - on_axis))
                levers[joint] = radius
            return centre, radius

        spheres = {shape.link: (shape.T_link_shape[:3, 3], shape.solid.reach)}
        for joint in reversed(robot.joints_to(shape.link)):
            centre, radius = across(joint, *spheres[joint.child])
            spheres[joint.parent] = apply(joint.T_parent_joint, centre), radius
        for joint in robot.joints.values():
            if joint.child not in spheres:
                centre, radius = spheres[joint.parent]
                R, t = joint.T_parent_joint[:3, :3], joint.T_parent_joint[:3, 3]
                spheres[joint.child] = across(joint, (centre - t) @ R, radius)
        return [levers[joint] for joint in self._joints]

    def _travel(self, joint: Joint) -> float:
        space = self.space
        farthest = np.abs([space.lower, space.upper, space.start]).max(axis=0)
        farthest = np.where(np.isfinite(farthest), farthest, np.abs(space.start) + _UNLIMITED_TRAVEL)
        return float(np.abs(space.drive(joint)) @ farthest) + (abs(joint.mimic.offset) if joint.mimic else 0)


def _crosses_box(a: Array, b: Array, half_box: Array) -> Array:
    """Return which lines from a to b (N, 3) meet their boxes about the origin."""
    step = np.where(a == b, 1e-12, b - a)
    shares = np.sort([(-half_box - a) / step, (half_box - a) / step], axis=0)
    return np.asarray(shares[0].max(axis=1, initial=0) <= shares[1].min(axis=1, initial=1))
