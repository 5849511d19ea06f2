"""Telling the recording of a rig that was moved freely from that of a robot."""

from __future__ import annotations

import numpy as np

from autocalib.config import Config
from autocalib.model.rig import Rig
from autocalib.recording.model import Recording, Series, Stream

_MOVING = np.repeat([0.03, 0.2], 3)  # rad/s and m/s² by which a carried IMU's smoothed readings vary
_SMOOTHING = 0.2  # s


def is_free_rig(rig: Rig, recording: Recording) -> bool:
    """Return whether the cameras moved with an IMU before still targets, and no joint says how."""
    if rig.config.landmarks:
        imus = [name for name in rig.config.imus if has_gyro(recording.streams.get(Stream("imu", name)))]
        return recording.samples is None and bool(imus) and not _needs_joints(rig, recording, imus[0])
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


def _needs_joints(rig: Rig, recording: Recording, imu: str) -> bool:
    """Whether a rig among landmarks is a robot that stands, rather than one that is carried with its joints.

    It is if its IMU stays put while joints move a camera. If joints move the IMU, the data cannot tell, so it
    is if the config asks for what only they show: their own terms, or where on them all the sensors sit.
    """
    config = rig.config

    def joints_above(sensor: str) -> set[str]:
        return {name for step in rig.path(sensor) for name in step.inputs if name in recording.positions}

    joints = joints_above(imu) - rig.angle_columns.keys()
    if joints:
        asked = [config.imus[imu].estimate, *(own.estimate for own in config.cameras.values())]
        is_all_loose = all("pose" in terms for terms in asked)
        return is_all_loose or any(config.joint_settings(name).estimate for name in joints)
    stream = Stream("imu", imu)
    is_driven = any(joints_above(camera) for camera in config.cameras) and not rig.angle_columns
    return is_driven and not _moves(rig, stream, recording.streams[stream])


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
