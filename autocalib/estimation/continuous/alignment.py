"""A sensor's rotation and clock against a gyroscope, from no guess.

Over a short interval both turn by the same rotation vector, each in its own axes:

    turn = R_sensor_gyro · (∫ω dt − bias · Δt)

For each candidate delay, R is Procrustes' solution on the mean-free rates. The delay that leaves least wins.
Source: Mair, Fleps, Suppa and Burschka, "Spatio-temporal initialization for IMU to camera registration"
(2011).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autocalib.estimation.continuous.views import Views
from autocalib.estimation.two_views import FEWEST_TRACKS, relative_rotation
from autocalib.geometry import Array, nearest_rotation, rotation_from_vector, vector_from_rotation

INTERVAL = 0.2  # s over which turns are compared
_DELAY_STEP = 0.004  # s
_MOST_PAIRS = 150
_CLEAR = 2.0  # times the misfit: rates that vary less show nothing


@dataclass(frozen=True, eq=False, kw_only=True)
class Turns:
    """A sensor's rotation `vectors` (n, 3) in its own axes, each from `start` to `end` (n,)."""

    start: Array
    end: Array
    vectors: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Alignment:
    """The gyroscope's stamp is the sensor's plus `delay`. `bias` (3,) is in the gyroscope's axes.

    The rest are typical lengths in rad/s: how much each one's rate varies, and what remains between them, as
    they are and with one of the gyroscope's axes reversed.
    """

    R_sensor_gyro: Array
    delay: float
    bias: Array
    sensor_rate: float
    gyro_rate: float
    misfit: float
    mirrored_misfit: float

    @property
    def is_clear(self) -> bool:
        return self.sensor_rate > _CLEAR * self.misfit


def integral(t: Array, rates: Array, at: Array) -> Array:
    """Return ∫ rates (N, 3) dt from the first stamp to the times `at` (n,), by trapezoids."""
    steps = np.diff(t)[:, None] * (rates[1:] + rates[:-1]) / 2
    sums = np.vstack([np.zeros(3), steps.cumsum(axis=0)])
    return np.column_stack([np.interp(at, t, axis) for axis in sums.T])


def integrated_attitudes(t: Array, rates: Array, at: Array) -> Array:
    """Return R_first_body (n, 3, 3) at close, sorted times."""
    return running_product(rotation_from_vector(np.diff(integral(t, rates, np.append(at[0], at)), axis=0)))


def running_product(steps: Array) -> Array:
    """Return R₀, R₀R₁, R₀R₁R₂, ... for rotations (n, 3, 3), in log n batches."""
    R, reach = steps.copy(), 1
    while reach < len(R):
        R[reach:] = R[:-reach] @ R[reach:]
        reach *= 2
    return R


def align(turns: Turns, t: Array, rates: Array, delay: float, reach: float) -> Alignment:
    """Align turns with a gyroscope's rates (N, 3), searching `reach` s either side of `delay`."""
    delays = delay + _DELAY_STEP * np.arange(-(steps := round(reach / _DELAY_STEP)), steps + 1)
    duration = (turns.end - turns.start)[:, None]
    ends = [integral(t, rates, (delays[:, None] + when).ravel()) for when in (turns.start, turns.end)]
    gyro, seen = (ends[1] - ends[0]).reshape(len(delays), -1, 3) / duration, turns.vectors / duration
    R, offsets, misfits = _procrustes(seen, gyro)
    best = int(misfits.argmin())
    return Alignment(
        R_sensor_gyro=R[best],
        delay=float(delays[best]),
        bias=-offsets[best] @ R[best],
        sensor_rate=_variation(seen),
        gyro_rate=_variation(gyro[best]),
        misfit=float(misfits[best]),
        mirrored_misfit=float(_procrustes(seen, -gyro)[2].min()),
    )


def _variation(rates: Array) -> float:
    return float(np.linalg.norm(rates - np.median(rates, axis=0), axis=1).mean())


def _procrustes(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """Fit a (n, 3) = R b + offset robustly, for each of several b (k, n, 3). Return also the misfit."""
    weights = np.ones((*b.shape[:2], 1))
    for _ in range(4):
        weights /= weights.sum(axis=1, keepdims=True)
        mean_a, mean_b = ((weights * own).sum(axis=1, keepdims=True) for own in (a, b))
        R = nearest_rotation((weights * (a - mean_a)).swapaxes(1, 2) @ (b - mean_b))
        offsets = mean_a - mean_b @ R.swapaxes(1, 2)
        errors = np.linalg.norm(a - b @ R.swapaxes(1, 2) - offsets, axis=2, keepdims=True)
        # Not the median: a rig may rest for most of a recording, and then fits at any delay.
        cap = np.quantile(errors, 0.9, axis=1, keepdims=True) + 1e-9
        weights = 1 / (1 + (errors / cap) ** 4)
    return R, offsets[:, 0], np.minimum(errors, 2 * cap).mean(axis=(1, 2))


def _pairs(stamps: Array) -> tuple[Array, Array]:
    """Return the indices of stamps that are about `INTERVAL` apart, or neighbours if images are rarer."""
    later = np.searchsorted(stamps, stamps + 0.9 * INTERVAL)
    first = np.flatnonzero(later < len(stamps))
    gaps = stamps[later[first]] - stamps[first]
    first = first[gaps < 2 * np.median(gaps)] if len(first) else first
    return first, later[first]


def turns_of_attitudes(stamps: Array, R_world_sensor: Array) -> Turns:
    first, second = _pairs(stamps)
    R = R_world_sensor[first].swapaxes(1, 2) @ R_world_sensor[second]
    return Turns(start=stamps[first], end=stamps[second], vectors=vector_from_rotation(R))


def turns_of_tracks(views: Views, R_sensor_camera: Array) -> Turns:
    """Return the turns that a camera's tracks show, in the axes (n, 3, 3) of a sensor that it is on."""
    assert views.point is not None
    edges = np.searchsorted(views.image, np.arange(len(views.stamps) + 1))
    first, second = _pairs(views.stamps)
    found = []
    stride = 1 + len(first) // _MOST_PAIRS
    for a, b in zip(first[::stride], second[::stride], strict=True):
        rows_a, rows_b = (np.arange(edges[image], edges[image + 1]) for image in (a, b))
        _, in_a, in_b = np.intersect1d(views.point[rows_a], views.point[rows_b], return_indices=True)
        if len(in_a) >= FEWEST_TRACKS:
            R_a_b = relative_rotation(views.rays[rows_a[in_a]], views.rays[rows_b[in_b]])
            turn = vector_from_rotation(R_sensor_camera[a] @ R_a_b @ R_sensor_camera[b].T)
            found.append([views.stamps[a], views.stamps[b], *turn])
    table = np.reshape(found, (-1, 5))
    return Turns(start=table[:, 0], end=table[:, 1], vectors=table[:, 2:])
