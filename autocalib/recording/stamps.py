"""Evening out the stamps of a sensor that runs at a constant rate."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from autocalib.geometry import Array
from autocalib.recording.model import Series

_SHORTEST_RUN = 12  # messages
_SMOOTHING = 250  # messages either side; short enough to follow a drifting clock
_NEGLIGIBLE = 3e-6  # s of jitter
_WIDTH = 4  # intervals in one difference
_OVERLAP = 2.0  # by which σ is too small, since neighbouring differences share their samples
_STEP_WINDOW = 64  # messages either side of a suspected drop


def period_of(t: Array) -> float:
    """Return the typical interval of sorted stamps, also where they come in bursts."""
    if len(t) < 2:
        return np.inf
    intervals = np.diff(t)
    single = float(np.median(intervals))
    lag = min(32, len(t) - 1)
    spread = float(np.median(t[lag:] - t[:-lag])) / lag
    is_steady = np.mean(np.abs(intervals - single) < 0.2 * single) > 0.6 and single > 0.3 * spread
    return single if is_steady or len(t) < 4 * lag else spread


def runs(t: Array, longest_gap: float) -> list[slice]:
    """Split sorted stamps wherever more than `longest_gap` seconds pass between two."""
    edges = [0, *(np.flatnonzero(np.diff(t) > longest_gap) + 1), len(t)]
    return [slice(start, end) for start, end in pairwise(edges) if end > start]


def dejitter(t: Array) -> Array:
    """Return sorted stamps (N,) moved onto a constant rate, allowing for dropped messages.

    The mean delay is kept. Stamps that no constant rate explains are returned as they are.
    """
    period = _beat_of(t)
    even = t.astype(float)
    if not 0 < period < np.inf:
        return even
    beats = np.diff(t) / period
    if (
        np.abs(beats - np.rint(beats))[beats < 5.5].max(initial=0) * period < _NEGLIGIBLE
        and beats.min() > 0.5
    ):
        return even
    unbroken = [run for run in runs(t, max(5.5 * period, 0.05)) if run.stop - run.start >= _SHORTEST_RUN]
    for run in unbroken:
        even[run] = t[run.start] + _even_run(t[run] - t[run.start], period)
    if unbroken and unbroken != [slice(0, len(t))]:
        # A camera runs on while its marker is hidden. If the beat holds across the gaps, all stamps share it.
        steps = np.concatenate([np.diff(even[run]) for run in unbroken])
        period = float(steps.sum() / _ticks(steps, period)[-1])
        whole = t[0] + _local_line(_ticks(np.diff(t), period), t - t[0])
        jitter = np.std(np.concatenate([(t - even)[run] for run in unbroken]))
        if np.std(t - whole) < 1.2 * jitter and np.abs(t - whole).max() < 6 * jitter:
            even = whole
    return np.maximum.accumulate(even)


def _beat_of(t: Array) -> float:
    """Return the sensor's own period: under the typical interval, where many messages were dropped."""
    intervals, typical = np.diff(t), period_of(t)
    short = float(np.quantile(intervals, 0.15)) if len(intervals) >= _SHORTEST_RUN else 0.0
    if not 0.2 * typical < short < 0.8 * typical:
        return typical
    beat = float(np.median(intervals[intervals < 1.5 * short]))
    beats = intervals[intervals < 5.5 * beat] / beat
    return beat if np.mean(np.abs(beats - np.rint(beats)) < 0.1) > 0.95 else typical


def _ticks(intervals: Array, period: float) -> Array:
    return np.concatenate([[0], np.cumsum(np.maximum(1, np.rint(intervals / period)))])


def _even_run(t: Array, period: float) -> Array:
    countings = [_ticks(np.diff(t), period)]
    if np.abs(np.diff(t) / period - np.diff(countings[0])).max() > 0.3:  # too jittery to count by intervals
        countings = [_ticks_from_lasting_steps(t, period)]
        by_phase = _ticks_from_phase(t, t[-1] / _ticks(np.diff(t), period)[-1])
        countings += [by_phase] if np.mean(np.diff(by_phase) < 1) < 0.01 else []
    fits = [_local_line(ticks, t) for ticks in countings]
    best = min(fits, key=lambda fit: float(np.std(t - fit)))
    jitter = t - best
    # Jitter is near to white. What wanders is a rate that really varies, or a miscounted drop.
    return best if np.std(jitter) <= 1.2 * np.std(np.diff(jitter)) and np.std(jitter) < 5 * period else t


