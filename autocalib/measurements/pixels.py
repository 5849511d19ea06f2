"""A camera sees known points of a target. The residual is the reprojection error.

    r = lens(T_camera_target(t) · scale · point) + view shift − pixel

t is as in `camera_view`. A board's points are also moved by its shape, as `model.board_shape` says.
Source: Birbach, Bäuml and Frese (ICRA 2012), with latency and rolling shutter added.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.geometry import Array, apply, invert, rotate
from autocalib.measurements.camera_view import PIXEL, CameraView
from autocalib.measurements.measurement import Evaluation, Measurement, MeasurementKind
from autocalib.model.board_shape import shape_modes, shape_terms_in
from autocalib.model.chain import Chain, at_instants
from autocalib.model.parameters import Parameters, Values
from autocalib.model.placing import moved
from autocalib.recording.model import Series, Stream, TableKind

_GOOD_START = 0.15  # rad of bearing error from which the fit converges unaided
_AGREES = 0.01  # rad of bearing error
_MOST_POINTS, _POINTS_A_VIEW = 300, 24  # for closed forms


class Pixels(CameraView):
    """Pixel = lens(T_camera_target · point), at the time when the pixel's row was exposed."""

    row_fields = (*CameraView.row_fields, "points", "_modes")

    def __init__(self, stream: Stream, chain: Chain, series: Series) -> None:
        self._scale_column = chain.rig.parameters.index[f"{stream.target}.scale"]
        self.points = np.asfortranarray(np.nan_to_num(series.values[:, 2:]))
        self._set_shape(chain.rig.parameters, stream.target)
        own = np.append(self._scale_column, self._shape_columns)
        super().__init__(stream, chain, series.t, np.asfortranarray(series.values[:, :2]), own)
        self.has_view_shifts = len(self.t) > len(self.instants)

    @classmethod
    def build(cls, stream: Stream, chain: Chain, series: Series) -> Measurement:
        return cls(stream, chain, series)

    def _set_shape(self, parameters: Parameters, board: str) -> None:
        labels, self._modes = shape_modes(self.points, shape_terms_in(parameters, board))
        self._shape_columns = parameters.columns(board, labels)

    def on(self, chain: Chain) -> Pixels:
        moved = super().on(chain)
        moved._set_shape(chain.rig.parameters, self.stream.target)
        start = self.columns.tolist().index(self._scale_column) + 1
        before, after = moved.columns[:start], moved.columns[start + len(self._shape_columns) :]
        moved.columns = np.concatenate([before, moved._shape_columns, after])
        return moved

    def evaluate(self, values: Values, *, derive: bool = False) -> Evaluation:
        posed, instants = self.pose_as_exposed(values, derive=derive)
        lens = self.rig.lens(self.stream.sensor, values.shared)
        points = values.shared[self._scale_column] * self.points
        if len(self._shape_columns):
            points += self._modes @ values.shared[self._shape_columns]
        T_camera_target = at_instants(posed.T_sensor_target, instants)
        in_camera = apply(T_camera_target, points)
        pixels, by_point, by_lens = lens.project_with_jacobians(in_camera)
        shift_cells = self.effect_cells[:, len(self.chain.effects) :]
        shifts = values.effects.take(shift_cells) if values.effects is not None and shift_cells.size else None
        if shifts is not None:
            pixels = pixels + shifts[self.instant_of]
        if not derive:
            return Evaluation(pixels - self.measured, depths=in_camera[:, 2])
        by_twist = posed.derive_points(instants, points, by_point)
        by_scale = rotate(by_point, rotate(T_camera_target[:, :3, :3], self.points))[:, :, None]
        own = [by_lens, self.by_readout(by_twist), by_scale]
        if len(self._shape_columns):
            own.append(by_point @ T_camera_target[:, :3, :3] @ self._modes)
        jacobian = self.ordered(by_twist, *own)
        if shifts is not None:
            jacobian = np.concatenate([jacobian, np.broadcast_to(np.eye(2), (len(pixels), 2, 2))], axis=2)
        return Evaluation(pixels - self.measured, jacobian, in_camera[:, 2])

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
        rows = np.arange(0, len(self.t), max(1, len(self.t) // _MOST_POINTS))
        few = self.only(rows)
        points = few.pose(values).points(few.instant_of, self.points[rows])
        rays = self.rig.lens(self.stream.sensor, values.shared).unproject(few.measured)
        bearings = points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-9)
        if np.median(np.nan_to_num(np.linalg.norm(bearings - rays, axis=1), nan=2)) > _GOOD_START:
            T_new_old = resect(points, rays)
            if T_new_old is not None:
                yield moved(self.rig, values, self.stream.sensor, invert(T_new_old))


def resect(points: Array, rays: Array) -> Array | None:
    """Return T_camera_points from points (N, 3) and the unit rays (N, 3) to them, or None."""
    import cv2

    is_kept = rays[:, 2] > 0.1
    for _ in range(3):
        points, rays = np.ascontiguousarray(points[is_kept]), rays[is_kept]
        if len(points) < 4 or cv2.SVDecomp(points - points[0])[0][1, 0] < 1e-6:
            return None
        plane = np.ascontiguousarray(rays[:, :2] / rays[:, 2:])
        try:
            found, turn, shift = cv2.solvePnP(points, plane, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_SQPNP)
        except cv2.error:
            return None
        if not found:
            return None
        T = np.eye(4)
        T[:3, :3], T[:3, 3:] = cv2.Rodrigues(turn)[0], shift
        seen = points @ T[:3, :3].T + T[:3, 3]
        error = np.linalg.norm(seen / np.linalg.norm(seen, axis=1, keepdims=True) - rays, axis=1)
        if error.max() < _AGREES:
            break
        is_kept = error <= max(2.5 * float(np.median(error)), _AGREES)
        if is_kept.all() or is_kept.sum() < 6:
            break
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
    quantities=(PIXEL,),
)
