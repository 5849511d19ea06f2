"""Detections drawn over their image."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import cv2
import numpy as np

from autocalib.detection.prediction import Expectation
from autocalib.detection.sampling import Floats, Grey
from autocalib.detection.search import Search
from autocalib.recording.detections import Detection

_GREEN, _ORANGE, _BLACK = (60, 230, 60), (0, 165, 255), (0, 0, 0)
_SHIFT = 4  # OpenCV draws at this many binary places


def draw_detections(
    search: Search,
    detections: Sequence[Detection],
    expectations: Mapping[str, Expectation] | None = None,
    widest: int | None = None,
) -> Grey:
    """Return a BGR image, at most `widest` px across: detections in green, predictions in orange."""
    scale = min(widest / search.image.shape[1], 1.0) if widest else 1.0
    grey = cv2.resize(search.image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    canvas = cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR)
    unit = max(canvas.shape[1] / 800, 1.0)

    def ring(pixel: Floats, radius: float, colour: tuple[int, int, int]) -> None:
        u, v = np.rint(((pixel + 0.5) * scale - 0.5) * 2**_SHIFT).astype(int).tolist()
        cv2.circle(canvas, (u, v), int(radius * unit * 2**_SHIFT), colour, round(unit), cv2.LINE_AA, _SHIFT)

    def label(pixel: Floats, text: str, colour: tuple[int, int, int]) -> None:
        font = cv2.FONT_HERSHEY_SIMPLEX, 0.45 * unit
        (width, height), descent = cv2.getTextSize(text, *font, round(unit))
        corner = np.clip(pixel * scale + [14 * unit, -14 * unit], [0, height], [canvas.shape[1] - width, 1e5])
        u, v = corner.astype(int).tolist()
        cv2.rectangle(canvas, (u, v - height), (u + width, v + descent), _BLACK, -1)
        cv2.putText(canvas, text, (u, v), *font, colour, round(unit), cv2.LINE_AA)

    for name, expectation in (expectations or {}).items():
        position = expectation.T_camera_target[:3, 3]
        if expectation.is_placed and search.view.lens.sees(position):
            ring(search.view.project(position), 6, _ORANGE)
            if all(detection.target != name for detection in detections):
                label(search.view.project(position), f"{name}?", _ORANGE)
    for detection in detections:
        pixels = search.view.readout.to_image(detection.pixels)
        for pixel in pixels:
            ring(pixel, 12 if len(pixels) == 1 else 3, _GREEN)
        # The label sits by the target's top left point, which shows how the board is turned.
        first = pixels[np.argmin(detection.points[:, 0] - detection.points[:, 1])]
        ring(first, 1, _GREEN)
        label(first, f"{detection.target} {detection.quality:.2f}", _GREEN)
    return canvas