def _ticks_from_phase(t: Array, period: float) -> Array:
    """Count ticks against the beat that a stamp's neighbours keep, which one late stamp cannot upset."""
    beat = np.convolve(np.exp(2j * np.pi * t / period), np.hanning(min(len(t), 33)), mode="same")
    ticks: Array = np.rint(t / period - np.unwrap(np.angle(beat)) / (2 * np.pi))
    return ticks


def _ticks_from_lasting_steps(t: Array, period: float) -> Array:
    """Count ticks where jitter hides single drops: only a drop makes all later stamps late."""
    ticks, width = np.arange(len(t), dtype=float), _STEP_WINDOW
    if len(t) < 3 * width:
        return ticks
    period = float(np.median(t[width:] - t[:-width])) / width
    total = np.concatenate([[0], np.cumsum(t / period - ticks)])
    step = (total[2 * width :] - 2 * total[width:-width] + total[: -2 * width]) / width
    while step.max() > 0.6:
        at = int(step.argmax())
        ticks[at + width :] += np.rint(step[at])
        step[max(0, at - width) : at + width] = 0
    return ticks


def _local_line(ticks: Array, t: Array) -> Array:
    """Fit a line through each stamp's neighbourhood, in overlapping windows blended together."""
    fitted, weight = np.zeros(len(t)), np.zeros(len(t))
    for start in range(0, max(1, len(t) - _SMOOTHING), _SMOOTHING):
        window = slice(start, start + 2 * _SMOOTHING)
        x, y = ticks[window] - ticks[window].mean(), t[window]
        taper = np.bartlett(len(x) + 2)[1:-1]
        fitted[window] += taper * (y.mean() + x * (x @ (y - y.mean())) / (x @ x))
        weight[window] += taper
    return fitted / weight


def is_jittered(t: Array, even: Array, tracks: Iterable[Series], *, if_unsure: bool) -> bool:
    """Return whether what was measured shows that the `even` stamps (N,) are truer than the stamps t (N,).

    `tracks` hold values (n, C) of something that moves smoothly, at some of those stamps. If the stamps are
    exact but uneven, the values are rough on the even ones, by β · rate · (t − even) with β = 1. If they
    jitter, β = 0. It is found by regression of the fourth differences, which the motion hardly reaches.
    """
    period, roughness, expected = _beat_of(even), [np.zeros(0)], [np.zeros(0)]
    for track in (track for track in tracks if len(track) > _WIDTH):
        rows = np.searchsorted(t, track.t)
        on_beat, shift = even[rows], (t - even)[rows]
        spans = on_beat[_WIDTH:] - on_beat[:-_WIDTH]
        is_unbroken = np.abs(spans - _WIDTH * period) < 0.3 * period
        rates = (track.values[_WIDTH:] - track.values[:-_WIDTH]) / (_WIDTH * period)
        roughness.append(np.diff(track.values, _WIDTH, axis=0)[is_unbroken].ravel())
        expected.append((rates * np.diff(shift, _WIDTH)[:, None])[is_unbroken].ravel())
    y, x = np.concatenate(roughness), np.concatenate(expected)
    weights = np.ones(len(y))
    if not x.any():
        return if_unsure
    for _ in range(3):  # a false detection is far rougher than any stamp can make it
        slope = (weights * x) @ y / ((weights * x) @ x)
        error = y - slope * x
        usual = np.quantile(np.abs(error[x != 0]), 0.75) + 1e-300
        weights = np.minimum(1, 2 * usual / (np.abs(error) + 1e-300)) ** 2
    sigma = _OVERLAP * np.linalg.norm(weights * x * error) / ((weights * x) @ x)
    return bool(slope < (max(0.5, 3 * sigma) if if_unsure else min(0.5, 1 - 2 * sigma)))
