"""A lens that CameraInfo cannot hold."""

from __future__ import annotations

from collections.abc import Iterator

from autocalib.diagnosis.evidence import Evidence
from autocalib.finding import Finding


def check(evidence: Evidence) -> Iterator[Finding]:
    for camera in evidence.rig.lenses:
        lens = evidence.rig.lens(camera, evidence.solution.values.shared)
        if nearest := lens.family.nearest_standard:
            yield Finding(
                code="camera_info_approximate",
                severity="note",
                problem=f"CameraInfo cannot hold the {lens.model} lens of '{camera}'. Its file has the "
                f"nearest {nearest} lens, which is up to {lens.camera_info_error:.2g} px off.",
                cure=f"If only that file is used, calibrate with 'model: {nearest}'.",
                subjects=(camera,),
                figures={"error": lens.camera_info_error},
            )
