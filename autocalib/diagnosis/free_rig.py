"""The checks of a rig that was moved freely, and which motion it still needs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from autocalib.diagnosis.limits import limit_findings
from autocalib.diagnosis.plausibility import doubt
from autocalib.estimation.assessment import Assessment
from autocalib.estimation.continuous.alignment import Alignment
from autocalib.estimation.continuous.fit import FreeFit
from autocalib.estimation.continuous.problem import EXTRINSIC, OF_ONE_RUN
from autocalib.estimation.observability import Estimate
from autocalib.finding import SEVERITIES, Finding, Severity, listed
from autocalib.measurements.registry import describe
from autocalib.recording.model import Recording

_BRISK_TURN, _BRISK_SHIFT = 0.25, 0.4  # rad/s and m/s², as RMS
_SMOOTHING = 0.1  # s
TURNS = ("tilt it up and down", "pan it left and right", "roll it about the optical axis")
_SHIFTS = ("move it left and right", "move it up and down", "move it forward and back")
_MANY = 0.15  # of a stream's rows
_PIXEL_TOLERANCE = 4e-3  # rad
_GYRO_TOLERANCE, _ACCEL_TOLERANCE = 0.01, 0.1  # of what a bias may wander in a second: rad/s and m/s²
_TURNING = 0.05  # rad/s
_USELESS = 5  # tolerances


def diagnose_free_rig(fit: FreeFit, assessment: Assessment, recording: Recording) -> tuple[Finding, ...]:
    """Return the findings, the gravest first."""
    findings = [own for name, found in fit.alignments.items() for own in _disagreement(fit, name, found)]
    if not findings:  # whatever else is wrong follows from those
        findings += [*_misfits(fit, assessment), *_implausible(fit, assessment), *_vague(fit, assessment)]
    if not fit.converged and all(own.severity != "fail" for own in findings):
        cure = "Check the lenses and the target's size, and record more varied motion."
        findings.append(
            Finding(code="not_converged", severity="fail", problem="The fit did not settle.", cure=cure)
        )
    findings += [*limit_findings(fit.problem.rig.config, assessment), *fit.problem.findings]
    findings += [Finding(code="recording", severity="note", problem=note) for note in recording.notes]
    return tuple(sorted(findings, key=lambda finding: SEVERITIES.index(finding.severity)))


def missing_motions(fit: FreeFit) -> list[str]:
    """Return what the rig has done too little of, in words that go by the first camera's image."""
    views, state = fit.problem.views[0], fit.state
    t = np.arange(state.walk_times[0], state.walk_times[-1], _SMOOTHING)
    motion = state.spline.at(t)
    R_camera_imu = views.pose(state, views.stamps[:1], np.zeros(1, int))[1].T_sensor_target[0, :3, :3]
    rates = motion.angular_velocity @ R_camera_imu.T
    accelerations = (
        np.einsum("nji,nj->ni", motion.R, np.gradient(motion.position(1), t, axis=0)) @ R_camera_imu.T
    )
    missing = []
    for values, brisk, words in ((rates, _BRISK_TURN, TURNS), (accelerations, _BRISK_SHIFT, _SHIFTS)):
        # Motion about one slanted axis shows on all three, so count only what the other two do not explain.
        own_spread = 1 / np.sqrt(np.linalg.inv(np.cov(values.T) + 1e-9 * np.eye(3)).diagonal())
        missing += [word for word, spread in zip(words, own_spread, strict=True) if spread < brisk]
    return missing


