"""Finding a config's planes in one sensor's clouds."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from autocalib.config.section import FREE
from autocalib.detection.planes.association import WIDE, Gate, correction, frame_of, match, misfit, most_seen
from autocalib.detection.planes.own_links import OwnLinks
from autocalib.detection.planes.segments import Segment, large_planes, patches
from autocalib.geometry import Array, apply, invert
from autocalib.model.attachment import are_rigid
from autocalib.model.chain import Chain
from autocalib.model.rig import Path, Rig
from autocalib.model.trajectories import JointTrajectories
from autocalib.robot.kinematics import relative_pose

Found = dict[str, dict[int, Segment]]
"""For each plane, its segment in those views that show it."""

_LEVEL = re.compile("floor|ground|table|desk|bench|ceiling", re.IGNORECASE)
_UPRIGHT = re.compile("wall", re.IGNORECASE)
_FEWEST_POINTS = 10


class PlaneFinder:
    """The segments of a sensor's clouds, taken at the times `t` (V,) of the joints' trajectories."""

    def __init__(
        self,
        rig: Rig,
        own_links: OwnLinks,
        trajectories: JointTrajectories,
        sensor: str,
        t: Array,
        clouds: Sequence[Array],
    ) -> None:
        self.rig, self.sensor, self.t, self._trajectories = rig, sensor, t, trajectories
        self.notes: list[str] = []
        is_free = rig.mounts[sensor].link is None
        links = {link: self.poses(rig, rig.link_paths[link]) for link in ([] if is_free else own_links.links)}
        self._clouds = [
            own_links.without(points, {link: T[view] for link, T in links.items()}) if links else points
            for view, points in enumerate(np.asarray(points, float) for points in clouds)
        ]
        self._segments: dict[tuple[float, float] | None, list[list[Segment]]] = {}

    def poses(self, rig: Rig, path: Path, values: Array | None = None) -> Array:
        """Return where the sensor sees the end of a path (V, 4, 4), by default at the first guess."""
        chain = Chain(rig, self._trajectories, rig.path(self.sensor), path)
        shared = rig.parameters.initial if values is None else values
        return chain.pose(shared, np.zeros((len(self.t), rig.nuisance_size)), self.t).T_sensor_target

    def segments(self, plane: str) -> list[list[Segment]]:
        """Return each view's candidates for a plane."""
        config = self.rig.config
        size = config.size_of(plane) if config.is_patch(plane) else None
        if size not in self._segments:
            self._segments[size] = [patches(own, size) if size else large_planes(own) for own in self._clouds]
        return self._segments[size]

    def find(self, seen_by_others: Mapping[str, Array]) -> Found:
        """Find all planes from first guesses, and from T_sensor_plane (V, 4, 4) as other sensors saw some.

        Those poses are NaN in the views that the others lack.
        """
        rig, predicted, unplaced = self.rig, {}, []
        for name, target in rig.config.planes.items():
            if name in seen_by_others:
                predicted[name] = seen_by_others[name]
            elif rig.mounts[name].link is None:
                unplaced += [name] if target.frame == FREE else []
            elif target.has_guess or not target.estimate or rig.config.is_patch(name):
                predicted[name] = self.poses(rig, rig.path(name))
            else:
                unplaced.append(name)
        for name in filter(rig.config.is_patch, predicted):
            known = np.flatnonzero(np.isfinite(predicted[name][:, 0, 0]))
            views, size = [self.segments(name)[view] for view in known], rig.config.size_of(name)
            predicted[name] = correction(views, predicted[name][known], size or (0, 0)) @ predicted[name]
        for name in sorted(
            unplaced, key=lambda name: (rig.mounts[name].link is None, _is_level(name) is None)
        ):
            taken = {segment for own in self._matches(predicted, WIDE).values() for segment in own.values()}
            views = [[segment for segment in own if segment not in taken] for own in self.segments(name)]
            if rig.mounts[name].link is None:
                predicted[name] = np.array([_largest(own) for own in views]).reshape(-1, 4, 4)
            else:
                predicted |= self._most_seen(name, views)
        return self.match(predicted, WIDE)

    def match(self, predicted: Mapping[str, Array], gate: Gate) -> Found:
        """Return the segments near predicted poses T_sensor_plane (V, 4, 4), cut to the planes' sizes."""
        found = self._matches(predicted, gate)
        for name, own in found.items():
            size = self.rig.config.size_of(name)
            if size and not self.rig.config.is_patch(name):
                cut = {view: _cut(segment, predicted[name][view], size) for view, segment in own.items()}
                found[name] = {view: part for view, part in cut.items() if len(part.points) >= _FEWEST_POINTS}
        return found

    def _matches(self, predicted: Mapping[str, Array], gate: Gate) -> Found:
        found: Found = {name: {} for name in predicted}
        for view in range(len(self.t)):
            poses = {name: T[view] for name, T in predicted.items() if np.isfinite(T[view]).all()}
            for name, T_sensor_plane in poses.items():
                # Of planes that are alike, such as a table and the floor, a segment belongs to the nearer.
                own = [
                    segment
                    for segment in self.segments(name)[view]
                    if min(poses, key=lambda other: self._misfit(segment, other, poses[other])) == name
                ]
                if segment := match(own, T_sensor_plane, self.rig.config.size_of(name), gate):
                    found[name][view] = segment
        return found

    def _misfit(self, segment: Segment, plane: str, T_sensor_plane: Array) -> float:
        return misfit(segment, T_sensor_plane, self.rig.config.size_of(plane), WIDE)

    def _most_seen(self, name: str, views: Sequence[Sequence[Segment]]) -> dict[str, Array]:
        rig, link = self.rig, self.rig.mounts[name].link or ""
        T_sensor_link, up = self.poses(rig, rig.link_paths[link]), None
        if are_rigid(rig.robot, link, rig.robot.root) and any(rig.config.gravity):
            up = relative_pose(rig.robot, {}, link, rig.robot.root)[:3, :3] @ rig.config.gravity
            up /= np.linalg.norm(up)
        T_link_plane = most_seen(views, T_sensor_link, up, _is_level(name))
        if T_link_plane is None:
            return {}
        place, normal = (", ".join(f"{x:.2f}" for x in T_link_plane[:3, column]) for column in (3, 2))
        self.notes.append(f"'{name}' was taken to be the plane at ({place}) in {link}, facing ({normal}).")
        return {name: T_sensor_link @ T_link_plane}


def _is_level(name: str) -> bool | None:
    return True if _LEVEL.search(name) else False if _UPRIGHT.search(name) else None


def _largest(segments: Sequence[Segment]) -> Array:
    largest = max(segments, key=lambda segment: len(segment.points), default=None)
    return np.full((4, 4), np.nan) if largest is None else frame_of(largest)


def _cut(segment: Segment, T_sensor_plane: Array, size: tuple[float, float]) -> Segment:
    is_within = np.abs(apply(invert(T_sensor_plane), segment.points)[:, :2]) < np.divide(size, 2)
    return replace(segment, points=segment.points[is_within.all(axis=1)])
