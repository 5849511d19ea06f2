"""Binding a recording of a rig that was moved freely: cameras and IMUs, before a board or among landmarks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from autocalib.errors import InputError
from autocalib.estimation.continuous.fit import thinned
from autocalib.estimation.continuous.inertial import Readings
from autocalib.estimation.continuous.problem import FreeProblem
from autocalib.estimation.continuous.views import Views
from autocalib.finding import Finding, listed
from autocalib.geometry import Array
from autocalib.measurements.imu.accelerometer import accelerometer_fault, imu_columns
from autocalib.measurements.registry import describe
from autocalib.model.chain import Chain
from autocalib.model.rig import Rig
from autocalib.model.trajectories import JointTrajectories, joint_trajectories
from autocalib.pipeline.binding import configured_streams, rows_with_joints
from autocalib.pipeline.free_rig import has_gyro
from autocalib.recording.model import Recording, Series, Stream
from autocalib.recording.stamps import dejitter, period_of

_LONGEST_TRACK = 2.0  # s; a longer one counts as several points, which bounds the band and a tracker's drift
_SHORTEST_TRACK = 3  # pixels
_ALL_IMAGES, _TRACK_PERIOD = 300, 0.1  # of more images than this, one in so many seconds is used


def build_free_problem(rig: Rig, recording: Recording) -> FreeProblem:
    """Bind a recording to a rig whose first IMU moves on a spline."""
    scene = rig.config.landmarks
    streams, findings = configured_streams(rig, recording)
    inertial = {s: streams[s] for name in rig.config.imus if has_gyro(streams.get(s := Stream("imu", name)))}
    epoch = float(min(series.t[0] for series in streams.values()))
    trajectories = joint_trajectories(rig, recording, epoch, {})
    imus = _readings(rig, recording, trajectories, inertial, epoch)

    seen = [stream for stream in streams if stream.kind == ("tracks" if scene else "pixels")]
    if not seen:
        problem = f"has neither tracks.csv nor images for the landmarks '{scene}'"
        raise InputError(recording.source, problem, "Record the cameras' images too.")
    target = max(seen, key=lambda stream: len(streams[stream])).target
    views = []
    for camera in rig.config.cameras:
        if (stream := Stream(seen[0].kind, camera, target)) in streams:
            chain = Chain.between(rig, trajectories, camera, imus[0].first)
            if not chain.free_poses:
                series = Series(streams[stream].t - epoch, streams[stream].values)
                series = series[rows_with_joints(recording, stream, chain, series, epoch)]
                views.append(_views(stream._replace(target=scene or target), chain, imus[0].first, series))
    views = _with_short_tracks(views) if scene else views
    if all(own.has_angles for own in views):
        problem = f"no camera that is fixed to '{imus[0].first}' sees '{scene or target}' in several images"
        raise InputError(recording.source, problem, "Check the sensors' frames, and record for longer.")
    _check_overlap(recording, views, imus[0], epoch)

    used = {own.stream for own in imus} | {own.stream._replace(target=target) for own in views}
    if unused := [stream for stream in streams if stream not in used]:
        problem = f"The {listed([describe(stream) for stream in unused])} were left out."
        cure = "A free rig is fitted to one target, and to the cameras and IMUs that it carries."
        findings.append(Finding(code="stream_unusable", severity="warn", problem=problem, cure=cure))
    heard = {name for stream in streams for name in stream.names} | {scene}
    findings += [
        Finding(
            code="not_recorded",
            severity="warn",
            problem=f"The recording holds nothing of '{name}'.",
            subjects=(name,),
        )
        for name in rig.mounts
        if name not in heard
    ]
    free = _free_places(rig, views, imus)
    return FreeProblem(rig=rig, views=views, imus=imus, free=free, epoch=epoch, findings=tuple(findings))


def _readings(
    rig: Rig,
    recording: Recording,
    trajectories: JointTrajectories,
    streams: dict[Stream, Series],
    epoch: float,
) -> list[Readings]:
    first = next(iter(streams)).sensor
    imus: list[Readings] = []
    for stream, series in streams.items():
        chain = Chain.between(rig, trajectories, first, stream.sensor)
        if chain.inputs or chain.free_poses:
            continue
        if fault := accelerometer_fault(rig, stream.sensor, series.values[:, 3:]):
            raise InputError(recording.source, fault.problem.rstrip("."), fault.cure)
        t = dejitter(series.t - epoch) if rig.config.solver.dejitter else series.t - epoch
        values = series.values / np.repeat([1, rig.config.imus[stream.sensor].accel_scale], 3)
        imus.append(
            Readings(
                stream=stream,
                chain=chain,
                first=first,
                number=len(imus),
                period=period_of(t),
                t=t,
                values=values,
            )
        )
    return imus


def _views(stream: Stream, chain: Chain, imu: str, series: Series) -> Views:
    pixels, is_board = series.values[:, :2], stream.kind == "pixels"
    views = Views(
        stream=stream,
        chain=chain,
        imu=imu,
        t=series.t,
        pixels=pixels,
        rays=chain.rig.lenses[stream.sensor].unproject(pixels),
        board=series.values[:, 2:] if is_board else None,
        point=None if is_board else series.values[:, 2],
    )
    return views.only(np.isfinite(views.rays[:, 0]))


def _with_short_tracks(views: list[Views]) -> list[Views]:
    """Cut the tracks into pieces, number those from 0, and drop the ones that say nothing."""
    views = [thinned(own, _TRACK_PERIOD) if len(own.stamps) > _ALL_IMAGES else own for own in views]
    if not views:
        return []
    t = np.concatenate([own.t + own.delay(own.chain.rig.parameters.initial) for own in views])
    ids, track = np.unique(
        np.concatenate([own.point for own in views if own.point is not None]), return_inverse=True
    )
    born, lost = np.full(len(ids), np.inf), np.full(len(ids), -np.inf)
    np.minimum.at(born, track, t)
    np.maximum.at(lost, track, t)
    # Long tracks are cut at different times, or nothing would tie one stretch of the path to the next.
    head_start = np.where(lost - born > _LONGEST_TRACK, np.random.default_rng(0).random(len(ids)), 0)
    piece = ((t - born[track]) / _LONGEST_TRACK + head_start[track]).astype(int)
    _, point, counts = np.unique(piece * len(ids) + track, return_inverse=True, return_counts=True)
    is_kept = counts >= _SHORTEST_TRACK
    numbers = np.where(is_kept, np.cumsum(is_kept) - 1, -1)[point]
    parts = np.split(numbers, np.cumsum([len(own.t) for own in views])[:-1])
    views = [replace(own, point=part).only(part >= 0) for own, part in zip(views, parts, strict=True)]
    return [own for own in views if len(own.t)]


def _check_overlap(recording: Recording, views: list[Views], imu: Readings, epoch: float) -> None:
    t = np.concatenate([own.stamps + own.delay(own.chain.rig.parameters.initial) for own in views])
    if t.min() > imu.t[-1] or t.max() < imu.t[0]:
        raise InputError(
            recording.source,
            f"the images ({epoch + t.min():.1f} to {epoch + t.max():.1f} s) do not overlap in time with "
            f"the readings of '{imu.first}' ({epoch + imu.t[0]:.1f} to {epoch + imu.t[-1]:.1f} s)",
            "Stamp all topics from one clock, or give the IMU's 'time_offset'.",
        )


def _free_places(rig: Rig, views: list[Views], imus: list[Readings]) -> Array:
    """Return what is fitted: what the config asks for, the biases and gravity, but not the gauge."""
    parameters = rig.parameters
    sensors = [own.stream.sensor for own in views] + [own.stream.sensor for own in imus]
    chains = [own.chain for own in views] + [own.chain for own in imus]
    owners = {*sensors, *(own.stream.target for own in views if own.board is not None)}
    is_free = parameters.estimated & [
        p.owner in owners and p.term not in ("position", "rotation", "gravity") for p in parameters.items
    ]
    is_free[np.concatenate([chain.columns for chain in chains])] = True
    is_free[imu_columns(rig, imus[0].first, "gravity")] = True
    for imu in imus:
        is_free[imu_columns(rig, imu.stream.sensor, "gyro_bias", "accel_bias")] = True
    # Only poses and clocks against each other show. If all are asked for, the first camera's stay.
    rigid = [name for name, chain in zip(sensors, chains, strict=True) if not chain.inputs]
    has_encoders = any(chain.effects for chain in chains)
    for labels in (("dx", "dy", "dz"), ("rx", "ry", "rz"), ("time_offset",)):
        together = sensors if labels == ("time_offset",) else rigid
        places = np.array([parameters.columns(name, labels) for name in together])
        if is_free[places].all() and not has_encoders:
            is_free[places[0]] = False
    return np.flatnonzero(is_free)
