"""The joints' trajectories on one time base: the known inputs of every measurement model.

Stamps that are shown to jitter are evened out, and all publishers are put on the fastest one's grid. Between
its knots a joint follows the cubic through the nearest four (Lagrange), so positions and rates have no lag.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from autocalib.finding import Finding
from autocalib.geometry import Array
from autocalib.model.rig import Rig
from autocalib.model.steps import GivenPose
from autocalib.recording.filters import gathered, interpolate, low_pass, resample, values_at
from autocalib.recording.model import Recording, Series, Stream
from autocalib.recording.stamps import dejitter, is_jittered, period_of, runs
from autocalib.robot.joint_errors import LOAD_TERMS, directions, feature
from autocalib.robot.kinematics import gravity_efforts

_FASTEST_RATE = 200.0  # Hz; faster joint states are thinned, after a filter that lowers their noise
_WRAPPED = 2.01 * np.pi  # readings that span more are not wrapped, however far they step
_STRETCH = 2000  # messages that are enough to tell jitter
_LONGEST_GAP = 0.1  # s, or five periods: over a longer one nobody knows where a joint was


@dataclass(frozen=True, eq=False)
class JointTrajectories:
    """Readings and loads (M,) at times `t` (M,), which for a robot `at_rest` are the samples' indices.

    `spans` lists for each input the (start, end) times (K, 2) over which it is known.
    `torque_sources` says where each load came from: `effort` or `model`.
    """

    t: Array
    at_rest: bool
    readings: Mapping[str, Array]
    efforts: Mapping[str, Array] = field(default_factory=dict)
    spans: Mapping[str, Array] = field(default_factory=dict)
    torque_sources: Mapping[str, str] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    thinned_from: JointTrajectories | None = None

    @cached_property
    def _directions(self) -> dict[str, Array]:
        return {}

    def direction(self, joint: str) -> Array:
        """Return the direction (M,) from which a joint came."""
        if whole := self.thinned_from:  # a turn between two knots would go unseen
            return np.asarray(
                whole.direction(joint)[np.searchsorted(whole.t, self.t).clip(0, len(whole.t) - 1)]
            )
        if joint not in self._directions:
            self._directions[joint] = directions(self.readings[joint])
        return self._directions[joint]

    @cached_property
    def _features(self) -> dict[Hashable, Array]:
        return {}

    def feature(self, joint: str, label: str) -> Array:
        """Return the feature (M,) of a joint's error value. Chains share it, so do not write to it."""
        key = label if label == "offset" else (joint, label)  # every joint's offset has the same
        if key not in self._features:
            zero = np.broadcast_to(0.0, self.t.shape)
            direction = self.direction(joint) if label == "backlash" else zero
            self._features[key] = feature(
                label, self.readings[joint], self.efforts.get(joint, zero), direction
            )
        return self._features[key]

    @cached_property
    def _loaded(self) -> dict[Hashable, JointTrajectories]:
        return {}

    def with_loads(self, rig: Rig) -> JointTrajectories:
        """Return these trajectories with the URDF's masses loading the joints that had no load."""
        key = rig.robot, rig.config.gravity
        if key not in self._loaded:
            modelled = model_efforts(rig, self.readings)
            loads = {name: np.broadcast_to(load, self.t.shape) for name, load in modelled.items()}
            self._loaded[key] = replace(self, efforts={**loads, **self.efforts})
        return self._loaded[key]

    def at(self, t: Array) -> JointTrajectories:
        """Return these trajectories with knots only at the sorted times t (n,)."""
        if self.at_rest or not self.readings:
            return self
        rows = self.values_at([*self.readings.values(), *self.efforts.values()], t)
        readings = dict(zip(self.readings, rows.T, strict=False))
        efforts = dict(zip(self.efforts, rows.T[len(readings) :], strict=True))
        return replace(self, t=t, readings=readings, efforts=efforts, thinned_from=self)

    def covers(self, inputs: Iterable[str], t: Array) -> Array:
        """Return at which times (N,) all the inputs are known."""
        covered = np.ones(len(t), bool)
        for spans in {
            id(self.spans[name]): self.spans[name] for name in inputs if name in self.spans
        }.values():
            span = np.maximum(np.searchsorted(spans[:, 0], t, side="right") - 1, 0)
            covered &= (t >= spans[span, 0]) & (t <= spans[span, 1])
        return covered

    def values_at(self, signals: Collection[Array], t: Array) -> Array:
        """Return C `signals` (M,) at times t (N,), as (N, C)."""
        if self.at_rest or not len(signals):
            return gathered(signals, t.astype(int)).T
        return values_at(self.t, signals, t)

    def look_up(self, signals: Collection[Array], t: Array) -> tuple[Array, Array]:
        """Return C `signals` (M,) at times t (N,), and their rates of change, each (N, C)."""
        if self.at_rest or not len(signals):
            rows = self.values_at(signals, t)
            return rows, np.zeros_like(rows)
        return interpolate(self.t, signals, t)


