"""A tracker measures points that lie somewhere on a plane: a depth camera, a lidar, or a touching fingertip.

    r = n · (o − p′) / depth_scale,    p′ = depth_scale · p + depth_offset · p / p_z + range_offset · p / |p|

The plane has the normal n and the origin o, in the tracker's frame. The residual is in the sensor's own unit,
or else a fit could shrink the noise by shrinking the world. `plane_views` weights the rows.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array, apply, cross, invert, transform
from autocalib.measurements.measurement import Evaluation, Measurement, Observation, Quantity
from autocalib.model.chain import Chain, Posed
from autocalib.model.parameters import Values
from autocalib.model.priors import DEPTH_VALUES
from autocalib.model.rig import Rig
from autocalib.recording.model import Series, Stream

_MOST_ROWS = 12_000  # of a stream; with more, what a sensor gets wrong outweighs its noise by far
_ROWS_A_VIEW = 40  # at least, or else whole views are left out
_ONE_POINT = 1e-9  # m
_DISTANCE = Quantity(
    name="point",
    unit="m",
    size=1,
    typical_noise=2e-3,
    tolerance=0.015,
    verify_floor=1e-4,
    error_name="distance from the plane",
)
_NOISY = 2.0  # a held-out error below so many σ of the sensor is no fault of the calibration


class PointsOnPlane(Observation):
    """The residual is a point's distance from the plane, so the points need no labels."""

    row_fields = (*Observation.row_fields, "points", "_by_offsets")
    advice = "Show it planes at other tilts and distances, or one that faces another way."
    misfit_cure = "Check that the surface is flat, the config's frames, and what it estimates."
    places_target = False

    def __init__(self, stream: Stream, chain: Chain, series: Series) -> None:
        from autocalib.measurements.plane_views import plane_views  # few rigs have planes

        parameters, measured = chain.rig.parameters, series.values[:, :3]
        self._own = parameters.columns(stream.sensor, DEPTH_VALUES)
        super().__init__(stream, chain, series.t, np.zeros((len(series), 1)), self._own)
        stated = series.values[:, 3] if series.values.shape[1] > 3 else None
        views = plane_views(measured, self.instant_of, stated)
        self.points, self.centres, self.directions = views.points, views.centres, views.directions
        self.is_touch = bool(np.ptp(measured, axis=0).max() < _ONE_POINT)
        self._by_offsets = _offset_moves(views.feet)
        if parameters.estimated[self._own[1]] and not self.is_touch and np.median(measured[:, 2]) <= 0:
            problem = f"trackers.{stream.sensor} estimates 'depth_offset', but does not look along its z axis"
            raise InputError(chain.rig.config.path, problem, "For a lidar, estimate 'range_offset'.")
        noise = float(np.sqrt(np.mean(np.sum((views.points - views.feet) ** 2, axis=1))))
        self.quantities = (replace(_DISTANCE, tolerance=max(_DISTANCE.tolerance, _NOISY * noise)),)
        self.weigh_rows(views.sigma, is_stated=stated is not None)
        if not self.is_touch:
            self.presumed_columns = self._own[[0, 2]]

    @classmethod
    def applies(cls, rig: Rig, stream: Stream, *, at_rest: bool) -> bool:  # noqa: ARG003
        return rig.config.targets[stream.target].is_plane

    @classmethod
    def build(cls, stream: Stream, chain: Chain, series: Series) -> Measurement:
        return cls(stream, chain, series)

    @classmethod
    def rows_to_fit(cls, series: Series) -> Series:
        if len(series) <= _MOST_ROWS:
            return series
        view_of = np.unique(series.t, return_inverse=True)[1]
        stride = int(np.ceil((view_of[-1] + 1) * _ROWS_A_VIEW / _MOST_ROWS))
        shuffled = np.lexsort((np.random.default_rng(0).random(len(series)), view_of))
        rank = np.arange(len(series)) - np.searchsorted(view_of, view_of)
        rows = np.flatnonzero(view_of % stride == 0)
        return series[np.sort(shuffled[rows[np.argsort(rank[rows], kind="stable")[:_MOST_ROWS]]])]

    def only(self, rows: Array) -> Observation:
        part = super().only(rows)
        assert isinstance(part, PointsOnPlane)
        kept = np.unique(self.instant_of[rows])
        part.centres, part.directions = self.centres[kept], self.directions[kept]
        return part

    def evaluate(self, values: Values, *, derive: bool = False) -> Evaluation:
        posed = self.pose(values, derive=derive)
        scale, offsets = values.shared[self._own[0]], values.shared[self._own[1:]]
        points = scale * self.points + self._by_offsets @ offsets
        T_plane_sensor = invert(posed.T_sensor_target)[self.instant_of]
        on_plane, by_point = apply(T_plane_sensor, points), T_plane_sensor[:, 2:3, :3] / scale
        residual = -on_plane[:, 2:] / scale
        if not derive:
            return self.weighted(Evaluation(residual))
        by_twist = posed.derive_points(self.instant_of, on_plane, by_point)
        by_scale = -by_point @ self.points[:, :, None] - residual[:, :, None] / scale
        jacobian = self.ordered(by_twist, by_scale, -by_point @ self._by_offsets)
        return self.weighted(Evaluation(residual, jacobian))

    def probe(self, posed: Posed) -> Array:
        points = self.points[:1] if self.is_touch else np.vstack([np.zeros(3), np.eye(3)])
        instants, T_plane_sensor = np.arange(len(posed.T_base_sensor)), invert(posed.T_sensor_target)
        normals = T_plane_sensor[:, 2:3, :3]
        parts = [posed.derive_points(instants, apply(T_plane_sensor, point), normals) for point in points]
        return np.concatenate(parts, axis=1)

    def observed_poses(self, values: Values) -> tuple[Array, Array]:  # noqa: ARG002
        """Return for each view one of the poses that hold its points, facing the sensor."""
        x, y = self.directions[:, 0], self.directions[:, 1]
        y = np.where(y.any(axis=1, keepdims=True), y, cross(self.centres, x))  # a scan stands for a wall
        instants = np.flatnonzero(y.any(axis=1))
        x, y, centres = x[instants], y[instants], self.centres[instants]
        y = y / np.linalg.norm(y, axis=1, keepdims=True)
        y *= np.where(np.sum(cross(x, y) * centres, axis=1, keepdims=True) > 0, -1, 1)
        return instants, transform(np.stack([x, y, cross(x, y)], axis=2), centres)


def _offset_moves(points: Array) -> Array:
    """Return ∂p′ (N, 3, 2) by the offsets of depth and range."""
    depths, ranges = points[:, 2:], np.linalg.norm(points, axis=1, keepdims=True)
    moves = [points / np.where(depths > 0, depths, np.inf), points / np.maximum(ranges, _ONE_POINT)]
    return np.stack(moves, axis=2)
