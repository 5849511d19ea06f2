"""A tracker measures a target's position p, or its whole pose with the rotation R.

    r = (p_predicted − p,  log(R_predicted · Rᵀ)),    both in the tracker's frame

The first guess is Kabsch's alignment of two sets of points.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.finding import Finding
from autocalib.geometry import (
    Array,
    align_points,
    left_jacobian,
    transform_from_xyz_xyzw,
    vector_from_rotation,
)
from autocalib.measurements.measurement import Evaluation, Measurement, MeasurementKind, Observation, Quantity
from autocalib.measurements.planes import PointsOnPlane
from autocalib.measurements.wheel_odometry import WheelOdometry
from autocalib.model.chain import Chain
from autocalib.model.parameters import Values
from autocalib.model.placing import moved
from autocalib.recording.model import Series, Stream, TableKind

_CLOUD, _WIDE = 8, 0.05  # points of one instant, and m between them, that cannot all be a target's origin
_POINT = Quantity(
    name="point",
    unit="m",
    size=3,
    typical_noise=2e-3,
    tolerance=0.015,
    verify_floor=1e-4,
    error_name="position error",
)
_ROTATION = Quantity(
    name="rotation", unit="rad", size=3, typical_noise=0.01, tolerance=0.06, error_name="rotation error"
)


class TrackedTarget(Observation):
    """The target's origin in the tracker's frame, and for poses the rotation that is left over."""

    def __init__(self, stream: Stream, chain: Chain, series: Series) -> None:
        has_rotation = series.values.shape[1] == 7 and not chain.rig.config.targets[stream.target].is_point
        self._T_tracker_target = transform_from_xyz_xyzw(series.values) if has_rotation else None
        measured = series.values[:, :3]
        if self._T_tracker_target is not None:
            measured = np.hstack([measured, vector_from_rotation(self._T_tracker_target[:, :3, :3])])
        super().__init__(stream, chain, series.t, measured, np.zeros(0, int))
        self.row_fields = (*self.row_fields, "_T_tracker_target") if has_rotation else self.row_fields
        self.quantities = (_POINT, _ROTATION) if has_rotation else (_POINT,)
        if series.values.shape[1] == 4:
            self.weigh_rows(series.values[:, 3], is_stated=True)

    @classmethod
    def build(cls, stream: Stream, chain: Chain, series: Series) -> Measurement:
        return cls(stream, chain, series)

    def evaluate(self, values: Values, *, derive: bool = False) -> Evaluation:
        posed = self.pose(values, derive=derive)
        T = posed.T_sensor_target[self.instant_of]
        residual = T[:, :3, 3] - self.measured[:, :3]
        if self._T_tracker_target is not None:
            turn = vector_from_rotation(T[:, :3, :3] @ self._T_tracker_target[:, :3, :3].transpose(0, 2, 1))
            residual = np.hstack([residual, turn])
        if not derive:
            return self.weighted(Evaluation(residual))
        by_twist = posed.derive_points(self.instant_of, np.zeros(3), np.eye(3))
        if self._T_tracker_target is not None:
            by_turn = np.linalg.inv(left_jacobian(residual[:, 3:]))
            by_twist = np.concatenate([by_twist, posed.derive_turns(self.instant_of, by_turn)], axis=1)
        return self.weighted(Evaluation(residual, self.ordered(by_twist)))

    def fault(self, series: Series) -> Finding | None:  # noqa: ARG002
        first = np.searchsorted(self.instant_of, self.instant_of)
        scatter = np.median(np.linalg.norm(self.measured[:, :3] - self.measured[first, :3], axis=1))
        if len(self.t) < _CLOUD * len(self.instants) or scatter < _WIDE:
            return None
        _, tracker, target = self.stream
        return Finding(
            code="points_are_a_cloud",
            severity="fail",
            problem=f"The points of '{target}' from '{tracker}' are spread over it, but it is no plane.",
            cure=f"Add a target with 'type: plane' and 'frame: {target}', and name that one in these rows.",
            subjects=(tracker, target),
        )

    @property
    def sees_rotation(self) -> bool:
        return self._T_tracker_target is not None

    def observed_poses(self, values: Values) -> tuple[Array, Array]:
        if self._T_tracker_target is None:
            return super().observed_poses(values)
        instants, rows = np.unique(self.instant_of, return_index=True)
        return instants, self._T_tracker_target[rows]

    def guesses(self, values: Values) -> Iterator[Values]:
        predicted, measured = self.pose(values).points(self.instant_of, np.zeros(3)), self.measured[:, :3]
        rows = np.ones(len(measured), bool)
        for _ in range(3):
            T_old_new = align_points(predicted[rows], measured[rows])
            error = np.linalg.norm(measured @ T_old_new[:3, :3].T + T_old_new[:3, 3] - predicted, axis=1)
            rows = error <= 2 * np.median(error)
        yield moved(self.rig, values, self.stream.sensor, T_old_new)


POINTS = MeasurementKind(
    table=TableKind(sensor_column="tracker", columns=("x", "y", "z"), has_sigma=True),
    section="trackers",
    models=(PointsOnPlane, WheelOdometry, TrackedTarget),
    quantities=(_POINT,),
)
POSES = MeasurementKind(
    table=TableKind(sensor_column="tracker", columns=("x", "y", "z", "qx", "qy", "qz", "qw")),
    section="trackers",
    models=(WheelOdometry, TrackedTarget),
    quantities=(_POINT, _ROTATION),
)