def joint_trajectories(
    rig: Rig, recording: Recording, epoch: float, torque_sources: Mapping[str, str]
) -> JointTrajectories:
    """Put a recording's joints on one time base, from `epoch`. `torque_sources` overrides the config."""
    series = {name: s for name, s in recording.positions.items() if name in rig.robot.joints and len(s)}
    at_rest = recording.samples is not None
    for name, one in series.items():
        if rig.robot.joints[name].type == "continuous" and not at_rest and np.ptp(one.values) < _WRAPPED:
            series[name] = Series(one.t, np.unwrap(one.values))
    series |= _given_poses(rig, recording)
    loaded = dict.fromkeys(p.owner for p in rig.parameters.items if p.of_joint and p.term in LOAD_TERMS)
    for name in loaded.keys() & recording.efforts.keys():
        known = np.isfinite(recording.efforts[name].values)
        if known.any():
            series[f"{name}/effort"] = (
                recording.efforts[name] if known.all() else recording.efforts[name][known]
            )
    if recording.samples is not None:
        t, columns, spans = _by_sample(series, len(recording.samples))
    else:
        t, columns, spans = _by_time(series, epoch, rig.config.solver.dejitter)
    readings = {name: column for name, column in columns.items() if not name.endswith("/effort")}
    for name in rig.angle_columns.keys() - readings.keys():
        readings[name] = np.zeros(len(t))
    _add_mimics(rig, readings, spans)
    measured = {
        name: columns[f"{name}/effort"] * rig.joint_settings[name].effort_scale
        for name in loaded
        if f"{name}/effort" in columns
    }
    if not at_rest:
        measured = _low_pass_filtered(t, measured, rig.config.solver.imu_cutoff)
    sources, findings = _choose_torque(rig, [name for name in loaded if name in readings], readings, measured)
    sources |= {
        name: source for name, source in torque_sources.items() if source == "model" or name in measured
    }
    modelled = model_efforts(rig, readings) if "model" in sources.values() else {}
    efforts = {}
    for name, source in sources.items():
        efforts[name] = (modelled if source == "model" else measured).get(name, np.zeros(len(t)))
        if source == "effort" and name in measured:
            spans[f"{name}/load"] = spans[f"{name}/effort"]
    return JointTrajectories(t, at_rest, readings, efforts, spans, sources, findings)


