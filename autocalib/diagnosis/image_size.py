"""Pixels that lie outside the image that the config states."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.diagnosis.evidence import Evidence
from autocalib.finding import Finding
from autocalib.measurements.camera_view import CameraView

_MARGIN = 2.0  # px; a refined corner can lie just outside
# Shares of a camera's pixels. A few lie outside where pixels were undistorted after they were found.
_SOME, _MANY, _MOST = 0.02, 0.1, 0.25


def check(evidence: Evidence) -> Iterator[Finding]:
    for camera, lens in evidence.rig.lenses.items():
        own = [
            m
            for m in evidence.problem.measurements
            if isinstance(m, CameraView) and m.stream.sensor == camera
        ]
        pixels = np.concatenate([np.zeros((0, 2)), *(m.measured for m in own)])
        outside = ((pixels < -_MARGIN) | (pixels > np.array(lens.size) + _MARGIN)).any(axis=1)
        if outside.sum() > _SOME * len(pixels):
            share = float(outside.mean())
            reach = pixels.max(axis=0)
            yield Finding(
                code="pixels_outside_image",
                severity="fail" if share > _MOST else "warn" if share > _MANY else "note",
                problem=f"{share:.0%} of the pixels of '{camera}' lie outside its size of "
                f"{lens.size[0]} × {lens.size[1]}: they reach ({reach[0]:.0f}, {reach[1]:.0f}).",
                cure="Give the 'size' of the images in which they were found.",
                subjects=(camera,),
                figures={"share": share},
            )
