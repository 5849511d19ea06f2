"""An accelerometer of the other sign. It fits perfectly, with gravity and its own position mirrored."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.diagnosis.evidence import Evidence
from autocalib.finding import Finding
from autocalib.measurements.imu.accelerometer import imu_columns


def check(evidence: Evidence) -> Iterator[Finding]:
    rig = evidence.rig
    for imu in rig.config.imus:
        columns = imu_columns(rig, imu, "gravity")
        found, guess = evidence.solution.values.shared[columns], rig.parameters.initial[columns]
        if np.linalg.norm(found + guess) < 0.5 * np.linalg.norm(guess):
            yield Finding(
                code="gravity_reversed",
                severity="fail",
                problem=f"IMU '{imu}' feels gravity the wrong way round: at rest it must read +g upward.",
                cure="Correct its sign in the driver or, if the robot hangs upside down, set 'gravity'.",
                subjects=(imu,),
            )
