"""The package's two verbs: solve a recording, and score a result on another."""

from __future__ import annotations

import time
from collections.abc import Callable
from datetime import datetime, timezone
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from autocalib import __version__
from autocalib.config import Config, load_config
from autocalib.detection.offline import load_with_detections
from autocalib.estimation.assessment import assess, residuals_at
from autocalib.estimation.problem import build_problem
from autocalib.estimation.solver import solve_problem
from autocalib.estimation.validation import rms_by_quantity
from autocalib.estimation.verdict import judge
from autocalib.recording.model import Recording
from autocalib.results.folder import checksum, load_result
from autocalib.results.result import Result
from autocalib.robot.description import robot_for
from autocalib.robot.model import Robot
from autocalib.sensors.rig import build_rig

Progress = Callable[[str, float], None]


def solve(
    config: Config | Path | str, recording: Recording | Path | str, progress: Progress | None = None
) -> Result:
    """Calibrate from a bag, a folder of tables or photographs, or a recording in memory.

    `progress` is called with what is being done and how much of that is finished, from 0 to 1.
    Bad input raises `InputError`. A bad calibration does not raise: see the result's verdict.
    """
    report = progress or (lambda _what, _share: None)
    config = config if isinstance(config, Config) else load_config(config)
    robot = robot_for(config) if config.robot else None
    if not isinstance(recording, Recording):
        recording = _load(config, robot, Path(recording), report)
    robot = robot or robot_for(config, recording.robot_description)
    report("Fitting", 0.0)
    with threadpool_limits(1):  # the matrices are small, and the result must not depend on the cores
        started = time.perf_counter()
        rig = build_rig(config, robot, recording.camera_info, recording.static_transforms)
        solution = solve_problem(build_problem(rig, recording))
        fitted = time.perf_counter()
        assessment = assess(solution, lambda share: report("Validating on held-out postures", share))
        judgement = judge(solution, assessment, recording)
    return Result(
        judgement.verdict,
        judgement.reasons,
        assessment.estimates,
        rig,
        judgement.notes,
        assessment.errors,
        assessment.hands,
        {
            camera: {"median": float(np.nanmedian(sigma)), "worst": float(np.nanmax(sigma))}
            for camera, sigma in assessment.projection_sigma.items()
            if np.isfinite(sigma).any()
        },
        assessment.terms,
        solution.problem.history.torque_sources,
        {"fit_seconds": fitted - started, "validation_seconds": time.perf_counter() - fitted},
        {
            "autocalib": __version__,
            "created": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "recording": str(recording.source),
            "recording_sha256": checksum(recording.source),
            "postures": solution.problem.posture_count,
        },
        assessment,
    )


def evaluate(
    result: Result | Path | str, recording: Recording | Path | str, progress: Progress | None = None
) -> dict[str, float | None]:
    """Score a result on a recording, with no refit of the calibration and no row dropped.

    Returns the RMS of the error vectors' lengths: `pixel_rms` in px and `point_rms` in m, which are None if
    the recording has no such rows, and `rotation_rms`, `gyro_rms`, `accel_rms` and so on where it has them.
    """
    result = result if isinstance(result, Result) else load_result(result)
    if not isinstance(recording, Recording):
        recording = _load(
            result.config, result.robot, Path(recording), progress or (lambda _what, _share: None)
        )
    with threadpool_limits(1):
        problem = build_problem(result.rig, recording, keep_all=True, torque_sources=result.torque_sources)
        return {
            "pixel_rms": None,
            "point_rms": None,
            **rms_by_quantity(problem, residuals_at(problem, result.values)),
        }


def _load(config: Config, robot: Robot | None, path: Path, progress: Progress) -> Recording:
    progress("Reading the recording", 0.0)
    return load_with_detections(config, robot, path, progress)
