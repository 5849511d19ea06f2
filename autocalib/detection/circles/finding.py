"""The best circles of a grey image, coarse to fine, with no model of colour or background."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from autocalib.detection.circles.response import NOISE, ResponsePyramid
from autocalib.errors import InputError
from autocalib.geometry import Array

_OCTAVE = (4.3, 5.0, 5.8, 6.6, 7.5)  # the radii that are tried at each level, in its px
_SMALL = (3.0, 3.6)  # and at the first one as well
_DIRECTIONS = 8  # each serves two opposite points of a circle
_VOTE = 15  # the most that one point adds, so that 16 fit into a byte
_COARSE_POWER = 20  # of the cosine between a gradient and the radius
_THINNING = 0.7  # the share of its neighbours' gradient that a pixel's must exceed
_OUTER = 1.0  # the power of the radius that decides between such circles
_MARGIN = 8
_CANDIDATES = 2  # of each group of radii that are refined, for each circle that is asked for
_RANKING_RADIUS, _LOCATING_RADIUS = 5.5, 11.0  # px of the level that serves each purpose, at least
_SAME = (
    0.55  # circles that differ by less than this share of the radius are one ball's outline and its shading
)


@dataclass(frozen=True, kw_only=True)
class CircleDetector:
    """Finds the `count` best circles. Their radii reach from `min_radius` px to 1/10 of the width.

    The default is 1/160 of the width, and 5 px at least.
    """

    count: int = 25
    min_radius: float | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.count <= 500:
            raise InputError("circles", f"{self.count} is out of range", "Keep 1 to 500 of each image.")
        if self.min_radius is not None and not 3 <= self.min_radius <= 200:
            raise InputError("min radius", f"{self.min_radius:g} is out of range", "Give 3 to 200 px.")

    def pyramid(self, image: Array) -> ResponsePyramid:
        """Return the gradients that a search of an image (height, width) needs."""
        smallest, largest = self._radii(image.shape[1])
        finest = max(math.floor(math.log2(smallest / 5)), 0)
        coarsest = max(math.ceil(math.log2(largest / (1.1 * _OCTAVE[-1]))), finest + 1)
        return ResponsePyramid(image, finest, coarsest)

    def find(self, pyramid: ResponsePyramid) -> Array:
        """Return rows (N, 4) of u, v, radius in px and response, best first."""
        smallest, largest = self._radii(pyramid.width)
        # Only the smallest balls need the search at full size, which costs three times all the rest.
        first = pyramid.finest + (smallest >= 5)
        wanted, candidates = _CANDIDATES * self.count, []
        for level in range(first, pyramid.coarsest + 1):
            planes = _vote_planes(*pyramid.gradients[level])
            groups = (_SMALL, _OCTAVE) if level == first else (_OCTAVE,)
            count = max(wanted >> (level - first), 8)
            candidates += [_coarse_peaks(planes, radii, count) * 2**level for radii in groups]
        circles = np.concatenate(candidates)
        circles, responses = _climb(pyramid, circles, _RANKING_RADIUS, step=0.75)
        circles, responses = _distinct(circles, responses * (circles[:, 2] > 0.8 * smallest), 2 * self.count)
        circles, responses = _climb(pyramid, circles, _RANKING_RADIUS, step=0.5)
        fits = (circles[:, 2] >= 0.9 * smallest) & (circles[:, 2] <= 1.1 * largest) & (responses > 0)
        circles, responses = _distinct(circles[fits], responses[fits], self.count)
        circles, _ = _climb(pyramid, circles, _LOCATING_RADIUS, step=0.5)
        return np.column_stack([circles, responses])

    def _radii(self, width: int) -> tuple[float, float]:
        smallest = self.min_radius or max(5.0, width / 160)
        return smallest, max(width / 10, 2 * smallest)


@cache
def _vote_tables() -> Array:
    """Return each direction's vote (directions, 256) for a byte: 3 bits of strength, 5 of orientation."""
    strength, orientation = np.divmod(np.arange(256), 32)
    apart = np.pi * (orientation / 32 - np.arange(_DIRECTIONS)[:, None] / _DIRECTIONS)
    return np.asarray(np.round(_VOTE * strength / 7 * np.cos(apart) ** _COARSE_POWER), np.uint8)


