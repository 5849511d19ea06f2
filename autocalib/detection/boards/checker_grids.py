"""Every chequered patch in an image, whatever its size: seeded from linked X-junctions, and grown.

Nothing here assumes straight lines or a whole board, so close, distorted and cut-off boards are found alike.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from autocalib.detection.boards.corners import place_corners
from autocalib.detection.boards.lattice import (
    UNKNOWN,
    bends_of,
    expected,
    grids_from_links,
    nearest_neighbours,
    steps_of,
    trimmed,
    widened,
)
from autocalib.detection.marker.saddles import find_saddles
from autocalib.detection.sampling import Floats, Grey, sample, smooth

_WINDOW = 0.45  # of a square, from the corner that is placed by it
_MOST_ASTRAY = 0.3  # of a step, from where its neighbours put a corner
_ROUGHEST = 0.1  # typical asymmetry; under a projector's speckle a board has 0.05
_FIRST_WIDTH = 520  # px; the first search is in the largest level of the pyramid within this
_LEAST_WIDTH = 100
_ALIGNED = math.cos(math.radians(28))
_GUESS_REACH = 48.0  # px; a guess at a fisheye's rim is far off
_FEWEST = 6  # corners of a seed: two squares
_MOST_SEEDS = 6  # on one level
_ALONG, _SIDES = np.tile([0.25, 0.5, 0.75], 2)[:, None], np.repeat([1j, -1j], 3)[:, None]
_QUADRANTS = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]], complex)


class Grid(NamedTuple):
    """A lattice of `corners` ± `sigma` px, and their typical `asymmetry`."""

    corners: Floats
    sigma: Floats
    asymmetry: float


def find_grids(image: Grey, corner_count: int) -> Iterator[Grid]:
    """Yield the grids in an image, the likeliest first. `corner_count` corners are expected in all."""
    pyramid = [image]
    while max(pyramid[-1].shape) > _FIRST_WIDTH:
        pyramid.append(cv2.pyrDown(pyramid[-1]))
    first = len(pyramid) - 1
    taken = np.zeros(0, complex)
    for attempt, level in enumerate([first, *range(first, -1, -1), first + 1]):
        if level == len(pyramid):
            pyramid.append(cv2.pyrDown(pyramid[-1]))
        if level > first and max(pyramid[level].shape) < _LEAST_WIDTH:
            return
        searched = pyramid[level] if level else smooth(image)
        candidates = (250 if attempt else 70) + 2 * corner_count  # the first search is the quick one
        for seed in seed_lattices(searched, candidates)[:_MOST_SEEDS]:
            corners = seed[np.isfinite(seed)] * 2**level
            if len(taken) and np.mean(np.abs(corners[:, None] - taken).min(axis=1) < 2 ** (level + 1)) > 0.8:
                continue
            grid = _placed(image, seed * 2**level)
            count = np.isfinite(grid.corners).sum()
            if count < _FEWEST or grid.asymmetry > _ROUGHEST:
                continue
            grown = _grown(image, trimmed(grid.corners))
            if np.isfinite(grown).sum() > count:
                grid = _placed(image, grown, grid)
            taken = np.append(taken, grid.corners[np.isfinite(grid.corners)])
            yield grid


def _placed(image: Grey, rough: Floats, done: Grid | None = None) -> Grid:
    """Place a grid's corners to a fraction of a pixel, and leave out those that are spoilt or astray.

    Those that it has from the grid that it grew from are `done`.
    """
    corners, sigma = rough.copy(), np.full(rough.shape, np.nan)
    if done is not None:  # growing keeps their order
        sigma[np.isin(rough, done.corners)] = done.sigma[np.isfinite(done.corners)]
    known, steps = np.isfinite(rough) & np.isnan(sigma), steps_of(rough)
    axes, bends = _WINDOW * steps[:, known], _WINDOW**2 * bends_of(rough)[:, known]
    corners[known], sigma[known], asymmetry = place_corners(image, rough[known], axes, bends)
    corners[np.isnan(sigma)] = UNKNOWN
    corners[np.abs(corners - expected(corners)) > _MOST_ASTRAY * np.abs(steps).max(axis=0)] = UNKNOWN
    return Grid(corners, sigma, done.asymmetry if done else float(np.sort(asymmetry)[len(asymmetry) // 2]))


def crossing(image: Grey, pixels: Floats, steps: Floats, reach: float = 0.25) -> Floats:
    """Return by how much the squares before and after pixels (n,) are brighter than the other two.

    `steps` (2, n) lead to the next column and row. It is zero where the four are no crossing.
    """
    probes = pixels + reach * (_QUADRANTS @ steps)
    probes[np.isnan(probes)] = 0
    if not probes.size:
        return np.zeros(0)
    a, b, c, d = sample(image, probes.real, probes.imag)
    brighter, darker = np.minimum(a, b) - np.maximum(c, d), np.minimum(c, d) - np.maximum(a, b)
    return np.asarray(np.maximum(brighter, 0) - np.maximum(darker, 0))


def parity(grid: Floats) -> Floats:
    """Return 1 and −1 by turns, starting with 1."""
    signs = np.ones(grid.shape)
    signs[::2, 1::2] = signs[1::2, ::2] = -1
    return signs


def contrast_of(image: Grey, grid: Floats) -> float:
    """Return a grid's typical contrast, which is negative if the square before its first corner is dark."""
    known = np.isfinite(grid)
    contrasts = crossing(image, grid[known], steps_of(grid)[:, known]) * parity(grid)[known]
    return float(np.sort(contrasts)[len(contrasts) // 2])


def seed_lattices(image: Grey, count: int, neighbours: int = 14, beside: float = 0.13) -> list[Floats]:
    """Return the grids among the `count` clearest junctions of a smoothed image, to about a pixel.

    Each is linked to the nearest of its `neighbours` along each of its edges, if one edge joins the two. That
    is tested so far `beside` the link, as a share of its length.
    """
    centres, axes = find_saddles(image, [0], count)
    if len(centres) < _FEWEST:
        return []
    pixels, edges = centres @ [1, 1j], (axes[:, 0] + 1j * axes[:, 1]).T.copy()
    edges /= np.abs(edges)
    near = nearest_neighbours(pixels, neighbours)
    offsets = pixels[near] - pixels[:, None]
    lengths = np.abs(offsets) + 1e-9
    backward = offsets.conj() / lengths
    # Bright lies after a junction's first edge, so seen from the far end, the same edge is the second.
    own, other = (backward * edges[:, :, None]).real, (backward * edges[::-1].take(near, axis=1)).real
    is_aligned = (np.minimum(np.abs(own), np.abs(other)) > _ALIGNED) & (lengths > 3)
    edge, start, rank = is_aligned.nonzero()
    if not len(start):
        return []
    probes = pixels[start] + offsets[start, rank] * (_ALONG + beside * _SIDES)
    grey = sample(image, probes.real, probes.imag)
    contrast = (grey[:3] - grey[3:]) * (1 - 2 * edge)
    is_edge = contrast.min(axis=0) > np.maximum(0.4 * contrast.max(axis=0), 2)
    edge, start, rank = edge[is_edge], start[is_edge], rank[is_edge]
    nearest_last = (-lengths[start, rank]).argsort()
    slot = edge + 2 * (own[edge, start, rank] < 0)
    links = np.full((len(pixels), 4), -1)
    links[start[nearest_last], slot[nearest_last]] = near[start, rank][nearest_last]
    return grids_from_links(pixels, links, _FEWEST)


def _grown(image: Grey, grid: Floats) -> Floats:
    """Add each corner that lies where its neighbours expect one, until there is no more."""
    contrast = contrast_of(image, grid)
    for _ in range(max(image.shape) // 4):
        grid = widened(grid)
        guesses = np.where(np.isfinite(grid), grid, expected(grid))
        rows, columns = np.nonzero(np.isfinite(guesses) & np.isnan(grid))
        starts, steps, signs = (
            guesses[rows, columns],
            steps_of(guesses)[:, rows, columns],
            parity(grid)[rows, columns],
        )
        signs = signs * np.sign(contrast)
        least = 0.15 * abs(contrast) + 1
        likely = np.flatnonzero(crossing(image, starts, steps) * signs > least)
        if not len(likely):
            break
        steps = steps[:, likely]
        found, sigma, _ = place_corners(image, starts[likely], _WINDOW * steps, max_reach=_GUESS_REACH)
        is_corner = np.isfinite(sigma) & (np.abs(found - starts[likely]) < 0.3 * np.abs(steps).mean(axis=0))
        if not is_corner.any():
            break
        grid[rows[likely], columns[likely]] = np.where(is_corner, found, UNKNOWN)
        rows, columns = np.nonzero(np.isfinite(grid))
        grid, contrast = trimmed(grid), contrast * (-1) ** int(rows.min() + columns.min())
    return trimmed(grid)
