"""Which model predicts which kind of measurement."""

from __future__ import annotations

from autocalib.recording.model import Stream
from autocalib.sensors.disparity import Disparities
from autocalib.sensors.imu_at_rest import ImuAtRest
from autocalib.sensors.imu_moving import MovingImu
from autocalib.sensors.lines import Lines
from autocalib.sensors.measurement import Measurement
from autocalib.sensors.pixels import Pixels
from autocalib.sensors.rig import Rig
from autocalib.sensors.rolling import Rolling
from autocalib.sensors.tracking import Tracked

# For each kind of table: the config's section that holds its sensors, and its model.
MODELS: dict[str, tuple[str, type[Measurement]]] = {
    "pixels": ("cameras", Pixels),
    "points": ("trackers", Tracked),
    "poses": ("trackers", Tracked),
    "imu": ("imus", ImuAtRest),
    "motions": ("lasers", Rolling),
    "disparity": ("cameras", Disparities),
    "lines": ("cameras", Lines),
}


def model_for(rig: Rig, stream: Stream, *, at_rest: bool) -> type[Measurement]:
    """Return the model of a stream."""
    if stream.kind == "imu" and not at_rest and rig.mounts[stream.sensor].link is not None:
        return MovingImu
    if stream.kind in ("points", "poses") and rig.config.base and rig.mounts[stream.sensor].link is None:
        return Rolling
    return MODELS[stream.kind][1]
