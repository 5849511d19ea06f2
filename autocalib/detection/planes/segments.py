"""The flat parts of a cloud: large planes by RANSAC, and free-standing boards by growing regions.

A scan's points lie in one plane with the sensor. They are searched within that, for lines.
Sources: Fischler and Bolles (1981); Rabbani, van den Heuvel and Vosselman, "Segmentation of Point Clouds
using Smoothness Constraint" (2006).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from autocalib.geometry import Array
from autocalib.model.hyperplanes import Hyperplane, fit_hyperplane, fit_robustly, through

_FEWEST_POINTS = 20
_SCAN = 2e-3  # rad by which a scan's rays may leave their plane
_MOST_PLANES, _TRIALS, _JUDGES = 8, 500, 800
_LEAST_SHARE = 0.02  # of a cloud
_TOLERANCE = (0.012, 0.008)  # m, and m for each m of range, within which a point votes for a plane
_BAND = 4.0  # σ
_THINNEST = 1e-3  # m
_GRAZING = 0.12  # cosine of incidence
_NEIGHBOURS, _STRAYS = 8, 1
_CELLS, _NEIGHBOURHOOD = 8, 0.35  # across a board's short side; the radius as a share of that side
_SPREAD, _FLAT = 0.2, 0.3  # a flat neighbourhood's width over its radius, and its thickness over its width
_SMOOTH = np.cos(0.35)
_SIZES = (0.3, 2.0)  # of a patch, over the board's


@dataclass(frozen=True, eq=False)
class Segment:
    """Points (N, 3) of one flat surface, their `centre` (3,), and unit `directions` (k, 3) within it.

    A scan has k = 1, and its `normal` (3,) lies in the scan. The normal faces the sensor.
    """

    points: Array
    centre: Array
    directions: Array
    normal: Array


def large_planes(points: Array) -> list[Segment]:
    """Return the planes that hold much of a cloud (N, 3), without their rims and where they meet."""
    if len(points) < _FEWEST_POINTS:
        return []
    rng, basis = np.random.default_rng(0), _basis(points)
    flat, ranges = points @ basis.T, np.linalg.norm(points, axis=1)
    tolerances, is_left = _TOLERANCE[0] + _TOLERANCE[1] * ranges, np.ones(len(points), bool)
    fewest = max(_FEWEST_POINTS, _LEAST_SHARE * len(points))
    found: list[tuple[Hyperplane, Array]] = []
    while len(found) < _MOST_PLANES and is_left.sum() >= fewest:
        near = _best_supported(flat[is_left], tolerances[is_left], rng)
        if near.sum() < fewest:
            break
        plane, _ = fit_robustly(flat[is_left][near], rng)
        for _ in range(2):
            plane, _ = fit_robustly(flat[is_left & (np.abs(plane.distances(flat)) < 3 * tolerances)], rng)
        distances, band = np.abs(plane.distances(flat)), max(_BAND * plane.spreads[-1], _THINNEST)
        found.append((plane, distances < band))
        is_left &= distances > np.maximum(band, tolerances / 2)
    # Neighbours by bearing, which noise in range cannot change.
    rays = points / ranges[:, None]
    neighbours = KDTree(rays).query(rays, _NEIGHBOURS + 1)[1]
    is_claimed, segments = np.zeros(len(points), bool), []
    for plane, is_on in found:
        is_own = is_on & ~is_claimed
        is_inside = np.sum(~is_own[neighbours], axis=1) <= _STRAYS
        is_kept = is_own & is_inside & (np.abs(plane.centre @ plane.normal) > _GRAZING * ranges)
        if is_kept.sum() >= max(fewest / 2, _FEWEST_POINTS):
            segments.append((plane, is_kept, is_on))
            is_claimed |= is_on
    owners = np.sum([is_on for _, _, is_on in segments], axis=0)
    kept = [is_kept & (owners == 1) for _, is_kept, _ in segments]
    return [_segment(points[rows], basis) for rows in kept if rows.sum() >= _FEWEST_POINTS]


def patches(points: Array, size: tuple[float, float]) -> list[Segment]:
    """Return the flat patches of a cloud (N, 3) that stand free and have about a board's `size` in m."""
    if len(points) < _FEWEST_POINTS:
        return []
    rng, basis = np.random.default_rng(0), _basis(points)
    flat, radius = points @ basis.T, _NEIGHBOURHOOD * min(size)
    corners = np.floor((flat - flat.min(axis=0)) * _CELLS / min(size)).astype(np.int64)
    cell_of = np.unique(np.ravel_multi_index(tuple(corners.T), corners.max(axis=0) + 1), return_inverse=True)[
        1
    ]
    cells = np.column_stack([np.bincount(cell_of, axis) for axis in flat.T]) / np.bincount(cell_of)[:, None]
    tree, segments = KDTree(flat), []
    for region in _smooth_regions(cells, radius):
        extent = float(np.ptp(region @ fit_hyperplane(region).axes[0]))
        if not _SIZES[0] * min(size) < extent < _SIZES[1] * max(size):
            continue
        rows = np.unique(np.concatenate(tree.query_ball_point(region, radius / 2))).astype(int)
        if len(rows) >= _FEWEST_POINTS:
            plane, inliers = fit_robustly(flat[rows], rng)
            if _faces_the_sensor(plane):
                segments.append(_segment(points[rows[inliers]], basis))
    return segments


