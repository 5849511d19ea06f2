"""The package's two verbs: solve a recording, and score a result on another."""

from __future__ import annotations

import time
from collections.abc import Mapping
from datetime import datetime, timezone
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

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
from autocalib.model.rig import build_rig
from autocalib.pipeline.binding import build_problem
from autocalib.pipeline.detecting import Progress, detect, load_recording
from autocalib.pipeline.lens_choice import choose_lenses
from autocalib.pipeline.reading import read
from autocalib.recording.model import Recording
from autocalib.result import Result, load_result
from autocalib.results.folder import checksum
from autocalib.robot.description import robot_for


def solve(
    config: Config | Path | str, recording: Recording | Path | str, progress: Progress | None = None
) -> Result:
    """Calibrate from a bag, a folder of tables or photographs, or a recording in memory.

    `progress` is called with what is being done and how much of that is finished, from 0 to 1.
    Bad input raises `InputError`. A bad calibration does not raise: see the result's verdict.
    """
    report = progress or _silent
    config = config if isinstance(config, Config) else load_config(config)
    robot = robot_for(config) if config.robot else None
    if not isinstance(recording, Recording):
        report("Reading the recording", 0.0)
        reading = read(recording, config, robot)
        recording = detect(reading, config, robot, report)
    robot = robot or robot_for(config, recording.robot_description)
    report("Fitting", 0.0)
    with threadpool_limits(1):  # the matrices are small, and the result must not depend on the cores
        started = time.perf_counter()
        config, recording = choose_lenses(config, recording)
        rig = build_rig(config, robot, recording.camera_info, recording.static_transforms)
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
    with threadpool_limits(1):
        problem = build_problem(result.rig, recording, keep_all=True, torque_sources=result.torque_sources)
        return {
            "pixel_rms": None,
            "point_rms": None,
            **rms_by_quantity(problem, residuals_at(problem, result.values)),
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
        provenance={
            "autocalib": __version__,
            "created": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "recording": str(source),
            "recording_sha256": checksum(source),
            "postures": evidence.problem.posture_count,
        },
        assessment=assessment,
    )


def _silent(_what: str, _share: float) -> None:
    pass