def random_postures(rig: Rig, count: int, seed: int = 0, *, loaded: bool = True) -> JointTrajectories:
    """Return postures drawn evenly from within the joints' limits, `loaded` by the URDF's masses."""
    rng = np.random.default_rng(seed)
    readings = {}
    for name in rig.robot.actuated:
        joint = rig.robot.joints[name]
        is_limited = 0 < joint.upper - joint.lower < 2 * np.pi
        readings[name] = rng.uniform(*((joint.lower, joint.upper) if is_limited else (-np.pi, np.pi)), count)
    for name, target in rig.config.targets.items():
        if target.given_by is not None:
            readings |= dict(zip(GivenPose(name).inputs, rng.normal(size=(7, count)), strict=True))
    _add_mimics(rig, readings, {})
    efforts = model_efforts(rig, readings) if loaded else {}
    return JointTrajectories(np.arange(count, dtype=float), True, readings, efforts)


def model_efforts(rig: Rig, readings: Mapping[str, Array]) -> dict[str, Array]:
    """Return the static loads that the URDF's masses put on each joint."""
    return gravity_efforts(rig.robot, readings, rig.config.gravity)


def _given_poses(rig: Rig, recording: Recording) -> dict[str, Series]:
    series: dict[str, Series] = {}
    for name, target in rig.config.targets.items():
        poses = recording.streams.get(Stream("poses", target.given_by or "", name))
        if poses is not None and target.given_by is not None:
            values = poses.values.copy()
            flips = np.sum(values[1:, 3:] * values[:-1, 3:], axis=1) < 0  # q and −q are one rotation
            values[1:, 3:] *= np.where(np.cumsum(flips) % 2, -1, 1)[:, None]
            t = poses.t + (
                rig.config.trackers[target.given_by].time_offset if recording.samples is None else 0
            )
            series |= {key: Series(t, v) for key, v in zip(GivenPose(name).inputs, values.T, strict=True)}
    return series


def _add_mimics(rig: Rig, readings: dict[str, Array], spans: dict[str, Array]) -> None:
    """Fill in followers from their drivers and the other way round; a recorded value wins."""
    followers = {name: joint.mimic for name, joint in rig.robot.joints.items() if joint.mimic is not None}
    for name, mimic in followers.items():
        if name in readings and mimic.driver not in readings and mimic.multiplier:
            readings[mimic.driver] = (readings[name] - mimic.offset) / mimic.multiplier
    for name, mimic in followers.items():
        if name not in readings and mimic.driver in readings:
            readings[name] = mimic.multiplier * readings[mimic.driver] + mimic.offset
            if mimic.driver in spans:
                spans[name] = spans[mimic.driver]


_Aligned = tuple[Array, dict[str, Array], dict[str, Array]]


def _by_sample(series: Mapping[str, Series], count: int) -> _Aligned:
    t = np.arange(count, dtype=float)
    columns = {name: np.interp(t, one.t, one.values) for name, one in series.items()}
    return t, columns, {name: _spans(one.t, 1.5, 0.25) for name, one in series.items()}


def _by_time(series: Mapping[str, Series], epoch: float, even_out: bool) -> _Aligned:
    publishers: list[tuple[Array, list[str]]] = []
    for name, one in series.items():
        names = next((names for t, names in publishers if t is one.t or np.array_equal(t, one.t)), None)
        if names is None:
            publishers.append((one.t, [name]))
        else:
            names.append(name)
    tables = []
    spans: dict[str, Array] = {}
    for stamps, names in publishers:
        t, table = stamps - epoch, np.transpose([series[name].values for name in names])
        even = dejitter(t) if even_out else t
        moving = [column for column, name in enumerate(names) if not name.endswith("/effort")]
        if (even != t).any() and (
            not moving or is_jittered(t, even, [_busiest(Series(t, table[:, moving]))], if_unsure=False)
        ):
            t = even
        period = min(period_of(t), 1.0)
        gap = max(_LONGEST_GAP, 5.5 * period)
        spans |= dict.fromkeys(names, _spans(t, gap, 1e-6))
        tables.append((*_thinned(t, table, period, gap), names))
    grid = np.zeros(1) if not tables else max((t for t, _, _ in tables), key=len)
    for t, _, _ in tables:  # one publisher's silence must not blind the others
        if t is not grid and len(grid) > 1:
            after = np.clip(np.searchsorted(grid, t), 1, len(grid) - 1)
            distance = np.minimum(np.abs(grid[after] - t), np.abs(t - grid[after - 1]))
            grid = np.union1d(grid, t[distance > 2 * period_of(grid)])
    columns: dict[str, Array] = {}
    for t, table, names in tables:
        columns |= dict(zip(names, (table if t is grid else values_at(t, table.T, grid)).T, strict=True))
    return grid, columns, spans


