"""Telling the recording of a rig that was moved freely from that of a robot."""

from __future__ import annotations

import numpy as np

from autocalib.config import Config
from autocalib.model.rig import Rig
from autocalib.recording.model import Recording, Series, Stream

_MOVING = np.repeat([0.03, 0.2], 3)  # rad/s and m/s² by which a carried IMU's smoothed readings vary
_SMOOTHING = 0.2  # s


def landmarks_of(config: Config) -> str | None:
    """Return the name of the config's target of type `landmarks`."""
    return next((name for name, target in config.targets.items() if target.type == "landmarks"), None)


def is_free_rig(rig: Rig, recording: Recording) -> bool:
    """Return whether the cameras moved with an IMU before still targets, and no joint says how."""
    if landmarks_of(rig.config) is not None:
        return True
    seen = [stream for stream in recording.streams if stream.kind == "pixels" and stream.target in rig.mounts]
    targets = [rig.config.targets.get(stream.target) for stream in seen]
    if recording.samples is not None or not seen or any(rig.mounts[s.target].link for s in seen):
        return False
    if any(target is None or target.given_by or target.is_point for target in targets):
        return False
    for stream, series in recording.streams.items():
        if stream.kind == "imu" and stream.sensor in rig.config.imus and has_gyro(series):
            path = rig.path(stream.sensor)
            is_driven = any(name in recording.positions for step in path for name in step.inputs)
            bodies = [_free_steps(rig, own.sensor) for own in seen if own.sensor in rig.mounts]
            if not is_driven and _free_steps(rig, stream.sensor) in bodies:
                return _moves(rig, stream, series) or _needs_motion(rig.config, stream.sensor)
    return False


def has_gyro(series: Series | None) -> bool:
    return series is not None and len(series) > 1 and bool(np.isfinite(series.values).all())


def _free_steps(rig: Rig, sensor: str) -> list[object]:
    return [step for step in rig.path(sensor) if step.nuisance_columns]


def _needs_motion(config: Config, imu: str) -> bool:
    """Whether the config asks only for what waving shows. A fit of still views would not say so."""
    asked = [own.estimate for own in config.cameras.values()]
    asked += [own.estimate for own in config.trackers.values()]
    is_rigid = all(own.estimate == ("angle",) for own in config.joints.values())
    is_timed = "time_offset" in config.imus[imu].estimate and config.imus[imu].level is None
    return is_timed and is_rigid and not any(asked)


def _moves(rig: Rig, stream: Stream, series: Series) -> bool:
    window = ((series.t - series.t[0]) / _SMOOTHING).astype(int)
    _, starts, counts = np.unique(window, return_index=True, return_counts=True)
    means = np.add.reduceat(series.values, starts) / counts[:, None]
    means[:, 3:] /= rig.config.imus[stream.sensor].accel_scale
    return bool(np.any(means.std(axis=0) > _MOVING))
