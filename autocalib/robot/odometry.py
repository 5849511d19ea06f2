"""Where a differential drive's wheels take it. Points of the floor are complex numbers, x + iy."""

from __future__ import annotations

import numpy as np

from autocalib.geometry import Array, rotation_from_vector, transform


def steps_of(turns: Array, radii: Array, track: float) -> tuple[Array, Array]:
    """Return the distances (...) in m and turns (...) in rad for the two sides' turns (..., 2)."""
    left, right = np.moveaxis(turns * radii, -1, 0)
    return (left + right) / 2, (right - left) / track


def chords(distances: Array, turns: Array) -> Array:
    """Return the displacement (..., K) of each of K arcs in a row, in the frame where the first begins."""
    heading = np.cumsum(turns, axis=-1) - turns / 2
    shifts: Array = distances * np.sinc(turns / (2 * np.pi)) * np.exp(1j * heading)
    return shifts


def planar_transform(position: Array, heading: Array) -> Array:
    """Return T_floor_base (..., 4, 4) for complex positions (...) in m and headings (...) in rad."""
    R = rotation_from_vector(np.multiply.outer(heading, [0.0, 0.0, 1.0]))
    return transform(R, np.stack([position.real, position.imag, np.zeros_like(position.real)], axis=-1))
