"""The sub-pixel centre of an X-junction, found as its centre of point symmetry.

Two straight edges that cross look the same after a half turn. Perspective, defocus, motion blur
and the camera's tone curve all keep that symmetry, so none of them needs a model. Uneven light
breaks it, and is fitted as a linear gain.

Two flaws break it further. On a round limb each edge is a parabola, which lies off its tangent by b a² at the
distance a along it. Glare adds a ramp of light. Both are fitted too, as far as the image shows them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from autocalib.detection.sampling import Floats, Grey, crop

_MAX_REACH = 22.0  # px; a larger window costs time and gains less than lens curvature loses
_SIGMA_FLOOR = 0.01  # px; interpolation and quantisation, which the residual does not show
_ITERATIONS = 8
_PLAINLY_SYMMETRIC = 0.01
_BY_CHANCE = 9.5  # the χ² of four values that noise exceeds one time in twenty


@dataclass(frozen=True)
class Junction:
    """A crossing at `pixel` (u, v) ± `sigma` px.

    `asymmetry` is relative to its contrast. So is the part that bent edges and glare leave `unexplained`.
    """

    pixel: Floats
    sigma: float
    asymmetry: float
    unexplained: float


def refine_junction(image: Grey, start: Floats, window: Floats) -> Junction | None:
    """The centre of symmetry near `start`, or None if the window holds none.

    The columns of `window` (2, 2) are conjugate semi-axes, in px, of the ellipse that is used. They lie along
    the edges.
    """
    (a, b), (c, d) = window.tolist()
    height, width = image.shape
    room = min(start[0], start[1], width - 1 - start[0], height - 1 - start[1]) - 1.0
    extent = max(math.hypot(a, b), math.hypot(c, d))
    reach = min(extent, _MAX_REACH, room)
    area = (a * d - b * c) * reach / extent
    if reach < 1.5 or abs(area) < extent:
        return None

    half = int(reach) + 1
    window = window * (reach / extent)
    du, dv, weight = _taper(window, half)
    blur = min(max(0.12 * abs(area) / extent, 0.6), 1.5)
    region, origin = crop(image, start, half + 6)
    region = cv2.GaussianBlur(region.astype(np.float32), (0, 0), blur)
    centre = start - origin
    size = 2 * half + 1
    slopes = np.empty((4, size, size), np.float32)
    for _ in range(_ITERATIONS):
        padded = cv2.getRectSubPix(region, (size + 2, size + 2), centre.tolist())
        patch = padded[1:-1, 1:-1]
        slopes[0] = padded[1:-1, 2:] - padded[1:-1, :-2]
        slopes[1] = padded[2:, 1:-1] - padded[:-2, 1:-1]
        slopes[2], slopes[3] = patch * du, patch * dv
        flat, values = slopes.reshape(4, -1), patch.ravel()
        jacobian = (flat - flat[:, ::-1]) * np.float32(0.5)
        residual = values - values[::-1]
        weighted = jacobian * weight
        normal = (weighted @ jacobian.T).astype(np.float64)
        # In a window of a few pixels a gain looks like a shift, so it is held towards zero.
        normal[2, 2] += 0.5 * normal[0, 0]
        normal[3, 3] += 0.5 * normal[1, 1]
        solvable, inverse = cv2.invert(normal, flags=cv2.DECOMP_CHOLESKY)
        if not solvable:
            return None
        step = -inverse @ (weighted @ residual)
        centre = centre + step[:2]
        if math.dist(centre + origin, start) > 0.6 * reach:
            return None
        if math.hypot(step[0], step[1]) < 0.02:
            break
    else:
        return None

    total = float(weight.sum())
    spread = float(weight @ (values - weight @ values / total) ** 2) / total
    # Smoothing spreads each pixel's noise over this many samples, and each pair counts twice.
    correlated = 2 * 4 * math.pi * (blur**2 + 1 / 6)
    columns = np.vstack([jacobian, _flaws(jacobian[:2], window, du, dv), residual + step @ jacobian])
    products = ((columns * weight) @ columns.T).astype(np.float64)
    products[:4, :4], products[:4, -1] = normal, 0
    plain = products[-1, -1] / total
    shift, variance, noise = np.zeros(2), plain, _noise(plain, inverse, correlated, total)
    solvable, inverse = cv2.invert(products[:-1, :-1], flags=cv2.DECOMP_CHOLESKY)
    if solvable and total > 4 * correlated:
        further = -inverse @ products[:-1, -1]
        flawed = max(plain + further @ products[:-1, -1] / total, 1e-9)
        chi_squared = (plain / flawed - 1) * (total / correlated - 4) / 0.5
        share = max(1 - _BY_CHANCE / max(chi_squared, 1e-9), 0.0)  # as James and Stein shrink
        shift, variance = share * further[:2], plain + share * (flawed - plain)
        noise += share * (_noise(flawed, inverse, correlated, total) - noise)
    sigma = math.sqrt(noise + _SIGMA_FLOOR**2)
    return Junction(
        centre + origin + shift, sigma, math.sqrt(plain / (4 * spread)), math.sqrt(variance / (4 * spread))
    )


def _flaws(slopes: Floats, window: Floats, du: Floats, dv: Floats) -> Floats:
    """Return the residual's derivatives (4, k²) by each edge's bend and by the glare, from its `slopes`."""
    offsets = np.array(np.broadcast_arrays(du, dv)).reshape(2, -1)
    along = np.linalg.inv(window).astype(np.float32) @ offsets
    return np.vstack([along * along * (window.T[::-1].astype(np.float32) @ slopes), along])


def _noise(variance: float, inverse: Floats, correlated: float, total: float) -> float:
    """Return the variance in px² of each of the centre's coordinates."""
    freedom = max(1 - len(inverse) / 2 * correlated / total, 0.25)
    return float(0.5 * correlated * variance / freedom * (inverse[0, 0] + inverse[1, 1]) / 2)