def _busiest(positions: Series) -> Series:
    """Return the stretch of a long recording in which the joints move most."""
    ends = positions.values[:: _STRETCH // 8]
    travel = (
        np.convolve(np.abs(np.diff(ends, axis=0)).sum(axis=1), np.ones(8)) if len(ends) > 8 else np.ones(1)
    )
    start = max(int(travel.argmax()) - 7, 0) * (_STRETCH // 8)
    return positions[start : start + _STRETCH]


def _spans(t: Array, longest_gap: float, slack: float) -> Array:
    return np.array([(t[run.start] - slack, t[run.stop - 1] + slack) for run in runs(t, longest_gap)])


def _thinned(t: Array, table: Array, period: float, gap: float) -> tuple[Array, Array]:
    stride = int(1.01 / (_FASTEST_RATE * period)) if period > 0 else 1
    if stride < 2:
        distinct = np.diff(t, prepend=-np.inf) > 0.3 * period  # near twins would make a cubic ring
        return (t, table) if distinct.all() else (t[distinct], table[distinct])
    pieces = []
    for run in runs(t, gap):
        if run.stop - run.start > stride:
            grid, even = resample(t[run], table[run], 1 / period)
            pieces.append((grid[::stride], low_pass(even, 1 / period, 0.2 * _FASTEST_RATE)[::stride]))
        else:
            pieces.append((t[run][:1], table[run][:1]))
    return np.concatenate([grid for grid, _ in pieces]), np.concatenate([rows for _, rows in pieces])


def _low_pass_filtered(t: Array, efforts: dict[str, Array], cutoff: float) -> dict[str, Array]:
    """Low-pass efforts: noise that the joint does not follow would pull compliances towards zero."""
    if not efforts:
        return efforts
    table, period = np.transpose(list(efforts.values())), period_of(t)
    for run in runs(t, max(_LONGEST_GAP, 5.5 * period)):
        table[run] = low_pass(table[run], 1 / period, cutoff)
    return dict(zip(efforts, table.T, strict=True))


def _choose_torque(
    rig: Rig, joints: list[str], readings: Mapping[str, Array], measured: Mapping[str, Array]
) -> tuple[dict[str, str], tuple[Finding, ...]]:
    if not joints:
        return {}, ()
    few = slice(None, None, max(1, len(readings[joints[0]]) // 300))
    modelled = model_efforts(rig, {name: q[few] for name, q in readings.items()})
    sources: dict[str, str] = {}
    foreign = []
    for name in joints:
        effort, model = measured.get(name, np.zeros(1))[few], modelled[name]
        is_usable = bool(effort.any())
        if (
            is_usable
            and np.sqrt(np.mean(model**2)) > 1.0
            and not 0.4 < effort @ model / (model @ model) < 2.5
        ):
            is_usable = False
            foreign.append(name)
        sources[name] = rig.joint_settings[name].torque or ("effort" if is_usable else "model")
    if not foreign:
        return sources, ()
    used = "The masses are used" if all(sources[name] == "model" for name in foreign) else "Check 'torque'"
    note = Finding(
        code="efforts_unlike_masses",
        severity="note",
        problem=f"The efforts of {', '.join(foreign)} do not match the URDF's masses: "
        "they may be motor currents, or have the other sign.",
        cure=f"{used}; 'effort_scale' converts efforts.",
        subjects=tuple(foreign),
    )
    return sources, (note,)
