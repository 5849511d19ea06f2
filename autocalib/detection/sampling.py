"""Array types and sub-pixel sampling that the detectors share."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Grey = NDArray[Any]
"""A (height, width) uint8 image. OpenCV's stubs do not keep the element type."""

Floats = NDArray[Any]

_LONGEST_ROW = 32767  # that OpenCV remaps


def sample(image: Grey, u: Floats, v: Floats) -> Floats:
    """Bilinear samples at the 2-D arrays `u`, `v`; the border pixels continue outward."""
    columns, rows = u.astype(np.float32, copy=False), v.astype(np.float32, copy=False)
    if columns.shape[1] >= _LONGEST_ROW:
        return np.hstack(
            [sample(image, *own) for own in zip(*(np.array_split(a, 2, 1) for a in (u, v)), strict=True)]
        )
    values = cv2.remap(image, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return values.astype(np.float32, copy=False)


def smooth(image: Grey) -> Grey:
    """The image under a 3x3 binomial filter (σ 0.7 px)."""
    return cv2.GaussianBlur(image, (3, 3), 0)


def crop(image: Grey, centre: Floats, reach: float) -> tuple[Grey, Floats]:
    """The view within `reach` px of `centre` (it may be empty), and its first pixel's (u, v)."""
    left, top = (max(int(value - reach), 0) for value in centre)
    right, bottom = (max(int(value + reach) + 2, 0) for value in centre)
    return image[top:bottom, left:right], np.array([left, top], float)
