"""Sub-pixel positions of edges, along probes that cross them."""

from __future__ import annotations

import cv2
import numpy as np

from autocalib.detection.sampling import Floats, Grey, crop, sample

_STEP = 0.5  # px


def find_edges(image: Grey, starts: Floats, normals: Floats, reach: float) -> tuple[Floats, Floats]:
    """Return the steepest edge within `reach` px of `starts` (n, 2), along the unit `normals` (n, 2).

    The results are its pixels (n, 2), and its slope (n,) along the normal in grey levels a pixel, which is
    zero where the probe leaves the image or finds no peak.
    """
    (u, v), (du, dv) = np.ascontiguousarray(starts.T), np.ascontiguousarray(normals.T, np.float32)
    low, high = np.array([u.min(), v.min()]), np.array([u.max(), v.max()])
    region, origin = crop(image, (low + high) / 2, float((high - low).max()) / 2 + reach + 6)
    if not region.size:
        return starts, np.zeros(len(starts))
    region = cv2.GaussianBlur(region.astype(np.float32), (0, 0), 0.8)
    count = int(reach / _STEP) + 2
    along = _STEP * np.arange(-count, count + 1, dtype=np.float32)[:, None]
    profiles = sample(
        region,
        along * du + (u - origin[0]).astype(np.float32),
        along * dv + (v - origin[1]).astype(np.float32),
    )
    slopes, probes = (profiles[2:] - profiles[:-2]) / (2 * _STEP), np.arange(len(starts))
    peak = np.abs(slopes).argmax(axis=0)
    steepest = slopes[peak, probes]
    # The centroid of the peak's upper part, which unlike its top does not wander with the noise.
    height = slopes * np.sign(steepest) - 0.4 * np.abs(steepest)
    lobe = np.cumsum(height <= 0, axis=0, dtype=np.int16)
    weight = np.maximum(height, 0) * (lobe == lobe[peak, probes]) + 1e-9
    offset = along[1:-1, 0] @ weight / weight.sum(axis=0)
    room_u, room_v = np.minimum(u, image.shape[1] - 1 - u), np.minimum(v, image.shape[0] - 1 - v)
    inside = (room_u >= along[-1] * np.abs(du)) & (room_v >= along[-1] * np.abs(dv))
    found = inside & (peak > 0) & (peak < len(slopes) - 1)
    return starts + offset[:, None] * normals, steepest * found