def _vote_planes(along_u: Array, along_v: Array) -> list[Array]:
    """Return what each pixel adds to a circle that it lies on, for each direction, with a margin."""
    size, angle = cv2.cartToPolar(along_u.astype(np.float32), along_v.astype(np.float32))
    ridge = cv2.addWeighted(size, 1, cv2.blur(size, (3, 3)), -_THINNING, 0)
    size += NOISE
    strength = np.minimum(cv2.divide(ridge, size, scale=7 / (1 - _THINNING), dtype=cv2.CV_8U), 7)
    orientation = np.bitwise_and(cv2.convertScaleAbs(angle, alpha=32 / np.pi), 31)
    codes: Array = strength * np.uint8(32) + orientation
    codes = cv2.copyMakeBorder(codes, _MARGIN, _MARGIN, _MARGIN, _MARGIN, cv2.BORDER_CONSTANT)
    return [cv2.LUT(codes, table) for table in _vote_tables()]


def _coarse_peaks(planes: list[Array], radii: tuple[float, ...], count: int) -> Array:
    """Return the best local maxima (N, 3) of a rough response over all centres, by sums of shifted bytes."""
    width = planes[0].shape[1]
    # As one long row, a shifted plane is one slice, and the margin keeps the image's rows apart.
    first, stop = _MARGIN * (width + 1), planes[0].size - _MARGIN * (width + 1)
    votes = np.zeros((len(radii), planes[0].size), np.uint8)
    for index, radius in enumerate(radii):
        total = votes[index, first:stop]
        for direction, plane in enumerate(planes):
            angle = math.pi * direction / _DIRECTIONS
            shift = round(radius * math.cos(angle)) + width * round(radius * math.sin(angle))
            total += plane.ravel()[first + shift : stop + shift]
            total += plane.ravel()[first - shift : stop - shift]
    best = votes.max(axis=0).reshape(-1, width)
    best[:, :_MARGIN] = best[:, -_MARGIN:] = 0
    is_peak = best == cv2.dilate(best, np.ones((3, 3), np.uint8))
    places = np.flatnonzero(is_peak & (best > 3 * _VOTE))
    places = places[np.argsort(~best.ravel()[places], kind="stable")[:count]]
    v, u = np.divmod(places, width)
    return np.column_stack([u - _MARGIN, v - _MARGIN, np.array(radii)[votes[:, places].argmax(axis=0)]])


def _climb(pyramid: ResponsePyramid, circles: Array, smallest: float, step: float) -> tuple[Array, Array]:
    """Move circles (N, 3) to the best response within two steps, and return it (N,) too."""
    if not len(circles):
        return circles, np.zeros(0)
    levels = pyramid.level_for(circles[:, 2], smallest)
    blocks = pyramid.blocks(circles, levels, 2, step)
    flat, rows = blocks.reshape(len(blocks), -1), np.arange(len(blocks))
    best = flat.argmax(axis=1)
    cell = np.column_stack(np.unravel_index(best, blocks.shape[1:]))
    # A parabola through the best cell and its neighbours, along each axis on which it has both.
    strides = np.array([25, 5, 1]) * ((cell > 0) & (cell < 4))
    before, after = (flat[rows[:, None], best[:, None] + side * strides] for side in (-1, 1))
    peak = flat[rows, best]
    fraction = 0.5 * (after - before) / (2 * peak[:, None] - before - after + 1e-9)
    return circles + (cell - 2 + fraction) * step * 2.0 ** levels[:, None], peak


def _distinct(circles: Array, responses: Array, count: int) -> tuple[Array, Array]:
    """Return the best `count` circles that have no better one just like them.

    Among those alike, size counts too: a ball's outline encloses whatever its shading suggests.
    """
    order = np.argsort(-responses * np.abs(circles[:, 2]) ** _OUTER, kind="stable")
    circles, responses = circles[order], responses[order]
    u, v, radius = circles.astype(np.float32).T
    squared = (u[:, None] - u) ** 2 + (v[:, None] - v) ** 2 + (radius[:, None] - radius) ** 2
    is_alike = squared < (_SAME * np.maximum(radius[:, None], radius)) ** 2
    kept = np.flatnonzero(~np.tril(is_alike, -1).any(axis=1))
    kept = kept[np.argsort(-responses[kept], kind="stable")[:count]]
    return circles[kept], responses[kept]
