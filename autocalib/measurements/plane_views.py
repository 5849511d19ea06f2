"""What each view of a plane shows by itself, with no calibration: where the plane lies, and the noise.

A point at the range ρ along the unit ray u, on a plane with the normal n, is taken to have the covariance

    Σ ∝ ρ²ᵏ ((1 − w) I + w u uᵀ)

with the k and w of the greatest likelihood. Its distance δ from the plane then has the variance nᵀ Σ n, and
it truly lies at the foot p − δ Σ n / (nᵀ Σ n). Noise along a slanted ray also moves a point within the plane,
and a fit that took that place as exact would tilt the plane: by 0.3° for a lidar and a board.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from autocalib.geometry import Array
from autocalib.model.hyperplanes import MAD_TO_SIGMA, fit_hyperplane, fit_robustly

_RANGE_POWERS = (0.0, 0.5, 1.0, 1.5, 2.0)  # k
_RAY_SHARES = (0.0, 0.3, 0.6, 0.8, 0.9, 0.97)  # w
_CLEARLY_LIKELIER = 4.0  # log likelihood, over that of even noise
_SHOWS_NOISE = 12  # points in a view
_WIDER = 4.0  # a plane's or line's extent, over its thickness
_EDGE_ON = 0.03  # the sensor's height over a plane, as a share of its range
_NOISELESS = 1e-7  # m
_INLIER = 5.0  # σ


@dataclass(frozen=True, eq=False, kw_only=True)
class PlaneViews:
    """In the sensor's frame, for n views: `centres` (n, 3) on the plane, and `directions` (n, 2, 3)
    within it. A scan shows only one direction and a touch none; the others are zero.

    For N rows: the `feet` (N, 3), the `points` (N, 3) that lie as far from the plane as the measured ones but
    straight above their feet, and the σ (N,) of those distances, up to a factor.
    """

    centres: Array
    directions: Array
    feet: Array
    points: Array
    sigma: Array


def plane_views(points: Array, view_of: Array, stated_sigma: Array | None) -> PlaneViews:
    """Look at points (N, 3) in m, sorted by their views (N,). A `stated_sigma` (N,) is kept."""
    rng, count = np.random.default_rng(0), int(view_of[-1]) + 1
    centres, directions = np.zeros((count, 3)), np.zeros((count, 2, 3))
    normals = np.zeros_like(points)
    starts = np.searchsorted(view_of, np.arange(count + 1))
    for view, rows in enumerate(map(slice, starts[:-1], starts[1:])):
        centres[view], directions[view], normal = _one_view(points[rows], rng)
        if rows.stop - rows.start >= _SHOWS_NOISE:
            normals[rows] = normal
    heights = np.sum((points - centres[view_of]) * normals, axis=1)
    ranges = np.maximum(np.linalg.norm(points, axis=1), _NOISELESS)
    rays = points / ranges[:, None]
    cosines, is_fitted = np.sum(rays * normals, axis=1), normals.any(axis=1)
    if not is_fitted.any() or np.median(np.abs(heights[is_fitted])) < _NOISELESS:
        sigma = np.ones(len(points)) if stated_sigma is None else stated_sigma
        return PlaneViews(centres=centres, directions=directions, feet=points, points=points, sigma=sigma)

    power, ray_share = _noise_shape(heights[is_fitted], ranges[is_fitted], cosines[is_fitted])
    across = np.where(is_fitted, 1 - ray_share + ray_share * cosines**2, 1.0)
    sigma = ranges**power * np.sqrt(across) if stated_sigma is None else stated_sigma
    scores = np.abs(heights / sigma)
    heights = heights * (scores < _INLIER * MAD_TO_SIGMA * np.median(scores[is_fitted]))
    along = ((1 - ray_share) * normals + ray_share * cosines[:, None] * rays) / across[:, None]
    feet = points - heights[:, None] * along
    return PlaneViews(
        centres=centres,
        directions=directions,
        feet=feet,
        points=feet + heights[:, None] * normals,
        sigma=sigma,
    )


def _one_view(points: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Return a view's centre (3,), directions (2, 3) and normal (3,); a scan's normal is that of its line."""
    directions = np.zeros((2, 3))
    if len(points) == 1:
        return points[0], directions, np.zeros(3)
    plane, inliers = fit_robustly(points, rng)
    is_edge_on = abs(plane.centre @ plane.normal) <= _EDGE_ON * np.linalg.norm(plane.centre)
    if not is_edge_on and plane.spreads[1] > _WIDER * plane.spreads[2] + _NOISELESS:
        return plane.centre, plane.axes[:2], plane.normal
    in_scan = fit_hyperplane(np.vstack([points[inliers], -points[inliers]])).axes[:2]
    line, _ = fit_robustly(points @ in_scan.T, rng)
    if line.spreads[0] <= _WIDER * line.spreads[1] + _NOISELESS:
        return plane.centre, directions, np.zeros(3)
    directions[0], normal = line.axes @ in_scan
    return line.centre @ in_scan, directions, normal


def _noise_shape(heights: Array, ranges: Array, cosines: Array) -> tuple[float, float]:
    """Return the likeliest k and w for distances δ (N,), under Student's t so that outliers do not count."""

    def log_likelihood(shape: tuple[float, float]) -> float:
        power, ray_share = shape
        sigma = ranges**power * np.sqrt(1 - ray_share + ray_share * cosines**2)
        sigma *= MAD_TO_SIGMA * np.median(np.abs(heights / sigma))
        squares = np.minimum((heights / sigma) ** 2, _INLIER**2)
        return float(-np.sum(np.log(sigma) + 4.5 * np.log1p(squares / 8)))

    # Gross outliers lie no further out where the noise is greater, and would argue for even noise.
    near = np.abs(heights) < 3 * _INLIER * MAD_TO_SIGMA * np.median(np.abs(heights))
    heights, ranges, cosines = heights[near], ranges[near], cosines[near]
    likelihoods = {shape: log_likelihood(shape) for shape in product(_RANGE_POWERS, _RAY_SHARES)}
    likelihoods[0.0, 0.0] += _CLEARLY_LIKELIER
    return max(likelihoods, key=likelihoods.__getitem__)
