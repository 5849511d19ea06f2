"""Whether a calibration still holds, judged on a short fresh recording."""

from __future__ import annotations

import numpy as np

from autocalib.config import Config
from autocalib.errors import RunAbortedError
from autocalib.estimation.assessment import residuals_at
from autocalib.estimation.validation import rms_by_quantity
from autocalib.measurements.registry import quantities
from autocalib.pipeline.binding import build_problem
from autocalib.recording.model import Recording
from autocalib.result import Result

# False detections must not fail a sound calibration; a knock moves far more rows than this leaves out.
_KEPT = 0.9


def verify(config: Config, result: Result, recording: Recording) -> tuple[bool, str]:
    """Return whether every sensor's error is near the calibration's own, and the figures as a phrase."""
    problem = build_problem(result.rig, recording, keep_all=True, torque_sources=result.torque_sources)
    residuals = residuals_at(problem, result.values)
    sizes = [np.linalg.norm(residual, axis=1) for residual in residuals]
    typical = [~(size > np.quantile(size, _KEPT)) for size in sizes]
    own = result.errors.get("held_out") or result.errors["fitted"]
    verdicts, findings = [], []
    for sensor in (*config.cameras, *config.trackers, *config.lasers):
        kept = [
            rows & (m.stream.sensor == sensor) for rows, m in zip(typical, problem.measurements, strict=True)
        ]
        errors = rms_by_quantity(problem, residuals, kept)
        for key, quantity in quantities().items():
            unit, floor = quantity.unit, quantity.verify_floor
            if key in errors and floor is not None:
                limit = getattr(config.limits, key, None) or max(
                    floor, config.run.verify_factor * own.get(key, 0.0)
                )
                verdicts.append(errors[key] <= limit)
                findings.append(f"{sensor} is off by {errors[key]:.3g} {unit} (limit {limit:.3g})")
        if not errors:
            findings.append(f"{sensor} saw nothing, so it was NOT verified")
    if not verdicts:
        raise RunAbortedError("No sensor saw anything, so nothing was verified.")
    return all(verdicts), "; ".join(findings)
