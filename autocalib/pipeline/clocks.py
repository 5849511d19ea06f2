"""Finding a sensor's clock that is seconds away from the joints', by correlating how fast things move.

How fast a target turns does not depend on where it and its sensor are mounted, and when it moves at all
depends on nothing. Source: Furrer et al., "Evaluation of Combined Time-Offset Estimation and Hand-Eye
Calibration on Robotic Datasets" (2017).
"""

from __future__ import annotations

import numpy as np

from autocalib.geometry import Array, invert, transform_from_xyz_xyzw, vector_from_rotation
from autocalib.model.chain import Chain
from autocalib.recording.model import Series, Stream

_KINDS = ("poses", "points", "pixels", "tracks")
_STEP = 0.05  # s
_SPAN = 0.2  # s over which a speed is measured
_PROBES = 100
_AGREES, _AGREES_WELL = 0.6, 0.85  # correlations
_FEWEST_STEPS = 60
_LEVER = 0.3  # m; how far a turn moves what is seen
_DEPTH = 2.0  # m to a usual landmark


def clock_offset(stream: Stream, chain: Chain, series: Series) -> float | None:
    """Return the time offset in s at which a stream moves as its chain does, if not at the config's."""
    if stream.kind not in _KINDS or not chain.inputs or len(chain.nuisance_columns):
        return None
    guess, known = chain.rig.config.sensors[stream.sensor].time_offset, chain.trajectories.t
    starts, ends, seen = _seen_speeds(stream, series)
    if len(seen) < _FEWEST_STEPS or chain.missing:
        return None
    few = slice(None, None, len(seen) // _PROBES + 1)
    at_guess = _predicted_speeds(stream, chain, starts[few] + guess, ends[few] + guess)
    if at_guess.std() * seen[few].std() > 0 and np.corrcoef(at_guess, seen[few])[0, 1] > _AGREES_WELL:
        return None
    grid = np.arange(known[0], known[-1] - _SPAN, _STEP)
    cells = np.rint(((starts + ends) - (starts + ends)[0]) / 2 / _STEP).astype(int)
    if len(grid) < _FEWEST_STEPS or cells[-1] > 10 * len(grid):
        return None
    correlations = _correlations(_predicted_speeds(stream, chain, grid, grid + _SPAN), cells, seen)
    offsets = (
        grid[0] + _SPAN / 2 - (starts + ends)[0] / 2 + _STEP * (np.arange(len(correlations)) - cells[-1])
    )
    is_near = np.abs(offsets - guess) < chain.rig.config.solver.max_time_offset
    # Motion that repeats agrees at many lags, so another lag must halve the disagreement.
    if correlations.max() < max(_AGREES, (1 + correlations[is_near].max(initial=0)) / 2):
        return None
    return float(offsets[correlations.argmax()])


def _seen_speeds(stream: Stream, series: Series) -> tuple[Array, Array, Array]:
    """Return the starts and ends (n,) of short intervals, and the measured speed in each."""
    t, first, counts = np.unique(series.t, return_index=True, return_counts=True)
    later = np.searchsorted(t, t + 0.9 * _SPAN).clip(0, len(t) - 1)
    is_alike = (counts[later] == counts) | (stream.kind == "tracks")
    start = np.flatnonzero((t[later] > t) & (t[later] - t < 3 * _SPAN) & is_alike)
    end = later[start]
    if stream.kind == "tracks":
        images = np.split(series.values, first[1:])
        travel = np.array([_flow(images[a], images[b]) for a, b in zip(start, end, strict=True)])
        start, end, travel = (own[np.isfinite(travel)] for own in (start, end, travel))
    elif stream.kind == "poses":
        T = transform_from_xyz_xyzw(series.values[first])
        travel = _turn(T[start], T[end])
    else:
        places = (
            np.add.reduceat(series.values[:, : 2 if stream.kind == "pixels" else 3], first) / counts[:, None]
        )
        travel = np.linalg.norm(places[end] - places[start], axis=1)
    speeds = travel / (t[end] - t[start])
    # False detections jump.
    return t[start], t[end], np.minimum(speeds, np.quantile(speeds, 0.9) if len(speeds) else 0)


def _flow(before: Array, after: Array) -> float:
    """Return how far the typical track moved between two images' rows (u, v, track); NaN if none lasted."""
    _, a, b = np.intersect1d(before[:, 2], after[:, 2], return_indices=True)
    return float(np.median(np.linalg.norm(after[b, :2] - before[a, :2], axis=1))) if len(a) else np.nan


def _predicted_speeds(stream: Stream, chain: Chain, starts: Array, ends: Array) -> Array:
    t = np.concatenate([starts, ends])
    posed = chain.pose(chain.rig.parameters.initial, np.zeros((len(t), chain.rig.nuisance_size)), t)
    before, after = np.split(posed.T_sensor_target, 2)
    travel = _turn(before, after)
    if stream.kind == "tracks":
        shifts = (after @ invert(before))[:, :3, 3]
        travel = travel + np.linalg.norm(shifts, axis=1) / _DEPTH
    elif stream.kind != "poses":
        travel = _LEVER * travel + np.linalg.norm(after[:, :3, 3] - before[:, :3, 3], axis=1)
    speeds = travel / (ends - starts)
    return np.asarray(np.minimum(speeds, np.quantile(speeds, 0.9)))


def _turn(T_before: Array, T_after: Array) -> Array:
    R = T_before[:, :3, :3].transpose(0, 2, 1) @ T_after[:, :3, :3]
    return np.asarray(np.linalg.norm(vector_from_rotation(R), axis=1))


def _correlations(predicted: Array, cells: Array, seen: Array) -> Array:
    """Return Pearson's r for each lag of speeds `seen` in some cells; 0 where under half of them overlap."""
    size = len(predicted) + cells[-1]

    def sums(of_predicted: Array, of_seen: Array) -> Array:
        spectra = np.fft.rfft(of_predicted, 2 * size) * np.fft.rfft(
            np.bincount(cells, of_seen)[::-1], 2 * size
        )
        return np.fft.irfft(spectra)[:size]

    p, s = predicted - predicted.mean(), seen - seen.mean()
    all_p, all_s = np.ones(len(p)), np.ones(len(s))
    count = np.maximum(sums(all_p, all_s), 1)
    sum_p, sum_s = sums(p, all_s), sums(all_p, s)
    covariance = sums(p, s) - sum_p * sum_s / count
    spreads = (sums(p**2, all_s) - sum_p**2 / count) * (sums(all_p, s**2) - sum_s**2 / count)
    is_usable = (count > count.max() / 2) & (spreads > 1e-6 * spreads.max())
    return np.where(is_usable, covariance / np.sqrt(np.maximum(spreads, 1e-300)), 0.0)
