"""Zero-phase filtering and interpolation of sampled signals."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from autocalib.geometry import Array

_ORDER = 5
_ON_THE_GRID = 1e-4  # of a period: the rounding of stamps
_SETTLED = 12  # periods of the cut-off, after which the filter's response is down to 1e-10


def low_pass(values: Array, rate: float, cutoff: float) -> Array:
    """Filter evenly sampled values (N, ...) as a 5th-order Butterworth does when run both ways.

    `rate` and `cutoff` are in Hz. The caller must not pass samples from both sides of a gap.
    """
    # scipy.signal's sosfiltfilt does the same, but importing it takes 0.6 s: twice the humanoid's whole fit.
    count = len(values)
    if cutoff >= rate / 2 or count < 3:
        return values
    # Mirrored through its ends the signal stays smooth, and the filter has settled before they meet.
    margin = int(_SETTLED * rate / cutoff)
    size = _quick_size(count + 2 * margin)
    signals = values.reshape(count, -1).T
    padded = np.pad(signals, ((0, 0), (margin, size - count - margin)), "reflect", reflect_type="odd")
    frequency = np.arange(size // 2 + 1) / size
    gain = 1 / (1 + (np.tan(np.pi * frequency) / np.tan(np.pi * cutoff / rate)) ** (2 * _ORDER))
    spectra = np.fft.rfft(np.ascontiguousarray(padded))
    spectra *= gain
    filtered = np.fft.irfft(spectra, size)[:, margin : margin + count]
    return filtered.T.reshape(values.shape)


def _quick_size(count: int) -> int:
    """Return a length from `count` up that has only small prime factors."""
    return min(odd << (count // odd).bit_length() for odd in (1, 3, 5, 9, 15, 25, 27, 45))


def interpolate(knots: Array, signals: Collection[Array], t: Array) -> tuple[Array, Array]:
    """Return C `signals` (M,) at times t (N,), and their rates, each (N, C): the cubic through four knots.

    Outside the knots the nearest value holds. A signal that is not contiguous is copied in each call.
    """
    rows, offsets = _nearest_knots(knots, t)
    value, slope = np.ones(offsets.shape), np.zeros(offsets.shape)
    for other, span in _lagrange_factors(offsets):
        value, slope = value * other / span, (slope * other + value) / span
    slope *= (t >= knots[0]) & (t <= knots[-1])
    near = gathered(signals, rows)
    return np.einsum("kn,ckn->cn", value, near).T, np.einsum("kn,ckn->cn", slope, near).T


def values_at(knots: Array, signals: Collection[Array], t: Array) -> Array:
    """Return C `signals` (M,) at times t (N,) as `interpolate` does, but without rates: (N, C)."""
    rows, offsets = _nearest_knots(knots, t)
    value = np.ones(offsets.shape)
    for other, span in _lagrange_factors(offsets):
        value = value * other / span
    return np.asarray(np.einsum("kn,ckn->cn", value, gathered(signals, rows)).T)


def gathered(signals: Collection[Array], rows: Array) -> Array:
    """Return C `signals` (M,) at some of their `rows` (...), as (C, ...)."""
    near = np.empty((len(signals), *rows.shape))
    for signal, own in zip(signals, near, strict=True):
        own[...] = signal.take(rows)
    return near


def _nearest_knots(knots: Array, t: Array) -> tuple[Array, Array]:
    """Return the places (4, N) of the knots around each time, and how far that lies after them."""
    order = min(4, len(knots))
    inside = np.minimum(np.maximum(t, knots[0]), knots[-1])
    first = np.minimum(np.maximum(knots.searchsorted(inside) - 2, 0), len(knots) - order)
    rows = first + np.arange(order)[:, None]
    return rows, inside - knots[rows]


def _lagrange_factors(offsets: Array) -> Iterator[tuple[Array, Array]]:
    """Yield t − tⱼ and tᵢ − tⱼ for each knot i, and one of the others j at a time.

    The knot's weight is the product of their quotients.
    """
    for turn in range(1, len(offsets)):
        other = offsets[np.arange(len(offsets)) - turn]
        yield other, other - offsets


def resample(t: Array, values: Array, rate: float) -> tuple[Array, Array]:
    """Return an even grid of about `rate` Hz over stamps t (N,), and values (N, C) on it."""
    grid = np.linspace(t[0], t[-1], max(2, round((t[-1] - t[0]) * rate) + 1))
    if len(grid) == len(t) and np.abs(grid - t).max() < _ON_THE_GRID / rate:
        return grid, values
    distinct = np.concatenate([[True], np.diff(t) > 0.3 / rate])
    return grid, values_at(t[distinct], values.T.compress(distinct, axis=1), grid)
