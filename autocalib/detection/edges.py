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
    low, high = starts.min(axis=0), starts.max(axis=0)
    region, origin = crop(image, (low + high) / 2, float((high - low).max()) / 2 + reach + 6)
    if not region.size:
        return starts, np.zeros(len(starts))
    region = cv2.GaussianBlur(region.astype(np.float32), (0, 0), 0.8)
    count = int(reach / _STEP) + 2
    probes = starts[:, None] + _STEP * np.arange(-count, count + 1)[:, None] * normals[:, None]
    profiles = sample(region, probes[..., 0] - origin[0], probes[..., 1] - origin[1])
    slopes = (profiles[:, 2:] - profiles[:, :-2]) / (2 * _STEP)
    peak = np.abs(slopes).argmax(axis=1)
    steepest = slopes[np.arange(len(starts)), peak]
    # The centroid of the peak's upper part, which unlike its top does not wander with the noise.
    height = slopes * np.sign(steepest)[:, None] - 0.4 * np.abs(steepest)[:, None]
    lobe = np.cumsum(height <= 0, axis=1)
    weight = np.maximum(height, 0) * (lobe == lobe[np.arange(len(starts)), peak][:, None]) + 1e-9
    offset = _STEP * (weight @ np.arange(1 - count, count)) / weight.sum(axis=1)
    inside = np.all((probes >= 0) & (probes <= np.array(image.shape[::-1]) - 1), axis=(1, 2))
    found = inside & (peak > 0) & (peak < slopes.shape[1] - 1)
    return starts + offset[:, None] * normals, steepest * found
