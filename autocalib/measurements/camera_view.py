"""What the models of a camera's pixels share: the lens's values, the noise, and when each row was exposed.

    t = stamp + time_offset + readout_time · row phase

The row phase runs from −½ at the image's top to +½ at its bottom.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from autocalib.geometry import Array
from autocalib.measurements.measurement import Observation, Quantity
from autocalib.model.chain import Chain, Posed
from autocalib.model.parameters import Values
from autocalib.recording.model import Stream

_DETECTOR_BIAS = 0.02  # px; lens curvature alone shifts a detected centre by a good part of this
_TOLERANCE = 6e-3  # rad of bearing error
PIXEL = Quantity(
    name="pixel",
    unit="px",
    size=2,
    typical_noise=1.0,
    least_noise=_DETECTOR_BIAS,
    verify_floor=0.2,
    error_name="reprojection error",
)


class CameraView(Observation):
    """Pixels (N, 2). Their own columns are the lens's, the readout time's, and then `more_columns`."""

    row_fields: tuple[str, ...] = (*Observation.row_fields, "_row_phase")

    def __init__(self, stream: Stream, chain: Chain, t: Array, pixels: Array, more_columns: Array) -> None:
        camera, lens = chain.rig.config.cameras[stream.sensor], chain.rig.lenses[stream.sensor]
        own = chain.rig.parameters.columns(stream.sensor, (*lens.family.terms, "readout_time"))
        self._readout_column = own[-1]
        super().__init__(stream, chain, t, pixels, np.concatenate([own, more_columns]))
        focal_length = float(lens.values[0])
        self.quantities = (replace(PIXEL, tolerance=_TOLERANCE * focal_length, noise=camera.noise),)
        self._rolls = not chain.trajectories.at_rest and bool(
            camera.readout_time or "readout_time" in camera.estimate
        )
        height = lens.size[1]
        self._row_phase = (self.measured[:, 1] - (height - 1) / 2) / height

    def pose_as_exposed(self, values: Values, *, derive: bool) -> tuple[Posed, Array]:
        """Return the chain at the times of exposure, and which of those each row (N,) has."""
        if not self._rolls:
            return self.pose(values, derive=derive), self.instant_of
        delays = values.shared[self.time_column] + values.shared[self._readout_column] * self._row_phase
        nuisance, effects = values.nuisance[self.row_samples], self.effects(values)
        of_rows = None if effects is None else effects[self.instant_of]
        posed = self.chain.pose(values.shared, nuisance, self.t + delays, derive=derive, effects=of_rows)
        return posed, np.arange(len(self.t))

    def by_readout(self, by_twist: Array) -> Array:
        """Return the derivative (N, 2, 1) by the readout time, from those by the chain's twists."""
        return np.asarray(by_twist[:, :, -1:] * (self._rolls * self._row_phase)[:, None, None])
