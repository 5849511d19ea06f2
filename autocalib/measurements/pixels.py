"""A camera sees known points of a target. The residual is the reprojection error.

    r = lens(T_camera_target(t) · scale · point) − pixel
    t = stamp + time_offset + readout_time · row phase

A bent board's point (x, y) is lifted by z = ½ (bend_xx x² + 2 bend_xy x y + bend_yy y²).
The row phase runs from −½ at the image's top to +½ at its bottom.
Source: Birbach, Bäuml and Frese (ICRA 2012), with latency and rolling shutter added.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from autocalib.geometry import Array, apply, invert, rotate, rotation_from_vector, transform
from autocalib.measurements.measurement import Evaluation, Measurement, MeasurementKind, Observation, Quantity
from autocalib.model.chain import Chain, Posed
from autocalib.model.parameters import Values
from autocalib.model.placing import moved
from autocalib.model.priors import BEND_VALUES
from autocalib.recording.model import Series, Stream, TableKind

_GOOD_START = 0.15  # rad of bearing error from which the fit converges unaided
_DETECTOR_BIAS = 0.02  # px; lens curvature alone shifts a detected centre by a good part of this
_TOLERANCE = 6e-3  # rad of bearing error
_MOST_POINTS, _POINTS_A_VIEW = 300, 24  # for closed forms
_PIXEL = Quantity(
    name="pixel",
    unit="px",
    size=2,
    typical_noise=1.0,
    least_noise=_DETECTOR_BIAS,
    verify_floor=0.2,
    error_name="reprojection error",
)


class Pixels(Observation):
    """Pixel = lens(T_camera_target · point), at the time when the pixel's row was exposed."""

    row_fields = (*Observation.row_fields, "points", "_row_phase")

    def __init__(self, stream: Stream, chain: Chain, series: Series) -> None:
        camera, lens = chain.rig.config.cameras[stream.sensor], chain.rig.lenses[stream.sensor]
        own = chain.rig.parameters.columns(stream.sensor, (*lens.family.terms, "readout_time"))
        self._readout_column = own[-1]
        self._scale_column = chain.rig.parameters.index[f"{stream.target}.scale"]
        is_bent = "bend" in chain.rig.config.targets[stream.target].estimate
        self._bend_columns = chain.rig.parameters.columns(stream.target, BEND_VALUES if is_bent else ())
        own = np.concatenate([own, [self._scale_column], self._bend_columns])
        super().__init__(stream, chain, series.t, series.values[:, :2], own)
        focal_length = float(lens.values[0])
        self.quantities = (replace(_PIXEL, tolerance=_TOLERANCE * focal_length, noise=camera.noise),)
        self.points = np.nan_to_num(series.values[:, 2:])
        self._rolls = not chain.trajectories.at_rest and bool(
            camera.readout_time or "readout_time" in camera.estimate
        )
        height = lens.size[1]
        self._row_phase = (self.measured[:, 1] - (height - 1) / 2) / height

    @classmethod
    def build(cls, stream: Stream, chain: Chain, series: Series) -> Measurement:
        return cls(stream, chain, series)

    def evaluate(self, values: Values, *, derive: bool = False) -> Evaluation:
        if self._rolls:
            posed, instants = self._pose_each_row(values, derive=derive), np.arange(len(self.t))
        else:
            posed, instants = self.pose(values, derive=derive), self.instant_of
        lens = self.rig.lens(self.stream.sensor, values.shared)
        points = values.shared[self._scale_column] * self.points
        if len(self._bend_columns):
            x, y, _ = self.points.T
            lifts = np.column_stack([x * x / 2, x * y, y * y / 2])
            points[:, 2] += lifts @ values.shared[self._bend_columns]
        T_camera_target = posed.T_sensor_target.take(instants, axis=0)
        pixels, by_point, by_lens = lens.project_with_jacobians(apply(T_camera_target, points))
        if not derive:
            return Evaluation(pixels - self.measured)
        by_twist = posed.derive_points(instants, points, by_point)
        by_readout = by_twist[:, :, -1:] * (self._rolls * self._row_phase)[:, None, None]
        by_scale = rotate(by_point, rotate(T_camera_target[:, :3, :3], self.points))[:, :, None]
        own = [by_lens, by_readout, by_scale]
        if len(self._bend_columns):
            own.append(rotate(by_point, T_camera_target[:, :3, 2])[:, :, None] * lifts[:, None])
        return Evaluation(pixels - self.measured, self.ordered(by_twist, *own))

    def _pose_each_row(self, values: Values, *, derive: bool) -> Posed:
        delays = values.shared[self.time_column] + values.shared[self._readout_column] * self._row_phase
        nuisance, effects = values.nuisance[self.samples[self.instant_of]], self.effects(values)
        of_rows = None if effects is None else effects[self.instant_of]
        return self.chain.pose(values.shared, nuisance, self.t + delays, derive=derive, effects=of_rows)

    def observed_poses(self, values: Values) -> tuple[Array, Array]:
        if len(self.t) < 4 * len(self.instants) and not self.points.any():
            return super().observed_poses(values)
        # A random few of each view's points: every k-th could be one line of the board.
        shuffled = np.lexsort((np.random.default_rng(0).random(len(self.t)), self.instant_of))
        rank = np.arange(len(self.t)) - np.searchsorted(self.instant_of, self.instant_of)
        few = shuffled[rank < _POINTS_A_VIEW]
        rays = self.rig.lens(self.stream.sensor, values.shared).unproject(self.measured[few])
        views = np.split(np.arange(len(few)), np.flatnonzero(np.diff(self.instant_of[few])) + 1)
        poses = {index: resect(self.points[few[rows]], rays[rows]) for index, rows in enumerate(views)}
        found = {index: T for index, T in poses.items() if T is not None}
        return np.array(list(found), int), np.array(list(found.values())).reshape(-1, 4, 4)

    def guesses(self, values: Values) -> Iterator[Values]:
        rows = slice(None, None, max(1, len(self.t) // _MOST_POINTS))
        points = self.pose(values).points(self.instant_of[rows], self.points[rows])
        rays = self.rig.lens(self.stream.sensor, values.shared).unproject(self.measured[rows])
        bearings = points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-9)
        if np.median(np.nan_to_num(np.linalg.norm(bearings - rays, axis=1), nan=2)) > _GOOD_START:
            T_new_old = resect(points, rays)
            if T_new_old is not None:
                yield moved(self.rig, values, self.stream.sensor, invert(T_new_old))


def resect(points: Array, rays: Array) -> Array | None:
    """Return T_camera_points from points (N, 3) and the unit rays (N, 3) to them, or None."""
    import cv2

    usable = np.flatnonzero(rays[:, 2] > 0.1)
    for _ in range(3):
        if len(usable) < 4 or np.linalg.svd(points[usable] - points[usable[0]], compute_uv=False)[1] < 1e-6:
            return None
        plane = np.ascontiguousarray(rays[usable, :2] / rays[usable, 2:])
        try:
            found, turn, shift = cv2.solvePnP(
                points[usable], plane, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_SQPNP
            )
        except cv2.error:
            return None
        if not found:
            return None
        T = transform(rotation_from_vector(turn.ravel()), shift.ravel())
        seen = points[usable] @ T[:3, :3].T + T[:3, 3]
        error = np.linalg.norm(seen / np.linalg.norm(seen, axis=1, keepdims=True) - rays[usable], axis=1)
        agree = error <= (0.01 if error.max() < 0.01 else max(2.5 * float(np.median(error)), 0.01))
        if agree.all() or agree.sum() < 6:
            break
        usable = usable[agree]
    return T


PIXELS = MeasurementKind(
    table=TableKind(
        sensor_column="camera",
        columns=("u", "v", "x", "y", "z"),
        optional=("x", "y", "z"),
        on_target=("x", "y", "z"),
    ),
    section="cameras",
    models=(Pixels,),
    quantities=(_PIXEL,),
)
