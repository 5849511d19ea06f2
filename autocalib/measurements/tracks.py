"""Tracks of landmarks. Only a free rig's fit has a model for them, in `estimation.continuous`."""

from __future__ import annotations

from autocalib.measurements.measurement import MeasurementKind
from autocalib.recording.model import TableKind

TRACKS = MeasurementKind(
    table=TableKind(sensor_column="camera", has_target=False, columns=("u", "v", "track")),
    section="cameras",
    models=(),
    quantities=(),
)
