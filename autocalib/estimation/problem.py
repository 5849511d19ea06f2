"""From a recording to the measurements that the fit uses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from autocalib.errors import InputError, suggest
from autocalib.estimation.postures import group_rows
from autocalib.geometry import Array
from autocalib.recording.model import KINDS, Recording, Series, Stream
from autocalib.recording.stamps import dejitter, period_of
from autocalib.sensors.accelerometer import accelerometer_fault
from autocalib.sensors.catalogue import MODELS, model_for
from autocalib.sensors.chain import Chain
from autocalib.sensors.history import History, history_of
from autocalib.sensors.imu_moving import MovingImu
from autocalib.sensors.measurement import Measurement, Sighting
from autocalib.sensors.parameters import Values
from autocalib.sensors.rig import Rig

_SKETCH_VIEWS = 120
_SAME_INSTANT = 0.02  # s within which two sensors' stamps count as one sample


@dataclass(frozen=True, eq=False)
class Problem:
    """Measurements bound to a rig. Times count from `epoch`.

    `groups` gives for each measurement its rows' posture (N,), numbered in order of time: the rows of one
    posture share their errors, so they are held out together. `faults` are sensors that cannot be right,
    and were left out; `warnings` is about other data that was left out. `stamp_variances` says for each
    sensor how well the mean of its jittery stamps is known, in s², which no residual can show.
    Where there were only `postures_cut_up` postures, the groups are parts of them.
    """

    rig: Rig
    history: History
    measurements: tuple[Measurement, ...]
    groups: tuple[Array, ...]
    group_names: tuple[str, ...]
    sample_times: Array
    postures_cut_up: int = 0
    epoch: float = 0.0
    stamp_variances: Mapping[str, float] = field(default_factory=dict)
    faults: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def initial_values(self) -> Values:
        """Return the config's first guess, with all per-sample unknowns at zero."""
        return Values(
            self.rig.parameters.initial.copy(), np.zeros((len(self.sample_times), self.rig.local_size))
        )

    @cached_property
    def posture_count(self) -> int:
        """How many groups hold views of a target, or readings at rest."""
        views = [groups for m, groups in zip(self.measurements, self.groups, strict=True) if not m.is_signal]
        return len(np.unique(np.concatenate(views or self.groups)))


def build_problem(
    rig: Rig, recording: Recording, *, keep_all: bool = False, torque_sources: Mapping[str, str] | None = None
) -> Problem:
    """Bind a recording to a rig. Rows whose joints are not known are left out, unless `keep_all`."""
    streams, warnings = _configured_streams(rig, recording)
    at_rest = recording.samples is not None
    epoch = 0.0 if at_rest else float(min(series.t[0] for series in streams.values()))
    history = history_of(rig, recording, epoch, torque_sources or {})
    stamp_variances: dict[str, float] = {}
    if not at_rest:
        streams, stamp_variances = _on_time_base(streams, epoch, even_out=rig.config.solver.dejitter)
    measurements, faults = [], []
    for stream, series in streams.items():
        model = model_for(rig, stream, at_rest=at_rest)
        chain = model.chain_for(rig, history, stream)
        known = _rows_with_joints(recording, stream, chain, series, epoch)
        if keep_all and at_rest and not known.all():
            raise _missing_sample(recording, stream, chain, series.t[~known][0])
        if not (keep_all or model.is_signal) and known.mean() < (1 if at_rest else 0.9):
            warnings.append(f"{(~known).sum()} of {len(known)} {describe(stream)} have no joint readings.")
        measurement = model.build(stream, chain, series if keep_all or model.is_signal else series[known])
        if not len(measurement.t):
            warnings.append(f"The {describe(stream)} are too short or too broken to use.")
        elif fault := _imu_fault(measurement, series):
            faults.append(fault)
        else:
            measurements.append(measurement)
    if not measurements:
        problem, _, cure = (faults + warnings[::-1])[0].partition(". ")
        raise InputError(recording.source, problem, cure or "Record for longer.")
    heard = {name for stream in recording.streams for name in (stream.sensor, stream.target)}
    warnings += [f"The recording holds nothing of '{name}'." for name in rig.mounts if name not in heard]
    return replace(
        assemble(rig, history, measurements, recording.samples),
        epoch=epoch,
        stamp_variances=stamp_variances,
        faults=tuple(faults),
        warnings=tuple(warnings),
    )


def assemble(
    rig: Rig, history: History, measurements: list[Measurement], labels: tuple[str, ...] | None
) -> Problem:
    """Number the samples and postures of measurements; `labels` names the samples of a robot at rest."""
    own = [m for m in measurements if len(m.local_columns)]
    if history.at_rest:
        sample_times = history.t
        for measurement in measurements:
            measurement.samples = measurement.instants.astype(int)
    else:
        times = [m.instants + rig.config.sensors[m.stream.sensor].time_offset for m in own]
        stamps = np.unique(np.concatenate([np.zeros(0), *times]))
        tolerance = min([_SAME_INSTANT, *(0.3 * period_of(t) for t in times)])
        sample_times = stamps[np.diff(stamps, prepend=-np.inf) > tolerance] if own else np.zeros(1)
        for measurement, t in zip(own, times, strict=True):
            measurement.samples = np.searchsorted(sample_times, t, side="right") - 1
    groups, names, cut_up = group_rows(history, measurements, sample_times, labels)
    return Problem(rig, history, tuple(measurements), groups, names, sample_times, cut_up)