def with_motion_hints(fit: FreeFit, estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """Tell each value that is not well measured what would help."""
    hint = _cure(fit)
    return {
        name: replace(own, hint=hint) if own.status in ("weak", "undetermined") else own
        for name, own in estimates.items()
    }


def _cure(fit: FreeFit) -> str:
    if missing := missing_motions(fit):
        return f"Record again, and briskly {', '.join(missing)}."
    return "Record for longer, with brisk turns about all axes, and with what the camera sees close by."


def _disagreement(fit: FreeFit, sensor: str, found: Alignment) -> Iterator[Finding]:
    imu, reach = fit.problem.imus[0].first, fit.problem.rig.config.solver.max_time_offset
    if max(found.sensor_rate, found.gyro_rate) < _TURNING:
        return
    ratio = found.gyro_rate / max(found.sensor_rate, 1e-9)
    if found.mirrored_misfit < 0.5 * found.misfit:
        code, problem = "imu_mirrored", f"'{imu}' turns as the mirror image of '{sensor}'."
        cure = (
            "One of its axes is reversed, or two are swapped, or the image is mirrored. Correct the driver."
        )
    elif 40 < ratio < 80:
        code, problem = "gyro_unit", f"'{imu}' reads {ratio:.0f} times the rate that '{sensor}' shows."
        cure = "Have its driver send rad/s, not °/s."
    elif not found.is_clear and not _fits(fit):
        code, problem = (
            "motions_disagree",
            f"'{sensor}' and '{imu}' do not turn alike, at any offset within {reach:g} s.",
        )
        cure = (
            "Keep the target still and both sensors on one rigid body. If their clocks are further apart, "
            "give 'time_offset' or raise 'solver.max_time_offset'."
        )
    else:
        return
    yield Finding(code=code, severity="fail", problem=problem, cure=cure, subjects=(sensor, imu))


def _fits(fit: FreeFit) -> bool:
    return all(size < 1 for *_, size in _noise_levels(fit))


def _noise_levels(fit: FreeFit) -> Iterator[tuple[str, str, float]]:
    """Yield each sensor, what is left unexplained of it in words, and that as a multiple of its tolerance.

    A bias that walks absorbs an IMU's lasting errors, and vibration is no fault, so the walk is what counts.
    """
    problem = fit.problem
    for views, residual in zip(problem.views, fit.residuals, strict=False):
        camera, error = views.stream.sensor, float(np.median(np.linalg.norm(residual, axis=1)))
        focal_length = problem.rig.lenses[camera].K[0, 0]
        yield (
            camera,
            f"a typical reprojection error of {error:.2g} px",
            error / focal_length / _PIXEL_TOLERANCE,
        )
    interval = fit.state.walk_times[1] - fit.state.walk_times[0]
    for imu in problem.imus:
        steps = np.diff(fit.state.walks[:, imu.number], axis=0).reshape(-1, 2, 3)
        gyro, accel = np.sqrt(np.mean(steps**2, axis=(0, 2)) / interval)
        yield (
            imu.stream.sensor,
            f"a gyro bias that wanders by {gyro:.2g} rad/s a second",
            gyro / _GYRO_TOLERANCE,
        )
        words = f"an accelerometer bias that wanders by {accel:.2g} m/s² a second"
        yield imu.stream.sensor, words, accel / _ACCEL_TOLERANCE


def _misfits(fit: FreeFit, assessment: Assessment) -> Iterator[Finding]:
    config = fit.problem.rig.config
    for sensor, words, size in _noise_levels(fit):
        if size > 1:
            terms = (
                "'intrinsics' or 'readout_time'"
                if sensor in config.cameras
                else "its scales and misalignments"
            )
            yield Finding(
                code="motion_misfit",
                severity="fail" if size > _USELESS else "warn",
                problem=f"The fit leaves '{sensor}' with {words}.",
                cure="Keep the target still, check its size and the accelerometer's signs, "
                "and estimate the IMU's 'pose' and 'time_offset'. "
                f"If that is so already, estimate {terms} too.",
                subjects=(sensor,),
                figures={"tolerances": size},
            )
    for rows in assessment.residuals:
        share = float(rows.outliers.mean())
        if share > min(_MANY, config.limits.outlier_share):
            yield Finding(
                code="many_outliers",
                severity="fail" if share > config.limits.outlier_share else "warn",
                problem=f"{share:.0%} of the {describe(rows.stream)} are outliers.",
                cure="Check for blur, knocks, and things that move in the view.",
                subjects=rows.stream.names,
                figures={"share": share},
            )


def _implausible(fit: FreeFit, assessment: Assessment) -> Iterator[Finding]:
    rig = fit.problem.rig
    for p in (rig.parameters.items[place] for place in fit.problem.free):
        estimate = assessment.estimates.get(p.name)
        is_measured = estimate is not None and estimate.status != "undetermined" and p.term != "gravity"
        if estimate is not None and is_measured and (finding := doubt(rig, p, estimate)):
            yield finding


def _vague(fit: FreeFit, assessment: Assessment) -> Iterator[Finding]:
    """Biases and gravity belong to this one run, so only the other values decide the verdict."""
    items = [p for p in fit.problem.rig.parameters.items if p.name in assessment.estimates]
    lasting = [p for p in items if p.term not in OF_ONE_RUN]
    for status, words in (("undetermined", "does not determine"), ("weak", "says little about")):
        if vague := [p for p in lasting if assessment.estimates[p.name].status == status]:
            is_useless = status == "undetermined" and any(p.term in EXTRINSIC for p in vague)
            severity: Severity = "fail" if is_useless else "warn"
            names = [p.name for p in vague]
            yield Finding(
                code="value_undetermined" if status == "undetermined" else "value_weak",
                severity=severity,
                problem=f"The motion {words} {listed(names, 7)}.",
                cure=_cure(fit),
                subjects=tuple(names),
            )
