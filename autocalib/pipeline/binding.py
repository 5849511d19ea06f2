"""Binding a recording to a rig: from streams to the measurements that the fit uses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from autocalib.errors import InputError, suggest
from autocalib.estimation.postures import without_long_rests
from autocalib.estimation.problem import Problem, assemble
from autocalib.finding import Finding
from autocalib.geometry import Array
from autocalib.measurements.measurement import Measurement
from autocalib.measurements.registry import KINDS, describe, model_for
from autocalib.model.chain import Chain
from autocalib.model.rig import Rig, build_rig
from autocalib.model.trajectories import joint_trajectories
from autocalib.pipeline.clocks import clock_offset
from autocalib.recording.model import SIGMA, Recording, Series, Stream
from autocalib.recording.stamps import dejitter, is_jittered


def build_problem(
    rig: Rig, recording: Recording, *, keep_all: bool = False, torque_sources: Mapping[str, str] | None = None
) -> Problem:
    """Bind a recording to a rig. Rows whose joints are not known are left out, unless `keep_all`."""
    problem = _bound(rig, recording, keep_all=keep_all, torque_sources=torque_sources or {})
    if keep_all or not rig.config.planes:
        return problem
    from autocalib.pipeline.plane_binding import with_planes_placed  # few rigs have planes

    config = with_planes_placed(problem)
    if config is None:
        return problem
    placed = _bound(
        build_rig(config, rig.robot), recording, keep_all=False, torque_sources=torque_sources or {}
    )
    return replace(placed, findings=problem.findings)


def _bound(rig: Rig, recording: Recording, *, keep_all: bool, torque_sources: Mapping[str, str]) -> Problem:
    streams, warnings = configured_streams(rig, recording)
    scene = rig.config.landmarks
    if scene or any(stream.kind == "tracks" for stream in streams):
        from autocalib.pipeline import landmark_binding  # few robots have landmarks

        landmark_binding.check_landmarks(rig, recording)
    at_rest = recording.samples is not None
    epoch = 0.0 if at_rest else float(min(series.t[0] for series in streams.values()))
    trajectories = joint_trajectories(rig, recording, epoch, torque_sources)
    stamp_variances: dict[str, float] = {}
    if not at_rest:
        streams, stamp_variances = _on_time_base(rig, streams, epoch)
        if rig.config.planes:
            from autocalib.pipeline.plane_binding import on_shared_instants

            streams = on_shared_instants(rig, streams)
    measurements: list[Measurement] = []
    faults = []
    for stream, series in streams.items():
        model = model_for(rig, stream, at_rest=at_rest)
        chain = model.chain_for(rig, trajectories, stream)
        is_first = all(m.stream.sensor != stream.sensor for m in measurements)
        if is_first and model.places_target and not (at_rest or keep_all or model.is_signal):
            offset = clock_offset(stream, chain, series)
            if offset is not None:
                return _on_its_clock(rig, recording, stream.sensor, KINDS[stream.kind].section, offset)
        known = rows_with_joints(recording, stream, chain, series, epoch)
        if keep_all and at_rest and not known.all():
            raise _missing_sample(recording, stream, chain, series.t[~known][0])
        if not (keep_all or model.is_signal) and known.mean() < (1 if at_rest else 0.9):
            problem = f"{(~known).sum()} of {len(known)} {describe(stream)} have no joint readings."
            warnings.append(_left_out("rows_without_joints", problem, *stream.names))
        rows = series if keep_all or model.is_signal else model.rows_to_fit(series[known])
        measurement = model.build(stream, chain, rows)
        if not len(measurement.t):
            problem = f"The {describe(stream)} are too short or too broken to use."
            warnings.append(_left_out("stream_unusable", problem, *stream.names))
        elif fault := measurement.fault(series):
            faults.append(fault)
        else:
            measurements.append(measurement if keep_all else without_long_rests(measurement))
    if not measurements:
        cause = (faults + warnings[::-1])[0]
        raise InputError(recording.source, cause.problem, cause.cure or "Record for longer.")
    heard = {name for stream in recording.streams for name in (stream.sensor, stream.target)}
    warnings += [
        _left_out("not_recorded", f"The recording holds nothing of '{name}'.", name)
        for name in rig.mounts
        if name not in heard and name != scene
    ]
    bound = replace(
        assemble(rig, trajectories, measurements, recording.samples),
        epoch=epoch,
        stamp_variances=stamp_variances,
        findings=(*faults, *warnings),
    )
    return landmark_binding.with_landmarks(bound, recording) if scene else bound


def configured_streams(rig: Rig, recording: Recording) -> tuple[dict[Stream, Series], list[Finding]]:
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
    if table.has_sigma and series.values.shape[1] > len(table.columns):
        table = replace(table, columns=(*table.columns, SIGMA))
        if (series.values[:, -1] <= 0).any():
            problem = f"the {describe(stream)} have a '{SIGMA}' that is not positive"
            raise InputError(recording.source, problem, "Correct it, or remove the row.")
    for name, column in zip(table.columns, series.values.T, strict=True):
        if (name in needed or name not in table.optional) and not np.isfinite(column).all():
            problem = (
                f"the {describe(stream)} lack a number for '{name}' in row {np.isfinite(column).argmin() + 1}"
            )
            raise InputError(recording.source, problem, "Fill it in, or remove the row.")


def _on_time_base(
    rig: Rig, streams: dict[Stream, Series], epoch: float
) -> tuple[dict[Stream, Series], dict[str, float]]:
    shifted = {stream: Series(series.t - epoch, series.values) for stream, series in streams.items()}
    variances = {}
    # Touches, and the clouds that were chosen, keep no beat.
    unsteady = {
        stream[:2] for stream in streams if stream.kind == "points" and stream.target in rig.config.planes
    }
    for kind, sensor in dict.fromkeys(stream[:2] for stream in streams):
        if not (rig.config.solver.dejitter and KINDS[kind].steady) or (kind, sensor) in unsteady:
            continue
        own = {stream: series for stream, series in shifted.items() if stream[:2] == (kind, sensor)}
        # One image gives many rows, and rows for several targets.
        has_target, t = KINDS[kind].table.has_target, np.concatenate([series.t for series in own.values()])
        stamps = np.unique(t) if has_target else t
        even = dejitter(stamps)
        variances[sensor] = float(np.var(even - stamps)) / len(stamps)
        # Sensors keep a beat, so stamps that scatter about one jitter, unless what was seen says otherwise.
        if not has_target or is_jittered(stamps, even, map(_track, own.values()), if_unsure=True):
            for stream, series in own.items():
                shifted[stream] = Series(
                    even[np.searchsorted(stamps, series.t)] if has_target else even, series.values
                )
    return shifted, variances


def _track(series: Series) -> Series:
    """Return the mean of each stamp's first two columns: where a target was seen."""
    t, first, counts = np.unique(series.t, return_index=True, return_counts=True)
    return Series(t, np.add.reduceat(series.values[:, :2], first) / counts[:, None])


def _on_its_clock(rig: Rig, recording: Recording, sensor: str, section: str, offset: float) -> Problem:
    """Bind a recording anew, with a time offset that the motion shows."""
    config, settings = rig.config, rig.config.sensors[sensor]
    sensors = {**getattr(config, section), sensor: settings.model_copy(update={"time_offset": offset})}
    problem = build_problem(build_rig(config.model_copy(update={section: sensors}), rig.robot), recording)
    is_refined = "time_offset" in getattr(settings, "estimate", ())
    ahead = settings.time_offset - offset
    finding = Finding(
        code="clocks_apart",
        severity="warn" if is_refined else "fail",
        problem=f"By their motion, the clock of '{sensor}' is {abs(ahead):.2f} s "
        f"{'ahead of' if ahead > 0 else 'behind'} the robot's.",
        cure="This result allows for it, but synchronise the clocks before you use it."
        if is_refined
        else "Synchronise the clocks, or add 'time_offset' to its estimate.",
        subjects=(sensor,),
        figures={"time_offset": offset},
    )
    return replace(problem, findings=(finding, *problem.findings))


def rows_with_joints(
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
