"""Whether a calibration still holds, judged on a short fresh recording."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from autocalib.config import Config
from autocalib.diagnosis.hypotheses import FALSE_ALARMS
from autocalib.errors import RunAbortedError
from autocalib.estimation.assessment import residuals_at
from autocalib.estimation.problem import Problem
from autocalib.estimation.validation import rms_by_quantity
from autocalib.estimation.widening import widened
from autocalib.geometry import Array
from autocalib.live.watch.baseline import Baseline, repeatability_of
from autocalib.live.watch.picking import JointLog, Picker, replay
from autocalib.live.watch.verdict import Verdict
from autocalib.live.watch.watch import Watch
from autocalib.measurements.measurement import Measurement
from autocalib.measurements.registry import quantities
from autocalib.model.parameters import Values
from autocalib.pipeline.binding import build_problem
from autocalib.recording.model import Recording
from autocalib.result import Result

# False detections must not fail a sound calibration; a knock moves far more rows than this leaves out.
_KEPT = 0.9
_IMU_FLOORS = {"gyro_rms": 0.003, "accel_rms": 0.05}  # rad/s and m/s²: what a change of temperature explains


def verify(config: Config, result: Result, recording: Recording) -> tuple[bool, str]:
    """Return whether every sensor's error is near the foreseen one and nothing has moved, and a phrase.

    Where the config sets a limit of its own, that alone decides.
    """
    problem = build_problem(result.rig, recording, keep_all=True, torque_sources=result.torque_sources)
    residuals = [
        _without_gyro_bias(*pair)
        for pair in zip(problem.measurements, residuals_at(problem, result.values), strict=True)
    ]
    sizes = [np.linalg.norm(residual, axis=1) for residual in residuals]
    typical = [~(size > np.quantile(size, _KEPT)) for size in sizes]
    baseline = Baseline(result, result.belief) if result.belief else None
    foreseen = _foreseen_errors(result, problem, baseline)
    own = {**result.errors["fitted"], **result.errors.get("held_out", {})}
    verdicts, findings = [], []
    for sensor in (*config.cameras, *config.trackers, *config.lasers, *config.imus):
        kept = [
            rows & (m.stream.sensor == sensor) for rows, m in zip(typical, problem.measurements, strict=True)
        ]
        errors = rms_by_quantity(problem, residuals, kept)
        expected = rms_by_quantity(problem, foreseen, kept)
        for key, quantity in quantities().items():
            unit, floor = quantity.unit, quantity.verify_floor or _IMU_FLOORS.get(key)
            if key in errors and floor is not None:
                usual = max(own.get(key, 0.0), expected[key])
                limit = getattr(config.limits, key, None) or max(floor, config.run.verify_factor * usual)
                verdicts.append(errors[key] <= limit)
                findings.append(f"{sensor} is off by {errors[key]:.3g} {unit} (limit {limit:.3g})")
        if not errors:
            findings.append(f"{sensor} saw nothing, so it was NOT verified")
    if not verdicts:
        raise RunAbortedError("No sensor saw anything, so nothing was verified.")
    has_own_limit = (
        config.limits.pixel_rms or config.limits.point_rms or "verify_factor" in config.run.model_fields_set
    )
    if baseline and not (has_own_limit and all(verdicts)):
        verdict = _watched(config, baseline, recording)
        if not verdict.holds:
            return False, f"{'; '.join(findings)}. {verdict.describe().removesuffix('.')}"
    return all(verdicts), "; ".join(findings)


def _foreseen_errors(result: Result, problem: Problem, baseline: Baseline | None) -> list[Array]:
    """Return the RMS (N, D) that the joints' repeatability and the calibration's own doubt give each row."""
    values = problem.with_effects(replace(problem.initial_values(), shared=result.values))
    wide = widened(problem, baseline.rig) if baseline else problem
    errors = []
    for m, in_wide in zip(problem.measurements, wide.measurements, strict=True):
        variance = np.zeros(m.measured.shape)
        if m.effect_cells.size and not len(m.nuisance_columns):
            sigma = [repeatability_of(result, name) for name in m.chain.effects]
            by_effects = m.evaluate(values, derive=True).jacobian[:, :, len(m.columns) :]
            variance += np.sum((by_effects[:, :, : len(sigma)] * sigma) ** 2, axis=2)
        if baseline and m.stream in baseline.streams:
            J = in_wide.evaluate(Values(baseline.mean, values.nuisance), derive=True).jacobian
            doubt = np.column_stack([baseline.root, baseline.applied - baseline.mean])[in_wide.columns]
            variance += np.sum(J @ (doubt @ doubt.T) * J, axis=2)
        # A calibration that foresees gross errors must not pass for that.
        tolerances = np.concatenate([np.full(q.size, q.tolerance / np.sqrt(q.size)) for q in m.quantities])
        errors.append(np.minimum(np.sqrt(variance), tolerances))
    return errors


def _watched(config: Config, baseline: Baseline, recording: Recording) -> Verdict:
    """Return the watch's verdict on a recording, from one test."""
    joints, views = JointLog(), []
    picker, watch = Picker(baseline, joints, config.watch.rate), Watch(baseline, config.watch)
    for sighting in replay(recording, baseline, joints):
        picker.add(*sighting)
        views += picker.take()
    if views:
        watch.test(FALSE_ALARMS, views[:: len(views) // config.watch.views + 1])
    return watch.verdict


def _without_gyro_bias(measurement: Measurement, residual: Array) -> Array:
    """A gyroscope has another bias each time that it is switched on, which is no fault of the calibration."""
    centred = residual.copy()
    for quantity, axes in measurement.axes():
        if quantity.name == "gyro":
            centred[:, axes] -= np.median(residual[:, axes], axis=0)
    return centred
