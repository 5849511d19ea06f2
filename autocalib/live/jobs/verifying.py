"""Whether a calibration still holds, judged on a short fresh recording."""

from __future__ import annotations

import numpy as np

from autocalib.config import Config
from autocalib.errors import RunAbortedError
from autocalib.estimation.assessment import residuals_at
from autocalib.estimation.validation import rms_by_quantity
from autocalib.geometry import Array
from autocalib.measurements.measurement import Measurement
from autocalib.measurements.registry import quantities
from autocalib.pipeline.binding import build_problem
from autocalib.recording.model import Recording
from autocalib.result import Result

# False detections must not fail a sound calibration; a knock moves far more rows than this leaves out.
_KEPT = 0.9
_IMU_FLOORS = {"gyro_rms": 0.003, "accel_rms": 0.05}  # rad/s and m/s²: what a change of temperature explains


def verify(config: Config, result: Result, recording: Recording) -> tuple[bool, str]:
    """Return whether every sensor's error is near the calibration's own, and the figures as a phrase."""
    problem = build_problem(result.rig, recording, keep_all=True, torque_sources=result.torque_sources)
    residuals = [
        _without_gyro_bias(*pair)
        for pair in zip(problem.measurements, residuals_at(problem, result.values), strict=True)
    ]
    sizes = [np.linalg.norm(residual, axis=1) for residual in residuals]
    typical = [~(size > np.quantile(size, _KEPT)) for size in sizes]
    own = {**result.errors["fitted"], **result.errors.get("held_out", {})}
    verdicts, findings = [], []
    for sensor in (*config.cameras, *config.trackers, *config.lasers, *config.imus):
        kept = [
            rows & (m.stream.sensor == sensor) for rows, m in zip(typical, problem.measurements, strict=True)
        ]
        errors = rms_by_quantity(problem, residuals, kept)
        for key, quantity in quantities().items():
            unit, floor = quantity.unit, quantity.verify_floor or _IMU_FLOORS.get(key)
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


def _without_gyro_bias(measurement: Measurement, residual: Array) -> Array:
    """A gyroscope has another bias each time that it is switched on, which is no fault of the calibration."""
    centred = residual.copy()
    for quantity, axes in measurement.axes():
        if quantity.name == "gyro":
            centred[:, axes] -= np.median(residual[:, axes], axis=0)
    return centred
