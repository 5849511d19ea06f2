"""Circle grids: ellipses that form a lattice, and the images of the circles' centres.

An ellipse's middle is not the image of its circle's centre. Where the board's plane a maps to the image as
p(a), with the Jacobian A, a disc of radius ρ has its centroid at

    p + ρ²/8 · ∇²p + ρ²/4 · A ∇ log |det A|.

The derivatives come from the neighbouring circles, so that this removes the lens's share of the bias too.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from autocalib.config.targets import Target
from autocalib.detection.boards.board import Board, upright
from autocalib.detection.boards.lattice import (
    UNKNOWN,
    as_pairs,
    expected,
    grids_from_links,
    nearest_neighbours,
    trimmed,
    widened,
)
from autocalib.detection.edges import find_edges
from autocalib.detection.sampling import Floats, Grey, smooth

_SEARCH_WIDTH = 1400  # px; a larger image is searched shrunken first
_LEAST_AREA = 6  # px²
_MOST_BLOBS = 3000
_RAYS = 32
_SIGMA_FLOOR = 0.02  # px


@dataclass(frozen=True)
class Blobs:
    """Ellipses at `pixels` (n,), as u + iv, with the outlines pixel + `shapes` (n, 2, 2) · unit circle."""

    pixels: Floats
    shapes: Floats


def find_circle_grids(image: Grey, target: Target) -> list[Board]:
    """Return the circle grid like `target`, if all of it is in view."""
    points = target.kind.points(target)
    # The lattice's own coordinates, in which an asymmetric grid is a square one turned by 45°.
    places = (points @ [1, -1j]) / (target.spacing or 1.0) / (1 + 1j if target.asymmetric else 1)
    places = np.round(places - places[0])
    for grid, blobs in _lattices(image, len(points) // 2):
        placements = _placements(grid, places)
        if not placements:
            continue
        rough = next(iter(placements.values()))
        shapes = blobs.shapes[np.abs(rough[:, None] - blobs.pixels).argmin(axis=1)]
        centroids, areas, sigma = _centroids(image, rough, shapes)
        found = np.isfinite(sigma)
        if found.mean() > 0.8:
            pixels = _without_bias(places[found], centroids[found], areas[found])
            quarter_turns = tuple(turn - next(iter(placements)) for turn in placements)
            return [
                upright(Board(as_pairs(pixels), points[found], sigma[found], found.mean(), quarter_turns))
            ]
    return []


def whole_circle_grid(image: Grey) -> tuple[tuple[int, int], bool] | None:
    """Return the columns and rows of a circle grid in view, and whether it is asymmetric."""
    for grid, _ in _lattices(image, 9):
        rows, columns = np.nonzero(np.isfinite(grid))
        if len(rows) == grid.size and min(grid.shape) >= 3:
            return (max(grid.shape), min(grid.shape)), False
        sides = np.ptp(columns + rows) + 1, np.ptp(columns - rows) + 1
        for across, down in (sides, sides[::-1]):
            if across % 2 == 0 and across // 2 * down == len(rows) and min(across // 2, down) >= 3:
                return (int(across) // 2, int(down)), True
    return None


def _lattices(image: Grey, fewest: int) -> Iterator[tuple[Floats, Blobs]]:
    """Yield grids of like ellipses, by one threshold and polarity after the other."""
    shrunken, scale = image, 1
    while max(shrunken.shape) > _SEARCH_WIDTH:
        shrunken, scale = cv2.pyrDown(shrunken), 2 * scale
    searches = [(shrunken, scale, 4), (shrunken, scale, 14)] + [(image, 1, 40)] * (scale > 1)
    for searched, own_scale, blocks in searches if min(image.shape) > 15 else ():
        smoothed = smooth(searched)
        surround = cv2.blur(smoothed, (max(searched.shape) // blocks | 1,) * 2)
        for contrast in (cv2.subtract(surround, smoothed), cv2.subtract(smoothed, surround)):
            blobs = _blobs(cv2.threshold(contrast, 8, 1, cv2.THRESH_BINARY)[1], own_scale)
            if len(blobs.pixels) >= max(fewest, 5):
                for grid in grids_from_links(blobs.pixels, _links(blobs), fewest):
                    yield _with_tips(grid, blobs), blobs


def _blobs(mask: Grey, scale: int) -> Blobs:
    """Return a mask's parts that are as compact as an ellipse, whose area is 4π √det of its covariance."""
    rows = []
    for contour in cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]:
        if len(contour) >= 6 and cv2.contourArea(contour, oriented=True) < -_LEAST_AREA:  # no holes
            moments = cv2.moments(contour)
            rows.append([moments[name] for name in ("m00", "m10", "m01", "mu20", "mu11", "mu11", "mu02")])
    table = np.array(rows).reshape(-1, 7)
    area, covariance = table[:, 0], (table[:, 3:] / table[:, :1]).reshape(-1, 2, 2)
    spread = np.sqrt(np.abs(np.linalg.det(covariance)))
    is_round = (area > 0.97 * 4 * np.pi * spread) & (covariance.trace(axis1=1, axis2=2) < 8 * spread)
    kept = np.flatnonzero(is_round)[np.argsort(-area[is_round])[:_MOST_BLOBS]]
    pixels = table[kept, 1:3] @ [1, 1j] / area[kept]
    # A contour runs through the middles of the outermost pixels, half a pixel inside the outline.
    grown = 1 + 0.5 / np.sqrt(area[kept] / np.pi)
    # The symmetric square root of a 2 × 2 matrix C is (C + √det I) / √(trace + 2 √det).
    root = covariance[kept] + spread[kept, None, None] * np.eye(2)
    root /= np.sqrt(root.trace(axis1=1, axis2=2))[:, None, None]
    return Blobs(scale * pixels, 2 * scale * grown[:, None, None] * root)


