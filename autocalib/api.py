"""The package's two verbs: solve a recording, and score a result on another."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timezone
from functools import partial
from pathlib import Path

import numpy as np

from autocalib import __version__
from autocalib.config import Config, load_config
from autocalib.diagnosis.advice import with_hints
from autocalib.diagnosis.evidence import Evidence
from autocalib.diagnosis.registry import diagnose
from autocalib.diagnosis.verdict import notes_of, reasons_of, verdict_of
from autocalib.estimation.assessment import assess, residuals_at
from autocalib.estimation.solver import solve_problem
from autocalib.estimation.validation import rms_by_quantity
from autocalib.finding import Finding
from autocalib.model.parameters import Parameters
from autocalib.model.rig import Rig, build_rig, with_parameters
from autocalib.numerics import reuse_freed_arrays, small_arrays
from autocalib.pipeline.binding import build_problem
from autocalib.pipeline.board_turns import with_boards_turned
from autocalib.pipeline.detecting import Progress, detect, load_recording
from autocalib.pipeline.free_rig import is_free_rig
from autocalib.pipeline.lens_choice import choose_lenses
from autocalib.pipeline.reading import read
from autocalib.recording.model import Recording
from autocalib.result import Result, load_result
from autocalib.results.belief import belief_of
from autocalib.results.folder import checksum
from autocalib.robot.description import robot_for


def solve(
    config: Config | Path | str, recording: Recording | Path | str, progress: Progress | None = None
) -> Result:
    """Calibrate from a bag, a folder of tables or photographs, or a recording in memory.

    `progress` is called with what is being done and how much of that is finished, from 0 to 1.
    Bad input raises `InputError`. A bad calibration does not raise: see the result's verdict.
    """
    reuse_freed_arrays()
    report = progress or _silent
    config = config if isinstance(config, Config) else load_config(config)
    robot = robot_for(config) if config.robot else None
    if not isinstance(recording, Recording):
        report("Reading the recording", 0.0)
        reading = read(recording, config, robot)
        recording = detect(reading, config, robot, report)
    robot = robot or robot_for(config, recording.robot_description)
    report("Fitting", 0.0)
    with small_arrays():
        started = time.perf_counter()
        config, recording = choose_lenses(config, recording)
        rig = build_rig(config, robot, recording.camera_info, recording.static_transforms)
        if is_free_rig(rig, recording):
            return _solve_free_rig(rig, recording, report)
        problem = build_problem(rig, recording)
        solution = solve_problem(problem)
        fitted = time.perf_counter()
        assessment = assess(solution, partial(report, "Validating on held-out postures"))
        evidence = Evidence(recording=recording, solution=solution, assessment=assessment)
        findings = diagnose(evidence)
    timing = {"fit_seconds": fitted - started, "validation_seconds": time.perf_counter() - fitted}
    return _result(evidence, findings, timing)


def evaluate(
    result: Result | Path | str, recording: Recording | Path | str, progress: Progress | None = None
) -> dict[str, float | None]:
    """Score a result on a recording, with no refit of the calibration and no row dropped.

    Returns the RMS of the error vectors' lengths: `pixel_rms` in px and `point_rms` in m, which are None if
    the recording has no such rows, and `rotation_rms`, `gyro_rms`, `accel_rms` and so on where it has them.
    """
    result = result if isinstance(result, Result) else load_result(result)
    if not isinstance(recording, Recording):
        (progress or _silent)("Reading the recording", 0.0)
        recording = load_recording(result.config, result.robot, recording, progress)
    with small_arrays():
        if is_free_rig(result.rig, recording):
            return {"point_rms": None, **_evaluate_free_rig(result, recording)}
        known = dict(zip(result.rig.parameters.names, result.values, strict=True))
        recording = with_boards_turned(result.config, recording, result.lenses, known)
        problem = build_problem(result.rig, recording, keep_all=True, torque_sources=result.torque_sources)
        return {
            "pixel_rms": None,
            "point_rms": None,
            **rms_by_quantity(problem, residuals_at(problem, result.values)),
        }


def _solve_free_rig(rig: Rig, recording: Recording, report: Progress) -> Result:
    from autocalib.diagnosis.free_rig import diagnose_free_rig, with_motion_hints
    from autocalib.estimation.continuous.assessment import assess_free_rig
    from autocalib.estimation.continuous.fit import fit_free_rig
    from autocalib.pipeline.free_binding import build_free_problem

    started = time.perf_counter()
    fit = fit_free_rig(build_free_problem(rig, recording), partial(report, "Fitting"))
    assessment = assess_free_rig(fit)
    fitted = time.perf_counter()
    findings = diagnose_free_rig(fit, assessment, recording)
    rates = {own.stream.sensor: round(1 / own.period, 1) for own in fit.problem.imus}
    return Result(
        verdict=verdict_of(findings),
        reasons=reasons_of(findings, "The cameras and the IMU agree on one path, which shows every value."),
        notes=notes_of(findings),
        findings=findings,
        parameters=with_motion_hints(fit, assessment.estimates),
        rig=rig,
        errors=assessment.errors,
        timing={"fit_seconds": fitted - started, "validation_seconds": time.perf_counter() - fitted},
        provenance={**_provenance(recording.source), "imu_rates": rates},
        assessment=assessment,
    )


def _evaluate_free_rig(result: Result, recording: Recording) -> dict[str, float]:
    from autocalib.estimation.continuous.assessment import score
    from autocalib.pipeline.free_binding import build_free_problem

    known = zip(result.rig.parameters.items, result.values.tolist(), strict=True)
    rig = with_parameters(result.rig, Parameters([replace(p, initial=value) for p, value in known]))
    return score(build_free_problem(rig, recording))


def _provenance(source: Path) -> dict[str, str | None]:
    return {
        "autocalib": __version__,
        "created": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "recording": str(source),
        "recording_sha256": checksum(source),
    }


def _result(evidence: Evidence, findings: tuple[Finding, ...], timing: Mapping[str, float]) -> Result:
    assessment, source = evidence.assessment, evidence.recording.source
    return Result(
        verdict=verdict_of(findings),
        reasons=reasons_of(findings),
        notes=notes_of(findings),
        findings=findings,
        parameters=with_hints(evidence.solution, assessment.estimates),
        rig=evidence.rig,
        errors=assessment.errors,
        hands=assessment.hands,
        repeatability=assessment.repeatability,
        projection_sigma={
            camera: {"median": float(np.nanmedian(sigma)), "worst": float(np.nanmax(sigma))}
            for camera, sigma in assessment.projection_sigma.items()
            if np.isfinite(sigma).any()
        },
        terms=assessment.terms,
        torque_sources=evidence.problem.trajectories.torque_sources,
        timing=timing,
        provenance={**_provenance(source), "postures": evidence.problem.posture_count},
        belief=belief_of(evidence.solution),
        assessment=assessment,
    )


def _silent(_what: str, _share: float) -> None:
    pass
