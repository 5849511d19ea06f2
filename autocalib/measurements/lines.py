"""A camera sees points somewhere on a field's known lines.

    r = normal · (lens(T_camera_field · nearest point of a line) − pixel)

The normal is the projected line's. As in point-to-line ICP, each evaluation finds the nearest points anew.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array, apply, invert, rotate
from autocalib.lenses import Lens
from autocalib.measurements.measurement import Evaluation, Measurement, MeasurementKind, Observation, Quantity
from autocalib.measurements.pixels import resect
from autocalib.model.chain import Chain
from autocalib.model.markings import trace_of
from autocalib.model.parameters import Values
from autocalib.model.placing import moved
from autocalib.recording.model import Series, Stream, TableKind

_PATCHES = 6  # each way; a badly painted stretch of line is one error, not many
_TOLERANCE = 6e-3  # rad of bearing error
_LINE = Quantity(name="line", unit="px", size=1, typical_noise=0.5, error_name="reprojection error")


class Lines(Observation):
    """The residual is a pixel's distance from the nearest projected line, so pixels need no labels."""

    row_fields = (*Observation.row_fields, "pixels")
    advice = "One plane shows only so much: hold the height, and if need be cx and cy too."

    def __init__(self, stream: Stream, chain: Chain, series: Series) -> None:
        rig, lens = chain.rig, chain.rig.lenses[stream.sensor]
        markings = rig.config.targets[stream.target].markings
        if markings is None:
            problem = f"targets.{stream.target} has lines in the recording, but no 'markings'"
            raise InputError(rig.config.path, problem, "Make it a 'type: field' with 'markings'.")
        self._lens_columns = rig.parameters.columns(stream.sensor, lens.family.terms)
        super().__init__(stream, chain, series.t, np.zeros((len(series), 1)), self._lens_columns)
        self.pixels, self._trace = series.values, trace_of(markings)
        self._corners = np.array(markings.corners.get(stream.sensor, ()))
        noise = rig.config.cameras[stream.sensor].noise
        self.quantities = (replace(_LINE, tolerance=_TOLERANCE * float(lens.values[0]), noise=noise),)
        if not len(chain.nuisance_columns):
            column, row = np.clip(self.pixels / lens.size * _PATCHES, 0, _PATCHES - 1).astype(int).T
            self.patches = row * _PATCHES + column

    @classmethod
    def build(cls, stream: Stream, chain: Chain, series: Series) -> Measurement:
        return cls(stream, chain, series)

    def evaluate(self, values: Values, *, derive: bool = False) -> Evaluation:
        posed, lens = self.pose(values, derive=derive), self.rig.lens(self.stream.sensor, values.shared)
        T = posed.T_sensor_target[self.instant_of]
        nearest, slide = self._nearest(lens, posed.T_sensor_target), np.zeros(len(T))
        for _ in range(3):
            points, tangents = self._trace.at(nearest, slide)
            pixels, by_point, by_lens = lens.project_with_jacobians(apply(T, points))
            along, error = rotate(by_point, rotate(T[:, :3, :3], tangents)), pixels - self.pixels
            speed = np.maximum(np.linalg.norm(along, axis=1), 1e-9)
            slide = slide - np.sum(along * error, axis=1) / speed**2
            slide = np.clip(slide, -self._trace.spacing, self._trace.spacing)
        across = (along[:, ::-1] * (1, -1) / speed[:, None])[:, None]
        residual = rotate(across, error)
        if not derive:
            return Evaluation(residual)
        by_twist = posed.derive_points(self.instant_of, points, across @ by_point)
        return Evaluation(residual, self.ordered(by_twist, across @ by_lens))

    def guesses(self, values: Values) -> Iterator[Values]:
        """Place the camera by the rough corners, with the focal length that keeps it at its height."""
        if not len(self._corners):
            return
        camera, T_predicted = self.stream.sensor, self.pose(values).T_sensor_target[0]
        points = np.column_stack([self._corners[:, :2], np.zeros(len(self._corners))])
        focal = [c for c in self._lens_columns if self.rig.parameters.items[c].term == "focal_length"]
        shared, height = values.shared.copy(), abs(invert(T_predicted)[2, 3])
        for _ in range(6):
            T_seen = resect(points, self.rig.lens(camera, shared).unproject(self._corners[:, 2:]))
            if T_seen is None:
                return
            placed = moved(self.rig, Values(shared, values.nuisance), camera, T_predicted @ invert(T_seen))
            if self.rig.parameters.estimated[focal].all():
                shared[focal] *= np.clip(height / max(abs(invert(T_seen)[2, 3]), 1e-9), 0.5, 2)
        yield placed

    def _nearest(self, lens: Lens, T_camera_field: Array) -> Array:
        """Return for each pixel (N,) the trace's point that projects nearest to it."""
        from scipy.spatial import KDTree  # slow to import, and few rigs have lines

        nearest, points = np.zeros(len(self.pixels), int), self._trace.at()[0]
        for instant, T in enumerate(T_camera_field):
            in_camera, rows = apply(T, points), self.instant_of == instant
            seen = np.flatnonzero(lens.sees(in_camera, -0.1 * max(lens.size)))
            if len(seen):
                nearest[rows] = seen[KDTree(lens.project(in_camera[seen])).query(self.pixels[rows])[1]]
        return nearest


LINES = MeasurementKind(
    table=TableKind(sensor_column="camera", columns=("u", "v")),
    section="cameras",
    models=(Lines,),
    quantities=(_LINE,),
)
