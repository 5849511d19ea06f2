"""Finding the middles of a field's bright lines, near where its rough corners put them."""

from __future__ import annotations

import cv2
import numpy as np
from scipy import ndimage

from autocalib.config.markings import Markings
from autocalib.geometry import Array
from autocalib.model.markings import trace_of

_REACH = 0.035  # of the image's longer side: room for rough corners and for distortion
_STRIDE = 4.0  # px along a line
_STEP = 0.5  # px across it
_FAINTEST = 0.3  # of the typical line's contrast
_LEAST_CONTRAST = 3.0  # grey levels


def find_lines(grey: Array, markings: Markings, camera: str) -> Array:
    """Return pixels (n, 2) in the middle of the lines. A few may lie on other bright things."""
    corners, trace = np.array(markings.corners[camera]), trace_of(markings)
    H, _ = cv2.findHomography(corners[:, :2].copy(), corners[:, 2:].copy())
    if H is None:
        return np.zeros((0, 2))
    H = H * np.sign(H[2] @ [*corners[0, :2], 1])
    points, tangents = trace.at()
    pixels, ahead = _mapped(H, points)
    size, reach = np.array(grey.shape[::-1]), _REACH * max(grey.shape)
    along = _mapped(H, points + trace.spacing * tangents)[0] - pixels
    inside = ahead & np.all((pixels > -reach) & (pixels < size + reach), axis=1)
    strides = np.cumsum(np.where(inside, np.linalg.norm(along, axis=1), 0)) // _STRIDE
    rows = np.flatnonzero(inside & (np.diff(strides, prepend=-1) > 0))
    if not len(rows):
        return np.zeros((0, 2))
    pixels, along = pixels[rows], along[rows] / np.linalg.norm(along[rows], axis=1, keepdims=True)
    across = along[:, ::-1] * (1, -1)
    beside = _mapped(H, points[rows] + markings.width * tangents[rows][:, [1, 0, 2]] * (1, -1, 0))[0]
    width = max(float(np.median(np.abs(np.sum((beside - pixels) * across, axis=1)))), 2.0)

    offsets = np.arange(-reach - 2 * width, reach + 2 * width, _STEP)
    places = pixels[:, None] + offsets[:, None] * across[:, None]
    smooth = cv2.GaussianBlur(grey.astype(np.float32), (0, 0), 0.4 * width)
    profiles = ndimage.map_coordinates(smooth, places[..., ::-1].transpose(2, 0, 1), order=3, mode="nearest")
    profiles[np.any((places < 0) | (places > size - 1), axis=2)] = np.nan
    # A line is brighter than both of its sides; an edge, only than one.
    side = round(1.5 * width / _STEP)
    middle = profiles[:, side:-side]
    contrast = np.nan_to_num(middle - np.maximum(profiles[:, : -2 * side], profiles[:, 2 * side :]))
    is_peak = (middle >= profiles[:, side - 1 : -side - 1]) & (middle > profiles[:, side + 1 : 1 - side])
    contrast = np.where(is_peak, contrast, 0)
    best, strength = contrast.argmax(axis=1) + side, contrast.max(axis=1)
    found = np.flatnonzero(strength > max(_FAINTEST * float(np.median(strength)), _LEAST_CONTRAST))
    before, peak, after = (profiles[found, best[found] + k] for k in (-1, 0, 1))
    offset = offsets[best[found]] + _STEP * (before - after) / (2 * (before - 2 * peak + after))
    middles: Array = pixels[found] + offset[:, None] * across[found]
    return middles


def _mapped(H: Array, points: Array) -> tuple[Array, Array]:
    """Return the pixels (N, 2) of the field's points (N, 3), and which are in front of the camera."""
    mapped = points[:, :2] @ H[:, :2].T + H[:, 2]
    return mapped[:, :2] / np.maximum(mapped[:, 2:], 1e-12), mapped[:, 2] > 0
