"""Zero-phase filtering and interpolation of sampled signals."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from autocalib.geometry import Array

_ORDER = 5


def low_pass(values: Array, rate: float, cutoff: float) -> Array:
    """Filter evenly sampled values (N, ...) as a 5th-order Butterworth does when run both ways.

    `rate` and `cutoff` are in Hz. The caller must not pass samples from both sides of a gap.
    """
    # scipy.signal's sosfiltfilt does the same, but importing it takes 0.6 s: twice the humanoid's whole fit.
    from scipy import fft

    count = len(values)
    if cutoff >= rate / 2 or count < 3:
        return values
    flat = values.reshape(count, -1)
    # Without its chord the signal is zero at both ends, so the sine transform's odd extension is smooth.
    chord: Array = flat[0] + np.linspace(0, 1, count)[:, None] * (flat[-1] - flat[0])
    padding = fft.next_fast_len(count - 1, real=True) - (count - 1)
    inner = np.pad((flat - chord)[1:-1], ((0, padding), (0, 0)))
    if padding > 1:
        mirrored = min(padding - 1, count - 2)
        inner[count - 1 : count - 1 + mirrored] = (
            -inner[count - 3 :: -1][:mirrored] * _fade(padding - 1)[:mirrored]
        )
    spectrum = fft.dst(inner, type=1, axis=0) * _gain(len(inner), cutoff / rate)
    chord[1:-1] += fft.idst(spectrum, type=1, axis=0)[: count - 2]
    return chord.reshape(values.shape)


def _fade(count: int) -> Array:
    return np.cos(np.linspace(0, np.pi / 2, count + 2)[1:-1, None]) ** 2


@lru_cache(maxsize=64)
def _gain(count: int, cutoff_per_sample: float) -> Array:
    frequency = np.arange(1, count + 1)[:, None] / (2 * (count + 1))
    gain: Array = 1 / (1 + (np.tan(np.pi * frequency) / np.tan(np.pi * cutoff_per_sample)) ** (2 * _ORDER))
    return gain


def interpolate(knots: Array, table: Array, t: Array) -> tuple[Array, Array]:
    """Return `table` (M, C) at times t (N,) and its rate of change, by the cubic through four knots.

    Outside the knots the nearest row holds.
    """
    order = min(4, len(knots))
    inside = np.clip(t, knots[0], knots[-1])
    rows = np.clip(np.searchsorted(knots, inside) - 2, 0, len(knots) - order) + np.arange(order)[:, None]
    offsets = inside - knots[rows]
    weights = np.empty((len(t), 2, order))
    for own in range(order):
        value, slope = np.ones(len(t)), np.zeros(len(t))
        for other in range(order):
            if other != own:
                span = offsets[other] - offsets[own]
                value, slope = value * offsets[other] / span, (slope * offsets[other] + value) / span
        weights[:, 0, own], weights[:, 1, own] = value, slope * (inside == t)
    both = weights @ table[rows.T]
    return both[:, 0], both[:, 1]


def resample(t: Array, values: Array, rate: float) -> tuple[Array, Array]:
    """Return an even grid of about `rate` Hz over stamps t (N,), and values (N, C) on it."""
    grid = np.linspace(t[0], t[-1], max(2, round((t[-1] - t[0]) * rate) + 1))
    distinct = np.concatenate([[True], np.diff(t) > 0.3 / rate])
    return grid, interpolate(t[distinct], values[distinct], grid)[0]