def _basis(points: Array) -> Array:
    """Return the axes (D, 3) of the space that a cloud's rays span."""
    rays = points / np.linalg.norm(points, axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(rays.T @ rays / len(rays))
    return axes.T[1:] if variances[0] < _SCAN**2 else np.eye(3)


def _segment(points: Array, basis: Array) -> Segment:
    plane = fit_hyperplane(points @ basis.T)
    axes = plane.axes @ basis
    return Segment(points=points, centre=points.mean(axis=0), directions=axes[:-1], normal=axes[-1])


def _faces_the_sensor(plane: Hyperplane) -> bool:
    return bool(abs(plane.centre @ plane.normal) > _GRAZING * np.linalg.norm(plane.centre))


def _best_supported(points: Array, tolerances: Array, rng: np.random.Generator) -> Array:
    """Return which points (N,) lie on the best of many hyperplanes through random ones."""
    normals, offsets = through(points[rng.integers(len(points), size=(_TRIALS, points.shape[1]))])
    judges = rng.permutation(len(points))[:_JUDGES]
    votes = np.maximum(1 - ((points[judges] @ normals.T - offsets) / tolerances[judges, None]) ** 2, 0)
    # A lidar's level ring lies in a plane with the lidar, whatever it hits.
    votes *= np.abs(offsets) > _GRAZING / 2 * np.linalg.norm(points[judges], axis=1, keepdims=True)
    best = votes.sum(axis=0).argmax()
    return np.asarray(np.abs(points @ normals[best] - offsets[best]) < tolerances)


def _smooth_regions(cells: Array, radius: float) -> Iterator[Array]:
    """Yield the groups (n, D) of points that are flat within a `radius`, and agree with their neighbours."""
    count, dimension = cells.shape
    a, b = KDTree(cells).query_pairs(radius, output_type="ndarray").T
    near = sparse.csr_matrix((np.ones(len(a)), (a, b)), shape=(count, count))
    near = near + near.T + sparse.identity(count)
    weights = near @ np.ones((count, 1))
    means = near @ cells / weights
    squares = near @ (cells[:, :, None] * cells[:, None]).reshape(count, -1) / weights
    variances, axes = np.linalg.eigh(
        squares.reshape(count, dimension, -1) - means[:, :, None] * means[:, None]
    )
    is_flat = (variances[:, 1] > (_SPREAD * radius) ** 2) & (variances[:, 0] < _FLAT**2 * variances[:, 1])
    a, b = (ends[is_flat[a] & is_flat[b]] for ends in (a, b))
    normals = axes[:, :, 0]
    agree = np.abs(np.sum(normals[a] * normals[b], axis=1)) > _SMOOTH
    agree &= np.abs(np.sum(normals[a] * (means[b] - means[a]), axis=1)) < _SPREAD * radius
    joined = sparse.csr_matrix((np.ones(agree.sum()), (a[agree], b[agree])), shape=(count, count))
    region_of = connected_components(joined, directed=False)[1]
    for region in np.flatnonzero(np.bincount(region_of) > dimension):
        yield cells[region_of == region]
