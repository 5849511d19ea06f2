"""Candidates for the marker: the X-junctions of an image, at every scale, likeliest first."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from autocalib.detection.sampling import Floats, Grey, sample

LEVELS = (0, 1, 2, 3)
RING = 2.24
"""Radius, in pixels of its pyramid level, at which a junction is tested."""

_PAIRS = ((2, 1), (1, 2), (-1, 2), (-2, 1))
_MAX_ASYMMETRY = 0.7
_NEIGHBOURHOOD = np.ones((5, 5), np.uint8)

_DV, _DU = (offsets.ravel() for offsets in np.mgrid[-2:3, -2:3].astype(np.float32))
_PATCH = _DU + 1j * _DV
_TAPER = np.exp(-(_DU**2 + _DV**2) / 8)
_QUADRIC = np.column_stack([_DU, _DV, _DU**2 / 2, _DU * _DV, _DV**2 / 2, np.ones(25)])
_FIT_QUADRIC = (np.linalg.pinv(_QUADRIC * _TAPER[:, None]) * _TAPER)[:5]
_TURN = np.exp(2j * np.pi * np.arange(16) / 16)
_PROBES = np.append(RING * _TURN, 0)
_SECOND_HARMONIC = _TURN[:8] ** 2 / 4


def find_saddles(smoothed: Grey, levels: Sequence[int] = LEVELS, count: int = 400) -> tuple[Floats, Floats]:
    """The `count` clearest junctions of a `smooth`ed image, at those pyramid `levels`.

    Returns their pixels (n, 2), and axes (n, 2, 2) whose columns lie along the edges, bright
    between them, and are a guess at the size of a disc around the junction.
    """
    found = [np.empty((0, 6))]
    image = smoothed
    for level in range(max(levels) + 1):
        if min(image.shape) < 5:
            break
        if level in levels:
            found.append(_screen(image, _peaks(image, count), 2**level))
        if level < max(levels):
            image = cv2.pyrDown(image)
    rows = np.concatenate(found)
    if len(found) > 2:
        rows = _merge_levels(rows[np.argsort(-rows[:, 3], kind="stable")[: 2 * count]])
    rows = rows[:count]
    edges = rows[:, None, 4:]
    return rows[:, :2], np.hstack([np.cos(edges), np.sin(edges)]) * 2.5 * rows[:, 2, None, None]


def _merge_levels(rows: Floats) -> Floats:
    """Of the rows for one junction, the clearest; `rows` come clearest first."""
    # Only rows that are near in u can be one junction, and those follow each other when sorted by it.
    order = np.argsort(rows[:, 0])
    u = rows[order, 0]
    counts = np.searchsorted(u, u + 0.5 * rows[order, 2] + 0.5) - np.arange(len(u)) - 1
    starts = np.repeat(np.arange(len(u)), counts)
    partners = starts + 1 + np.arange(len(starts)) - np.repeat(np.cumsum(counts) - counts, counts)
    pairs = np.sort(order[np.column_stack([starts, partners])], axis=1)
    first, second = rows[pairs[:, 0]], rows[pairs[:, 1]]
    distance = np.linalg.norm(first[:, :2] - second[:, :2], axis=1)
    same = distance < 0.5 * np.minimum(first[:, 2], second[:, 2]) + 0.5
    return np.delete(rows, pairs[same, 1], axis=0)


def _peaks(image: Grey, count: int) -> Floats:
    """The `count` pixels, as u + iv, that look most like a junction's centre, strongest first.

    There, one pair of opposite neighbours is brighter than the centre and another pair darker,
    which is not so on an edge, a line, a blob or an ordinary corner.
    """
    height, width = image.shape

    def shifted(du: int, dv: int) -> Grey:
        return image[2 + dv : height - 2 + dv, 2 + du : width - 2 + du]

    pairs = [(shifted(du, dv), shifted(-du, -dv)) for du, dv in _PAIRS]
    bright, dark = cv2.min(*pairs[0]), cv2.max(*pairs[0])
    for pair in pairs[1:]:
        cv2.max(bright, cv2.min(*pair), dst=bright)
        cv2.min(dark, cv2.max(*pair), dst=dark)
    centre = shifted(0, 0)
    response = cv2.min(cv2.subtract(bright, centre), cv2.subtract(centre, dark))
    highest = cv2.dilate(response, _NEIGHBOURHOOD)
    index = np.flatnonzero((response == highest) & (response > 1))
    # Relative to the brightness, so that a marker in shadow competes with clutter in the sun.
    strength = response.ravel()[index] / np.sqrt(bright.ravel()[index] + np.float32(16))
    if len(index) > count:
        best = np.argpartition(-strength, count)[:count]
        index, strength = index[best], strength[best]
    v, u = np.divmod(index[np.argsort(-strength)], width - 4)
    return np.asarray(u + 1j * v + (2 + 2j))


def _around(image: Grey, pixels: Floats, offsets: Floats) -> Floats:
    probes = pixels[:, None] + offsets
    return sample(image, probes.real, probes.imag)


def _centre_on_saddle(image: Grey, pixels: Floats) -> Floats:
    """Return `pixels` moved by at most a pixel to the saddle of the intensity."""
    gu, gv, uu, uv, vv = _FIT_QUADRIC @ _around(image, pixels, _PATCH).T
    step = (uv * gv - vv * gu + 1j * (uv * gu - uu * gv)) / np.minimum(uu * vv - uv * uv, -1e-6)
    return np.asarray(pixels + step / np.maximum(np.abs(step), 1))


def _screen(image: Grey, pixels: Floats, scale: int) -> Floats:
    """Return rows of u, v, ring radius, merit and two edge angles, for the peaks that are symmetric."""
    if not len(pixels):
        return np.empty((0, 6))
    pixels = _centre_on_saddle(image, pixels)
    probes = _around(image, pixels, _PROBES).T
    even, odd, centre = (probes[:8] + probes[8:16]) / 2, (probes[:8] - probes[8:16]) / 2, probes[16]
    harmonic, mean = _SECOND_HARMONIC @ even, even.sum(axis=0) / 8
    contrast = np.abs(harmonic) + 1e-6
    asymmetry = (np.sqrt((odd * odd).sum(axis=0) / 8) + 0.3) / contrast
    # On a line, unlike a junction, the centre is as bright or as dark as the ring ever gets.
    asymmetry += 0.6 * np.maximum(np.abs(centre - mean) / contrast - 0.6, 0)
    merit = (1 - asymmetry / _MAX_ASYMMETRY) * np.sqrt(contrast / np.sqrt(mean + 16))
    low = even.min(axis=0)
    half_width = np.pi / 2 * (mean - low) / (even.max(axis=0) - low + 1e-6)
    bright = np.arctan2(harmonic.imag, harmonic.real) / 2
    rows = np.empty((6, len(pixels)))
    rows[0], rows[1], rows[2] = pixels.real * scale, pixels.imag * scale, RING * scale
    rows[3], rows[4], rows[5] = merit, bright - half_width, bright + half_width
    return np.asarray(rows.T[merit > 0])
