"""What a depth camera, a lidar or a scanner sees of a plane."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from autocalib.config.sensors import Tracker
from autocalib.geometry import Array, apply, invert, transform_from_origin
from autocalib.planning.collision.body import Body
from autocalib.planning.sight import Placed, Sightline

_ACROSS, _DOWN = 17, 11  # rays that stand for a view
_SHARE, _SHARE_ALL_AROUND, _FEWEST_HITS = 0.25, 0.08, 6
_SPOTS = 8
_T_BODY_OPTICAL = transform_from_origin((0, 0, 0), (-np.pi / 2, 0, -np.pi / 2))


def T_sensor_optical(tracker: Tracker) -> Array:
    """Return the pose (4, 4) of a frame that looks along z where a range sensor looks."""
    return np.eye(4) if tracker.is_optical else _T_BODY_OPTICAL


def rays_of(tracker: Tracker) -> Array:
    """Return unit rays (K, 3) all over a range sensor's view, in its frame."""
    width, height = tracker.field_of_view
    rows = _DOWN if height > 0.6 else 3 if height else 1
    up, left = np.meshgrid(
        np.linspace(-0.5, 0.5, rows) * height, np.linspace(-0.5, 0.5, _ACROSS * _DOWN // rows) * width
    )
    rays = np.stack([np.cos(up) * np.cos(left), np.cos(up) * np.sin(left), np.sin(up)], axis=-1).reshape(
        -1, 3
    )
    return np.asarray(rays @ _T_BODY_OPTICAL[:3, :3] if tracker.is_optical else rays)


@dataclass(frozen=True, eq=False, kw_only=True)
class RangeSightline(Sightline):
    """One range sensor and one plane. Of its `rays` (K, 3), those count that meet it within the `reach` in m.

    `planes` are all that may be in the way, with their sizes. It is not aimed: a plane is hard to miss.
    """

    rays: Array
    reach: tuple[float, float]
    planes: Mapping[Placed, tuple[float, float] | None]
    is_patch: bool

    def distance_and_slant(self, T_camera_target: Array) -> tuple[Array, Array]:
        ranges, cosines = self._meet(T_camera_target, self.planes[self.target])
        is_hit = (ranges >= self.reach[0]) & (ranges <= self.reach[1])
        # The most frontal ray that is still needed stands for the view.
        ray = np.argsort(-cosines * is_hit, axis=1)[:, self._fewest - 1, None]
        distance, cosine = (
            np.take_along_axis(part, ray, axis=1)[:, 0] for part in (ranges, cosines * is_hit)
        )
        return distance, np.arccos(cosine.clip(0, 1))

    def in_view(self, q: Array, max_slant: float) -> Array:
        return np.asarray(np.isfinite(self._hits(q, max_slant)).sum(axis=1) >= self._fewest)

    def spots(self, q: Array) -> Array:
        """Return points (N, S, 3) in the sensor's frame that spread over what it sees of the plane."""
        ranges = self._hits(q, np.pi / 2)
        counts = np.isfinite(ranges).sum(axis=1, keepdims=True)
        ranks = ((np.arange(_SPOTS) + 0.5) / _SPOTS * counts).astype(int)
        chosen = np.take_along_axis(np.argsort(np.isinf(ranges), axis=1, kind="stable"), ranks, axis=1)
        lengths = np.nan_to_num(np.take_along_axis(ranges, chosen, axis=1), posinf=self.reach[1])
        return np.asarray(lengths[:, :, None] * self.rays[chosen])

    def is_hidden(self, body: Body, q: Array) -> Array:
        """Return at which postures (N,) the robot hides most of the plane. A part may be hidden."""
        T_root_sensor = np.repeat(self.frames(q)[0], _SPOTS, axis=0)
        spots = apply(T_root_sensor, self.spots(q).reshape(-1, 3))[:, None]
        hidden = body.hides(np.repeat(q, _SPOTS, axis=0), T_root_sensor[:, :3, 3], spots, self.target.name)
        return np.asarray(hidden.reshape(len(q), _SPOTS).mean(axis=1) > 0.3)

    @property
    def _fewest(self) -> int:
        is_all_around = (self.rays @ self.rays[len(self.rays) // 2]).min() < 0
        share = _SHARE_ALL_AROUND if is_all_around else _SHARE
        return _FEWEST_HITS if self.is_patch else round(share * len(self.rays))

    def _hits(self, q: Array, max_slant: float) -> Array:
        """Return each ray's range (N, K) to the plane; ∞ where it is of no use."""
        poses = self.space.poses(q, [self.camera.link, *(plane.link for plane in self.planes)])
        T_sensor_root = invert(poses[self.camera.link] @ self.camera.T_link_item)
        met = {
            plane: self._meet(T_sensor_root @ poses[plane.link] @ plane.T_link_item, size)
            for plane, size in self.planes.items()
        }
        (ranges, cosines), nearest = met[self.target], np.min([own for own, _ in met.values()], axis=0)
        is_useful = (ranges == nearest) & (cosines >= np.cos(max_slant))
        return np.where(is_useful & (ranges >= self.reach[0]) & (ranges <= self.reach[1]), ranges, np.inf)

    def _meet(self, T_sensor_plane: Array, size: tuple[float, float] | None) -> tuple[Array, Array]:
        """Return the rays' ranges (N, K) to a plane, ∞ where they miss, and their cosines of incidence."""
        T_plane_sensor = invert(T_sensor_plane)
        eyes, rays = T_plane_sensor[:, None, :3, 3], self.rays @ T_plane_sensor[:, :3, :3].transpose(0, 2, 1)
        ranges = -eyes[..., 2] / np.where(rays[..., 2] == 0, 1e-12, rays[..., 2])
        is_hit = ranges > 0
        if size:
            is_hit &= (np.abs(eyes + ranges[..., None] * rays)[..., :2] < np.divide(size, 2)).all(axis=2)
        return np.where(is_hit, ranges, np.inf), np.abs(rays[..., 2])
