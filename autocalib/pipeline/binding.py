"""Binding a recording to a rig: from streams to the measurements that the fit uses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from autocalib.errors import InputError, suggest
from autocalib.estimation.problem import Problem, assemble
from autocalib.finding import Finding
from autocalib.geometry import Array
from autocalib.measurements.registry import KINDS, describe, model_for
from autocalib.model.chain import Chain
from autocalib.model.rig import Rig
from autocalib.model.trajectories import joint_trajectories
from autocalib.recording.model import Recording, Series, Stream
from autocalib.recording.stamps import dejitter


def build_problem(
    rig: Rig, recording: Recording, *, keep_all: bool = False, torque_sources: Mapping[str, str] | None = None
) -> Problem:
    """Bind a recording to a rig. Rows whose joints are not known are left out, unless `keep_all`."""
    streams, warnings = _configured_streams(rig, recording)
    at_rest = recording.samples is not None
    epoch = 0.0 if at_rest else float(min(series.t[0] for series in streams.values()))
    trajectories = joint_trajectories(rig, recording, epoch, torque_sources or {})
    stamp_variances: dict[str, float] = {}
    if not at_rest:
        streams, stamp_variances = _on_time_base(streams, epoch, even_out=rig.config.solver.dejitter)
    measurements, faults = [], []
    for stream, series in streams.items():
        model = model_for(rig, stream, at_rest=at_rest)
        chain = model.chain_for(rig, trajectories, stream)
        known = _rows_with_joints(recording, stream, chain, series, epoch)
        if keep_all and at_rest and not known.all():
            raise _missing_sample(recording, stream, chain, series.t[~known][0])
        if not (keep_all or model.is_signal) and known.mean() < (1 if at_rest else 0.9):
            problem = f"{(~known).sum()} of {len(known)} {describe(stream)} have no joint readings."
            warnings.append(_left_out("rows_without_joints", problem, *stream.names))
        measurement = model.build(stream, chain, series if keep_all or model.is_signal else series[known])
        if not len(measurement.t):
            problem = f"The {describe(stream)} are too short or too broken to use."
            warnings.append(_left_out("stream_unusable", problem, *stream.names))
        elif fault := measurement.fault(series):
            faults.append(fault)
        else:
            measurements.append(measurement)
    if not measurements:
        cause = (faults + warnings[::-1])[0]
        raise InputError(recording.source, cause.problem, cause.cure or "Record for longer.")
    heard = {name for stream in recording.streams for name in (stream.sensor, stream.target)}
    warnings += [
        _left_out("not_recorded", f"The recording holds nothing of '{name}'.", name)
        for name in rig.mounts
        if name not in heard
    ]
    return replace(
        assemble(rig, trajectories, measurements, recording.samples),
        epoch=epoch,
        stamp_variances=stamp_variances,
        findings=(*faults, *warnings),
    )


def _configured_streams(rig: Rig, recording: Recording) -> tuple[dict[Stream, Series], list[Finding]]:
    config = rig.config
    streams, unknown = {}, []
    for stream, series in recording.streams.items():
        section = KINDS[stream.kind].section
        if stream.sensor not in getattr(config, section):
            unknown.append((stream.sensor, section))
        elif KINDS[stream.kind].table.has_target and stream.target not in config.targets:
            unknown.append((stream.target, "targets"))
        elif len(series) and not (stream.target and config.targets[stream.target].given_by == stream.sensor):
            _check_numbers(rig, recording, stream, series)
            streams[stream] = series
    heard = {name for stream in recording.streams for name in (stream.sensor, stream.target)}
    for name, section in unknown:
        silent = getattr(config, section).keys() - heard
        if silent or not streams:  # a misspelling, rather than a sensor that is left out on purpose
            problem = f"has measurements of '{name}', which is not among the {section} of {config.path.name}"
            raise InputError(recording.source, problem, suggest(name, silent))
    if not streams:
        raise InputError(recording.source, "holds no measurements", "Record while a sensor sees a target.")
    return streams, [
        _left_out("not_configured", f"'{name}' is recorded but not among the {section}.", name)
        for name, section in dict(unknown).items()
    ]


def _check_numbers(rig: Rig, recording: Recording, stream: Stream, series: Series) -> None:
    table = KINDS[stream.kind].table
    needed = table.on_target if stream.target and not rig.config.targets[stream.target].is_point else ()
    for name, column in zip(table.columns, series.values.T, strict=True):
        if (name in needed or name not in table.optional) and not np.isfinite(column).all():
            problem = (
                f"the {describe(stream)} lack a number for '{name}' in row {np.isfinite(column).argmin() + 1}"
            )
            raise InputError(recording.source, problem, "Fill it in, or remove the row.")


def _on_time_base(
    streams: dict[Stream, Series], epoch: float, *, even_out: bool
) -> tuple[dict[Stream, Series], dict[str, float]]:
    shifted, variances = {}, {}
    for stream, series in streams.items():
        t = stamps = series.t - epoch
        if even_out and KINDS[stream.kind].steady:
            if stream.target:  # one image gives many rows, and rows for several targets
                stamps = (
                    np.unique(np.concatenate([s.t for key, s in streams.items() if key[:2] == stream[:2]]))
                    - epoch
                )
            even = dejitter(stamps)
            variances[stream.sensor] = float(np.var(even - stamps)) / len(stamps)
            t = even[np.searchsorted(stamps, t)] if stream.target else even
        shifted[stream] = Series(t, series.values)
    return shifted, variances


def _rows_with_joints(
    recording: Recording, stream: Stream, chain: Chain, series: Series, epoch: float
) -> Array:
    trajectories = chain.trajectories
    if chain.missing:
        name = chain.missing[0]
        problem = f"has no readings of '{name.partition('/')[0]}', which the {describe(stream)} depend on"
        strangers = recording.positions.keys() - chain.rig.robot.joints.keys()
        hint = f" It has joints that the URDF lacks. {suggest(name, strangers)}" if strangers else ""
        raise InputError(recording.source, problem, f"Record it.{hint}")
    t = series.t + (0.0 if trajectories.at_rest else chain.rig.config.sensors[stream.sensor].time_offset)
    known = trajectories.covers(chain.needs, t)
    if known.any():
        return known
    if trajectories.at_rest:
        raise _missing_sample(recording, stream, chain, t[0])
    raise InputError(
        recording.source,
        f"the {describe(stream)} ({epoch + t[0]:.1f} to {epoch + t[-1]:.1f} s) do not overlap in time "
        f"with the joint states ({epoch + trajectories.t[0]:.1f} to {epoch + trajectories.t[-1]:.1f} s)",
        "Stamp all topics from one clock (check use_sim_time), or give the sensor's 'time_offset'.",
    )


def _missing_sample(recording: Recording, stream: Stream, chain: Chain, sample: float) -> InputError:
    name = next(name for name in chain.needs if not chain.trajectories.covers([name], np.array([sample]))[0])
    label = (recording.samples or ())[int(sample)]
    problem = f"sample '{label}' has {describe(stream)}, but no reading of '{name}'"
    return InputError(recording.source, problem, "Give the sample the same label in each table.")


def _left_out(code: str, problem: str, *subjects: str) -> Finding:
    return Finding(code=code, severity="warn", problem=problem, subjects=subjects)