def _links(blobs: Blobs) -> Floats:
    """Link each ellipse to its nearest ones, as seen in the plane where it is a circle."""
    near = nearest_neighbours(blobs.pixels, 12)
    offsets, entries = blobs.pixels[near] - blobs.pixels[:, None], blobs.shapes.reshape(-1, 4).T
    a, b, c, d = (entries[:, :, None] + entries[:, near]) / 2
    on_board = ((d - 1j * c) * offsets.real + (1j * a - b) * offsets.imag) / (a * d - b * c)
    sizes = np.sqrt(np.linalg.det(blobs.shapes))
    is_alike = np.abs(np.log(sizes[near] / sizes[:, None])) < 0.8  # one circle may be larger, as a mark
    distances = np.where(is_alike, np.abs(on_board), np.inf)
    # Four steps a quarter turn apart agree in their fourth power.
    weights = (distances.min(axis=1, keepdims=True, initial=1e9) / np.maximum(distances, 1e-9)) ** 8
    heading = (
        np.angle((weights * np.square(np.square(on_board / np.abs(on_board)))).sum(axis=1, keepdims=True)) / 4
    )
    turns = (np.angle(on_board) - heading) / (np.pi / 2)
    is_step = (np.abs(turns - np.round(turns)) < 0.25) & (weights > 1.6**-8)
    start, rank = np.nonzero(is_step)
    nearest_last = np.argsort(-distances[start, rank])
    links = np.full((len(near), 4), -1)
    slots = np.round(turns[start, rank]).astype(int) % 4
    links[start[nearest_last], slots[nearest_last]] = near[start, rank][nearest_last]
    return links


def _with_tips(grid: Floats, blobs: Blobs) -> Floats:
    """Add the ellipses that lie on no closed cell, as at an asymmetric grid's corners."""
    for _ in range(3):
        grid = widened(grid)
        guesses, known = expected(grid), grid[np.isfinite(grid)]
        is_open = np.isfinite(guesses) & np.isnan(grid)
        wanted = guesses[is_open][:, None]
        nearest = blobs.pixels[np.abs(blobs.pixels - wanted).argmin(axis=1)]
        is_there = np.abs(nearest - wanted[:, 0]) < 0.3 * np.abs(known - wanted).min(axis=1)
        grid[is_open] = np.where(is_there, nearest, UNKNOWN)
        grid = trimmed(grid)
        if np.isfinite(grid).sum() == len(known):
            break
    return grid