def reconcile(image: Grey, junction: Junction, window: Floats) -> Junction:
    """Return a junction moved to where its edges meet, as far as it fails to be symmetric.

    Under a lopsided blur or wear there is no one centre of symmetry. The usual corner finders then take
    the point that all gradients are at right angles to (Förstner), and so does this. That point is three
    times as noisy, so it gets no weight while noise, a bend or glare explain the asymmetry.
    """
    if junction.unexplained < _PLAINLY_SYMMETRIC:
        return junction
    half = int(np.abs(window).sum(axis=1).max()) + 1
    raw = cv2.getRectSubPix(image, (2 * half + 7,) * 2, junction.pixel.tolist(), patchType=cv2.CV_32F)
    patch = cv2.GaussianBlur(raw, (5, 5), 0.8)
    grain = np.abs(raw - patch).ravel()
    grain.partition(len(grain) // 2)
    noise = 0.5 * float(grain[len(grain) // 2]) / (cv2.meanStdDev(patch)[1].item() + 1e-6)
    if junction.unexplained**2 - noise**2 < _PLAINLY_SYMMETRIC**2:
        return junction
    share = min(math.sqrt(junction.asymmetry**2 - noise**2) / _PLAINLY_SYMMETRIC - 1, 1.0)
    du, dv, weight = _taper(window, half)
    gu, gv = patch[3:-3, 4:-2] - patch[3:-3, 2:-4], patch[4:-2, 3:-3] - patch[2:-4, 3:-3]
    columns = np.array([gu, gv, gu * du + gv * dv]).reshape(3, -1)
    (uu, uv, pull_u), (_, vv, pull_v) = ((columns[:2] * weight) @ columns.T).tolist()
    step = (
        np.array([vv * pull_u - uv * pull_v, uu * pull_v - uv * pull_u]) * share / (uu * vv - uv * uv + 1e-6)
    )
    return replace(junction, pixel=junction.pixel + step, sigma=math.hypot(junction.sigma, *(step / 2)))


def _taper(window: Floats, half: int) -> tuple[Floats, Floats, Floats]:
    """Return a square patch's offsets u (k,) and v (k, 1), and weights (k²,) that fade out at `window`."""
    (a, b), (c, d) = window.tolist()
    du = np.arange(-half, half + 1, dtype=np.float32)
    dv = du[:, None]
    radius2 = ((d * du - b * dv) ** 2 + (a * dv - c * du) ** 2) / np.float32((a * d - b * c) ** 2)
    return du, dv, np.maximum(1 - radius2 * radius2, 0).ravel()