def thinned(problem: Problem) -> Problem:
    """Return a problem with a few views from each stream: enough to get near the answer, and far quicker."""
    views = [
        (m, g) for m, g in zip(problem.measurements, problem.groups, strict=True) if isinstance(m, Sighting)
    ]
    strides = [len(m.instants) // max(_SKETCH_VIEWS, 4 * len(np.unique(groups))) for m, groups in views]
    if problem.rig.local_size or problem.rig.config.base or max(strides, default=0) < 3:
        return problem
    kept = [(m, g, m.instant_of % max(stride, 1) == 0) for (m, g), stride in zip(views, strides, strict=True)]
    measurements = tuple(m.only(rows) for m, _, rows in kept)
    return replace(problem, measurements=measurements, groups=tuple(g[rows] for _, g, rows in kept))


def describe(stream: Stream) -> str:
    """Return a stream's name for messages."""
    kind = "readings" if stream.kind == "imu" else stream.kind
    return (
        f"{kind} of '{stream.target}' from '{stream.sensor}'"
        if stream.target
        else f"{kind} of '{stream.sensor}'"
    )


def _configured_streams(rig: Rig, recording: Recording) -> tuple[dict[Stream, Series], list[str]]:
    config = rig.config
    streams, unknown = {}, []
    for stream, series in recording.streams.items():
        section = MODELS[stream.kind][0]
        if stream.sensor not in getattr(config, section):
            unknown.append((stream.sensor, section))
        elif KINDS[stream.kind].has_target and stream.target not in config.targets:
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
        f"'{name}' is recorded but not among the {section}." for name, section in dict(unknown).items()
    ]


def _check_numbers(rig: Rig, recording: Recording, stream: Stream, series: Series) -> None:
    kind = KINDS[stream.kind]
    needs_points = stream.kind == "pixels" and not rig.config.targets[stream.target].is_point
    for name, column in zip(kind.columns, series.values.T, strict=True):
        if (needs_points or name not in kind.optional) and not np.isfinite(column).all():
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
        if even_out and stream.kind != "motions":  # each of those has its own duration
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
    history = chain.history
    if chain.missing:
        name = chain.missing[0]
        problem = f"has no readings of '{name.partition('/')[0]}', which the {describe(stream)} depend on"
        strangers = recording.positions.keys() - chain.rig.robot.joints.keys()
        hint = f" It has joints that the URDF lacks. {suggest(name, strangers)}" if strangers else ""
        raise InputError(recording.source, problem, f"Record it.{hint}")
    t = series.t + (0.0 if history.at_rest else chain.rig.config.sensors[stream.sensor].time_offset)
    known = history.covers(chain.needs, t)
    if known.any():
        return known
    if history.at_rest:
        raise _missing_sample(recording, stream, chain, t[0])
    raise InputError(
        recording.source,
        f"the {describe(stream)} ({epoch + t[0]:.1f} to {epoch + t[-1]:.1f} s) do not overlap in time "
        f"with the joint states ({epoch + history.t[0]:.1f} to {epoch + history.t[-1]:.1f} s)",
        "Stamp all topics from one clock (check use_sim_time), or give the sensor's 'time_offset'.",
    )


def _missing_sample(recording: Recording, stream: Stream, chain: Chain, sample: float) -> InputError:
    name = next(name for name in chain.needs if not chain.history.covers([name], np.array([sample]))[0])
    label = (recording.samples or ())[int(sample)]
    problem = f"sample '{label}' has {describe(stream)}, but no reading of '{name}'"
    return InputError(recording.source, problem, "Give the sample the same label in each table.")


def _imu_fault(measurement: Measurement, series: Series) -> str | None:
    rig, imu = measurement.rig, measurement.stream.sensor
    if measurement.stream.kind != "imu":
        return None
    if isinstance(measurement, MovingImu):
        if len(measurement.local_columns):
            problem = f"imus.{imu} moves with a joint that has no readings"
            raise InputError(rig.config.path, problem, "Remove the IMU, or record the robot at rest.")
        gain = measurement.gyro_gain(Values(rig.parameters.initial, np.zeros((1, 0))))
        if not 0.5 < gain < 2:
            cause = "it reports in °/s" if 40 < gain < 80 else "its unit or its frame is wrong"
            return f"IMU '{imu}' turns {gain:.3g} times as fast as its joints: {cause}. Have it send rad/s."
    return accelerometer_fault(rig, imu, series.values[:, 3:])
