"""A field's lines drawn over a photograph, to check a calibration by eye."""

from __future__ import annotations

from pathlib import Path

import cv2
import numpy as np

from autocalib.errors import InputError, suggest
from autocalib.geometry import Array, apply
from autocalib.model.markings import trace_of
from autocalib.results.calibration import Calibration

_WIDTH = 1500  # px at least, so that a drawn line is thinner than a painted one
_FRACTION_BITS = 4
_RED = (0, 0, 255)


def overlay_png(result: Calibration, grey: Array, camera: str | None, source: Path) -> bytes:
    """Return a camera's image with the fields' lines and the principal point on it."""
    config, rig = result.config, result.rig
    fields = {name: t.markings for name, t in config.targets.items() if t.markings}
    if not fields:
        raise InputError(config.path, "has no target of type field", "Give the result of a field's camera.")
    if camera is None and len(config.cameras) == 1:
        (camera,) = config.cameras
    if camera not in config.cameras:
        raise InputError(
            "--camera", "names none of the result's cameras", suggest(camera or "", config.cameras)
        )
    lens = result.lenses[camera]
    if grey.shape[::-1] != lens.size:
        problem = f"is {grey.shape[1]}×{grey.shape[0]}, but '{camera}' is {lens.size[0]}×{lens.size[1]}"
        raise InputError(source, problem, "Give one of that camera's photographs.")
    zoom = -(-_WIDTH // lens.size[0])
    picture = cv2.cvtColor(cv2.resize(grey, None, fx=zoom, fy=zoom), cv2.COLOR_GRAY2BGR)

    def zoomed(pixels: Array, bits: int = 0) -> Array:
        return np.asarray(np.rint(((pixels + 0.5) * zoom - 0.5) * 2**bits), np.int32)

    for name, markings in fields.items():
        trace = trace_of(markings)
        points = apply(rig.relative_pose(result.values, {}, camera, name), trace.at()[0])
        rows = np.flatnonzero(lens.sees(points))
        breaks = np.flatnonzero((np.diff(rows) > 1) | (np.diff(trace.marking[rows]) > 0)) + 1
        pieces = np.split(zoomed(lens.project(points[rows]), _FRACTION_BITS), breaks) if len(rows) else []
        cv2.polylines(picture, pieces, False, _RED, 1, cv2.LINE_AA, _FRACTION_BITS)
    cv2.drawMarker(picture, zoomed(lens.K[:2, 2]).tolist(), _RED)
    return bytes(cv2.imencode(".png", picture)[1])
