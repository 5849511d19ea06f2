"""A lens of another family than its model: a fisheye taken for a pinhole lens, or the reverse."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from autocalib.config import Config, parse_config
from autocalib.diagnosis.evidence import Evidence
from autocalib.diagnosis.trials import tried
from autocalib.estimation.problem import Problem
from autocalib.finding import Finding
from autocalib.geometry import Array
from autocalib.measurements.pixels import Pixels
from autocalib.recording.model import Recording

_SUSPECT = 1.0  # px of the larger errors
_FAR_BETTER = 2.0
_LARGER = 0.95  # quantile; a wrong family errs at the rim, where the robust loss sets the rows aside
_GRAVE = 3.0  # px


def check(evidence: Evidence) -> Iterator[Finding]:
    wide = evidence.wide
    for camera, lens in evidence.rig.lenses.items():
        now = _larger_errors(wide.problem, [found.residual for found in wide.evaluations], camera)
        if now < _SUSPECT:
            continue
        model = "rational_polynomial" if lens.model == "equidistant" else "equidistant"
        trial = tried(evidence, *_lens_alone(evidence, camera, model))
        own = tried(evidence, *_lens_alone(evidence, camera, lens.model))
        if not trial or not own:
            continue
        now, better = _larger_errors(*own, camera), _larger_errors(*trial, camera)
        if now > max(_FAR_BETTER * better, _SUSPECT):
            yield Finding(
                code="lens_family",
                severity="fail" if now > _GRAVE else "warn",
                problem=f"The lens of '{camera}' is not of the family '{lens.model}': its larger errors are "
                f"{now:.3g} px, and {better:.3g} px with '{model}'.",
                cure=f"Set 'model: {model}'.",
                subjects=(camera,),
                figures={"error": now, "error_with": better},
            )


def _larger_errors(problem: Problem, residuals: Sequence[Array], camera: str) -> float:
    """Return a high quantile of the reprojection errors of a camera's boards; 0 if it saw none."""
    lengths = [
        np.linalg.norm(residual, axis=1)
        for m, residual in zip(problem.measurements, residuals, strict=True)
        if isinstance(m, Pixels) and m.stream.sensor == camera and m.points.any()
    ]
    return float(np.quantile(np.nan_to_num(np.concatenate(lengths), nan=np.inf), _LARGER)) if lengths else 0.0


def _lens_alone(evidence: Evidence, camera: str, model: str) -> tuple[Config, Recording]:
    """Return a camera's views of boards as a calibration of its lens alone, so that no joint has a say."""
    config, recording = evidence.rig.config, evidence.recording
    streams = {
        stream: series
        for stream, series in recording.streams.items()
        if stream[:2] == ("pixels", camera) and stream.target in config.targets
        if not config.targets[stream.target].is_point
    }
    lens = evidence.rig.lenses[camera]
    content = {
        "version": 1,
        "cameras": {
            camera: {
                "frame": evidence.rig.robot.root,
                "model": model,
                "size": lens.size,
                "estimate": ["intrinsics"],
            }
        },
        "targets": {stream.target: {"type": "board", "frame": "free"} for stream in streams},
    }
    return parse_config(content), replace(recording, positions={}, efforts={}, streams=streams)
