"""The distance from a tracker's origin to a target's: a ball bar, a draw wire, or two points that touch.

    r = |p| − distance,    with the target at p in the tracker's frame

The first guess of either end is the centre of the sphere that the other one moves on.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array, invert, transform
from autocalib.measurements.measurement import Evaluation, Measurement, MeasurementKind, Observation, Quantity
from autocalib.measurements.tracker import TrackedTarget
from autocalib.model.chain import Chain, Posed
from autocalib.model.parameters import Values
from autocalib.model.placing import moved
from autocalib.recording.model import Series, Stream, TableKind

_DISTANCE = Quantity(
    name="distance",
    unit="m",
    size=1,
    typical_noise=1e-3,
    tolerance=0.01,
    verify_floor=1e-4,
    error_name="distance error",
)
_TINY = 1e-12  # m


class Distances(Observation):
    """Neither end's rotation counts."""

    advice = "Add postures in which the two points lie in other directions from each other."
    places_target = False
    is_touch = True

    def __init__(self, stream: Stream, chain: Chain, series: Series) -> None:
        super().__init__(stream, chain, series.t, series.values[:, :1], np.zeros(0, int))
        self.quantities = (_DISTANCE,)
        if series.values.shape[1] > 1:
            self.weigh_rows(series.values[:, 1], is_stated=True)

    @classmethod
    def build(cls, stream: Stream, chain: Chain, series: Series) -> Measurement:
        distances = series.values[:, 0]
        if (distances < 0).any():
            problem = f"a distance from '{stream.sensor}' to '{stream.target}' is negative"
            raise InputError("distances.csv", problem, "Give whole lengths, not changes of length.")
        if distances.any():
            return cls(stream, chain, series)
        # Points that touch agree in all three coordinates, and |p| has no slope there.
        points = np.column_stack([np.zeros((len(series), 2)), series.values])
        return TrackedTarget(stream, chain, Series(series.t, points))

    def evaluate(self, values: Values, *, derive: bool = False) -> Evaluation:
        posed = self.pose(values, derive=derive)
        lengths = np.linalg.norm(posed.T_sensor_target[self.instant_of, :3, 3], axis=1, keepdims=True)
        if not derive:
            return self.weighted(Evaluation(lengths - self.measured))
        jacobian = self.ordered(self.probe(posed)[self.instant_of])
        return self.weighted(Evaluation(lengths - self.measured, jacobian))

    def probe(self, posed: Posed) -> Array:
        points = posed.T_sensor_target[:, None, :3, 3]
        directions = points / np.maximum(np.linalg.norm(points, axis=2, keepdims=True), _TINY)
        return posed.derive_points(np.arange(len(points)), np.zeros(3), directions)

    def guesses(self, values: Values) -> Iterator[Values]:
        T_tracker_target = self.pose(values).T_sensor_target[self.instant_of]
        ends = {self.stream.sensor: T_tracker_target, self.stream.target: invert(T_tracker_target)}
        for end, T_end_other in ends.items():
            centre = _sphere_centre(T_end_other[:, :3, 3], self.measured[:, 0])
            yield moved(self.rig, values, end, transform(np.eye(3), centre))


def _sphere_centre(points: Array, radii: Array) -> Array:
    """Return the c (3,) with |p − c| = radius for points (N, 3), from 2 p · c − |c|² = |p|² − radius²."""
    sides = np.sum(points**2, axis=1) - radii**2
    design = 2 * (points - points.mean(axis=0))
    return np.asarray(np.linalg.lstsq(design, sides - sides.mean(), rcond=1e-3)[0])


DISTANCES = MeasurementKind(
    table=TableKind(sensor_column="tracker", columns=("distance",), has_sigma=True),
    section="trackers",
    models=(Distances,),
    quantities=(_DISTANCE,),
    steady=False,
)
