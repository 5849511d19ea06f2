"""A structured-light camera measures disparity where a pixel's ray meets a flat target, at the depth z.

    r = offset − steps · baseline · f / z − reading

Source: the Kinect example of Wagner, Birbach and Frese's Manifold Toolkit for Matlab.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array, apply, invert
from autocalib.measurements.measurement import Evaluation, Measurement, MeasurementKind, Observation, Quantity
from autocalib.model.chain import Chain
from autocalib.model.parameters import Values
from autocalib.model.priors import DISPARITY_VALUES
from autocalib.recording.model import Series, Stream, TableKind

_GRAZING = 1e-3  # cosine; keeps a ray along the target's plane finite
_DISPARITY = Quantity(name="disparity", unit="", size=1, typical_noise=2.0)


class Disparities(Observation):
    """Raw disparities of a board, in the camera's own unit."""

    row_fields = (*Observation.row_fields, "_pixels")
    advice = "Measure disparity on the board at more distances."

    def __init__(self, stream: Stream, chain: Chain, series: Series) -> None:
        rig, camera = chain.rig, stream.sensor
        settings = rig.config.cameras[camera].disparity
        if settings is None:
            problem = f"cameras.{camera} has disparities in the recording, but no 'disparity'"
            raise InputError(rig.config.path, problem, "Add it, with 'baseline' and 'offset'.")
        self._own = rig.parameters.columns(camera, (*rig.lenses[camera].family.terms, *DISPARITY_VALUES))
        super().__init__(stream, chain, series.t, series.values[:, 2:], self._own)
        self._pixels, self._steps = series.values[:, :2] + settings.shift, settings.steps
        self.quantities = (
            replace(_DISPARITY, typical_noise=0.25 * self._steps, tolerance=1.5 * self._steps),
        )

    @classmethod
    def build(cls, stream: Stream, chain: Chain, series: Series) -> Measurement:
        return cls(stream, chain, series)

    def evaluate(self, values: Values, *, derive: bool = False) -> Evaluation:
        posed, lens = self.pose(values, derive=derive), self.rig.lens(self.stream.sensor, values.shared)
        focal, baseline, offset = values.shared[self._own[[0, -2, -1]]]
        T = posed.T_sensor_target[self.instant_of]
        rays = lens.unproject(self._pixels)
        rays = np.where(np.isnan(rays), (0.0, 0.0, 1.0), rays)
        normals = T[:, :3, 2]
        facing = _dot(normals, rays)
        reach = _dot(normals, T[:, :3, 3]) / np.copysign(np.maximum(np.abs(facing), _GRAZING), facing)
        points = np.maximum(reach, _GRAZING) * rays
        gain = self._steps / points[:, 2:]
        residual = offset - gain * baseline * focal - self.measured
        if not derive:
            return Evaluation(residual)
        # The point stays on its pixel and on the plane; these two conditions say how its depth changes.
        _, by_point, by_lens = lens.project_with_jacobians(points)
        conditions = np.concatenate([by_point, normals[:, None]], axis=1)
        by_condition = np.linalg.pinv(conditions)[:, 2:] * (gain * baseline * focal / points[:, 2:])[:, None]
        by_lens = -by_condition[:, :, :2] @ by_lens
        by_lens[:, :, 0] -= gain * baseline
        by_twist = posed.derive_points(
            self.instant_of, apply(invert(T), points), by_condition[:, :, 2:] * normals[:, None]
        )
        by_mapping = np.stack([-gain * focal, np.ones_like(gain)], axis=2)
        return Evaluation(residual, self.ordered(by_twist, by_lens, by_mapping))


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.sum(a * b, axis=1, keepdims=True))


DISPARITY = MeasurementKind(
    table=TableKind(sensor_column="camera", columns=("u", "v", "disparity")),
    section="cameras",
    models=(Disparities,),
    quantities=(_DISPARITY,),
)
