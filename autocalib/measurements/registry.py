"""All kinds of measurement, by the name of their table."""

from __future__ import annotations

from autocalib.measurements.disparity import DISPARITY
from autocalib.measurements.distances import DISTANCES
from autocalib.measurements.imu.kind import IMU
from autocalib.measurements.lines import LINES
from autocalib.measurements.measurement import Measurement, MeasurementKind, Quantity
from autocalib.measurements.pixels import PIXELS
from autocalib.measurements.tracker import POINTS, POSES
from autocalib.measurements.tracks import TRACKS
from autocalib.measurements.wheel_odometry import MOTIONS
from autocalib.model.rig import Rig
from autocalib.recording.model import Stream, TableKind

KINDS: dict[str, MeasurementKind] = {
    "pixels": PIXELS,
    "imu": IMU,
    "points": POINTS,
    "poses": POSES,
    "distances": DISTANCES,
    "motions": MOTIONS,
    "disparity": DISPARITY,
    "lines": LINES,
    "tracks": TRACKS,
}


def table_kinds() -> dict[str, TableKind]:
    """Return each kind's table, by its name."""
    return {name: kind.table for name, kind in KINDS.items()}


def quantities() -> dict[str, Quantity]:
    """Return every quantity, by the figure that reports its error, such as `pixel_rms`."""
    return {f"{quantity.name}_rms": quantity for kind in KINDS.values() for quantity in kind.quantities}


def model_for(rig: Rig, stream: Stream, *, at_rest: bool) -> type[Measurement]:
    """Return the model of a stream."""
    return next(model for model in KINDS[stream.kind].models if model.applies(rig, stream, at_rest=at_rest))


def describe(stream: Stream) -> str:
    """Return a stream's name for messages."""
    noun = KINDS[stream.kind].noun or stream.kind
    if stream.target:
        return f"{noun} of '{stream.target}' from '{stream.sensor}'"
    return f"{noun} of '{stream.sensor}'"