def _placements(grid: Floats, places: Floats) -> dict[int, Floats]:
    """Return the pixels of the pattern's `places` for each turn in which it covers a grid, but for strays."""
    columns, rows = (
        (places.real - places.real.min()).astype(int),
        (places.imag - places.imag.min()).astype(int),
    )
    if not 0 <= np.isfinite(grid).sum() - len(places) < 3:
        return {}
    found = {}
    for turn in range(4):
        own = np.rot90(grid, turn)
        spare = np.maximum(np.subtract(own.shape, (rows.max(), columns.max())), 0)
        for down, across in np.ndindex(*spare):
            if np.isfinite(pixels := own[rows + down, columns + across]).all():
                found[turn] = pixels
    return found


def _centroids(image: Grey, pixels: Floats, shapes: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the centroids (n,) of the outlines near these ellipses, their areas, and σ or NaN, in px."""
    angles = np.arange(_RAYS) * (2 * np.pi / _RAYS)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    radii, normals = circle @ shapes.transpose(0, 2, 1), circle @ np.linalg.inv(shapes)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    reach = min(max(0.3 * float(np.median(np.linalg.norm(radii, axis=2).min(axis=1))), 2.0), 8.0)
    starts = as_pairs(pixels)[:, None] + radii
    edges, slopes = find_edges(image, starts.reshape(-1, 2), normals.reshape(-1, 2), reach)
    offsets = (edges @ [1, 1j]).reshape(-1, _RAYS) - pixels[:, None]
    following = np.roll(offsets, -1, axis=1)
    triangles = (offsets.conj() * following).imag / 2
    areas = triangles.sum(axis=1)
    centroids = pixels + (triangles * (offsets + following)).sum(axis=1) / (3 * areas)

    # What an ellipse and a lens's egg shape do not explain of the outline is noise, or something in the way.
    outward = ((edges.reshape(starts.shape) - starts) * normals).sum(axis=2)
    roughness = np.sqrt(2 * (np.abs(np.fft.rfft(outward)[:, 4:]) ** 2).sum(axis=1)) / _RAYS
    radius = np.sqrt(np.abs(areas) / np.pi)
    slopes = slopes.reshape(-1, _RAYS) * np.sign(np.median(slopes))
    is_clear = (slopes > 0).all(axis=1) & (roughness < 0.2 + 0.02 * radius)
    independent = np.minimum(2 * radius, _RAYS)
    sigma = np.hypot(roughness * np.sqrt(2 / independent), _SIGMA_FLOOR)
    return centroids, areas, np.where(is_clear, sigma, np.nan)


def _without_bias(places: Floats, centroids: Floats, areas: Floats) -> Floats:
    """Return the images (n,) of the centres of circles at the lattice's `places` (n,)."""
    near = np.column_stack([np.arange(len(places)), nearest_neighbours(places, 24)])
    offsets = places[near] - places[:, None]
    a, b = offsets.real, offsets.imag
    aa, bb = a * a, b * b
    monomials = [np.ones_like(a), a, b, aa / 2, a * b, bb / 2, aa * a, aa * b, a * bb, bb * b]
    weights = np.exp(-(aa + bb) / 8)
    design = np.stack(monomials, axis=2) * weights[:, :, None]
    ridge = np.diag([0] * 6 + [1e-3] * 4) + 1e-9 * np.eye(10)  # a narrow grid has no third derivative
    moments = design.transpose(0, 2, 1) @ as_pairs(centroids[near] * weights)
    fit = np.linalg.solve(design.transpose(0, 2, 1) @ design + ridge, moments) @ [1, 1j]
    p_a, p_b, p_aa, p_ab, p_bb = fit[:, 1:6].T

    def cross(first: Floats, second: Floats) -> Floats:
        return np.asarray((first.conj() * second).imag)

    determinant = cross(p_a, p_b)
    growth_a = (cross(p_aa, p_b) + cross(p_a, p_ab)) / determinant
    growth_b = (cross(p_ab, p_b) + cross(p_a, p_bb)) / determinant
    radius_squared = areas / (np.pi * determinant)
    return np.asarray(
        centroids - radius_squared * ((p_aa + p_bb) / 8 + (p_a * growth_a + p_b * growth_b) / 4)
    )
