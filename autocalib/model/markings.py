"""A field's lines and arcs as evenly spaced points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autocalib.config.markings import Markings
from autocalib.geometry import Array

_POINTS = 3000  # over all markings


@dataclass(frozen=True, eq=False)
class Trace:
    """Points (N,) as x + iy in m, at most `spacing` apart, with their unit tangents and curvature in 1/m.

    `marking` (N,) numbers the line or arc of each.
    """

    positions: Array
    tangents: Array
    curvatures: Array
    marking: Array
    spacing: float

    def at(self, rows: Array | slice = slice(None), slide: Array | float = 0.0) -> tuple[Array, Array]:
        """Return points (n, 3) and tangents (n, 3) of the field, `slide` m along from those in `rows`."""
        turn = self.curvatures[rows] * slide
        chord = slide * np.sinc(turn / (2 * np.pi)) * np.exp(0.5j * turn)
        flat = self.positions[rows] + self.tangents[rows] * chord, self.tangents[rows] * np.exp(1j * turn)
        points, tangents = (np.column_stack([z.real, z.imag, np.zeros(len(z))]) for z in flat)
        return points, tangents


def trace_of(markings: Markings) -> Trace:
    """Return the points along all of a field's markings."""
    lines = [(complex(x0, y0), complex(x1 - x0, y1 - y0)) for x0, y0, x1, y1 in markings.lines]
    lengths = [abs(way) for _, way in lines] + [r * (end - start) for _, _, r, start, end in markings.arcs]
    spacing = sum(lengths) / _POINTS
    shares = [np.linspace(0, 1, int(length / spacing) + 2) for length in lengths]
    pieces = [
        np.broadcast_arrays(start + share * way, way / abs(way), 0.0)
        for (start, way), share in zip(lines, shares, strict=False)
    ]
    for (x, y, radius, start, end), share in zip(markings.arcs, shares[len(lines) :], strict=True):
        outward = np.exp(1j * (start + share * (end - start)))
        pieces.append(np.broadcast_arrays(complex(x, y) + radius * outward, 1j * outward, 1 / radius))
    positions, tangents, curvatures = (np.concatenate(part) for part in zip(*pieces, strict=True))
    marking = np.repeat(np.arange(len(shares)), [len(share) for share in shares])
    return Trace(positions, tangents, curvatures, marking, spacing)
