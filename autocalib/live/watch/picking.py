"""Picking views from the streams of a robot at work."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from autocalib.geometry import Array
from autocalib.live.joint_states import JointHistory
from autocalib.live.watch.baseline import Baseline
from autocalib.live.watch.views import View
from autocalib.recording.model import Recording, Stream
from autocalib.robot.joint_errors import REVERSAL

_SPAN = 5.0  # s by which a sighting may trail the joint states
_STEP = 0.05  # s between looks at the joints' directions and efforts, and to either side for a speed
_BLUR = 1e-3  # rad or m that a joint may move within the doubt about a view's time
_STILL, _STILL_PERIOD = 0.01, 5.0  # a stream whose joints move by less gives a view only every so many s
_MOST_WAITING = 500
_LONGEST_GAP = 0.1  # s, or three periods, without a joint's states

AT_REST_PERIOD = 5.0
"""The time in s that each sample of a robot at rest takes when it is replayed."""


class _Past(NamedTuple):
    stamp: float
    efforts: Mapping[str, float]
    directions: Mapping[str, float]
    travel: Mapping[str, float]


class JointLog(JointHistory):
    """A history that also remembers the efforts, from which way each joint came, and how far."""

    def __init__(self) -> None:
        super().__init__(_SPAN)
        self._past: deque[_Past] = deque(maxlen=round(_SPAN / _STEP))
        self._extremes: dict[str, float] = {}
        self._directions: dict[str, float] = {}
        self._travel: dict[str, float] = {}

    def add(self, stamp: float, names: Sequence[str], positions: Sequence[float]) -> list[str]:
        news = super().add(stamp, names, positions)
        if news and self._past and stamp < self._past[-1].stamp - _SPAN:
            self._past.clear()  # the clock was set back
        if news and (not self._past or stamp >= self._past[-1].stamp + _STEP):
            for name, position in self.latest().items():
                step = math.remainder(position - self._extremes.setdefault(name, position), math.tau)
                if step * self._directions.get(name, 0.0) > 0 or abs(step) > REVERSAL:
                    self._extremes[name], self._directions[name] = position, math.copysign(1.0, step)
                    self._travel[name] = self._travel.get(name, 0.0) + abs(step)
            self._past.append(_Past(stamp, dict(self.efforts), dict(self._directions), dict(self._travel)))
        return news

    def covers(self, name: str, start: float, end: float) -> bool:
        """Return whether one publisher has reported a joint throughout a time, with no gap."""
        stamps = np.array(self._stamps.get(name, ()))
        first, last = np.searchsorted(stamps, [start, end])
        if first == 0 or last == len(stamps) or self.is_contested(name):
            return False
        gaps = np.diff(stamps)
        longest = gaps[first - 1 : last].max()
        return bool(longest <= _LONGEST_GAP or longest <= 3 * np.median(gaps))

    def state(self, names: Sequence[str], stamp: float) -> dict[str, Array]:
        """Return the fields (J,) of a view at a time."""
        nearest = sorted(self._past, key=lambda past: abs(past.stamp - stamp))[:3]
        positions = self.at(stamp)
        efforts = [[past.efforts.get(name, math.nan) for name in names] for past in nearest]
        return {
            "readings": np.array([positions.get(name, 0.0) for name in names]),
            "efforts": np.mean(efforts, axis=0) if efforts else np.zeros(len(names)),
            "directions": np.array([nearest[0].directions.get(name, 0.0) for name in names]),
            "travel": np.array([nearest[0].travel.get(name, 0.0) for name in names]),
        }


class Picker:
    """Takes up to `rate` views a second from each stream. `passed_over` counts why others were of no use."""

    def __init__(self, baseline: Baseline, joints: JointLog, rate: float) -> None:
        self.passed_over: Counter[str] = Counter()
        self._baseline, self._joints, self._rate = baseline, joints, rate
        self._waiting: deque[tuple[Stream, float, Array]] = deque(maxlen=_MOST_WAITING)
        self._last: dict[Stream, View] = {}

    def add(self, stream: Stream, stamp: float, rows: Array) -> None:
        """Take in the rows (N, C) that a sensor stamped so."""
        if stream in self._baseline.streams and len(rows):
            self._waiting.append((stream, stamp + self._baseline.time_offset(stream.sensor), rows))

    def take(self) -> list[View]:
        """Return the views whose joint states have come."""
        views, waiting = [], list(self._waiting)
        self._waiting.clear()
        for stream, time, rows in waiting:
            known_until = self._joints.stamp(self._baseline.streams[stream])
            if time - _SPAN < known_until <= time + _STEP:
                self._waiting.append((stream, time, rows))
            elif view := self._view(stream, time, rows):
                self._last[stream] = view
                views.append(view)
        return views

    def _view(self, stream: Stream, time: float, rows: Array) -> View | None:
        baseline, joints, last = self._baseline, self._joints, self._last.get(stream)
        if last and last.time * self._rate // 1 == time * self._rate // 1:
            return None
        names = baseline.streams[stream]
        if not all(joints.covers(name, time - _STEP, time + _STEP) for name in names):
            self.passed_over["no joint states at their stamps"] += 1
            return None
        if any(name not in joints.efforts for name in names if name in baseline.measured_loads):
            self.passed_over["no efforts, which the calibration used"] += 1
            return None
        before, after = joints.at(time - _STEP), joints.at(time + _STEP)
        steps = (abs(math.remainder(after[name] - before[name], math.tau)) for name in names)
        if max(steps, default=0.0) / (2 * _STEP) * baseline.time_sigma(stream.sensor) > _BLUR:
            self.passed_over["too fast a motion for what is known of the sensor's latency"] += 1
            return None
        view = View(stream=stream, time=time, rows=rows, **joints.state(baseline.joints, time))
        if last and abs(time - last.time) < _STILL_PERIOD - _STEP:
            moves = np.abs(view.readings - last.readings)[baseline.moves(stream)]
            return view if moves.max(initial=0) > _STILL else None
        return view


def replay(
    recording: Recording, baseline: Baseline, joints: JointLog
) -> Iterator[tuple[Stream, float, Array]]:
    """Yield a recording's sightings in order, each when `joints` has been given the states around it."""
    at_rest = recording.samples is not None
    sightings = []
    for stream in (stream for stream in recording.streams if stream in baseline.streams):
        series, offset = recording.streams[stream], baseline.time_offset(stream.sensor)
        stamps, starts = np.unique(series.t, return_index=True)
        times = (stamps + 0.5) * AT_REST_PERIOD if at_rest else stamps + offset
        for time, rows in zip(times.tolist(), np.split(series.values, starts[1:]), strict=False):
            sightings.append((time, stream, time - offset, rows))
    sightings.sort(key=lambda sighting: sighting[0])
    states = _joint_states(recording, baseline.joints)
    reached = -math.inf
    for time, stream, stamp, rows in sightings:
        while reached <= time + 2 * _STEP and (state := next(states, None)):
            reached, positions, efforts = state
            joints.add_efforts(baseline.joints, efforts)
            joints.add(reached, baseline.joints, positions)
        yield stream, stamp, rows


def _joint_states(
    recording: Recording, names: Sequence[str]
) -> Iterator[tuple[float, list[float], list[float]]]:
    """Yield stamps with the joints' positions and efforts, NaN where unknown."""
    known = [recording.positions[name].t for name in names if name in recording.positions]
    t = stamps = max(known, key=len, default=np.zeros(0))
    if recording.samples is None:
        t = stamps = t[np.unique(t // (_STEP / 5), return_index=True)[1]]
    else:
        stamps = np.arange(0, len(recording.samples) * AT_REST_PERIOD, 1.5 * _STEP)
        t = stamps // AT_REST_PERIOD
    positions, efforts = np.full((2, len(t), len(names)), np.nan)
    for table, by_name in ((positions, recording.positions), (efforts, recording.efforts)):
        for column, name in enumerate(names):
            if len(by_name.get(name, ())):
                table[:, column] = np.interp(t, by_name[name].t, by_name[name].values, np.nan, np.nan)
    for stamp, own_positions, own_efforts in zip(stamps.tolist(), positions, efforts, strict=True):
        yield stamp, own_positions.tolist(), own_efforts.tolist()
