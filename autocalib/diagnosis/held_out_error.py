"""Residuals on held-out postures that are too large for their kind."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.diagnosis.evidence import Evidence
from autocalib.estimation.assessment import Residuals
from autocalib.finding import Finding
from autocalib.measurements.registry import describe

_OVERFITTED = 4  # held-out error over the noise


def check(evidence: Evidence) -> Iterator[Finding]:
    problem = evidence.problem
    has_joints = any(
        name in problem.rig.robot.joints for m in problem.measurements for name in m.chain.inputs
    )
    can_enrich = has_joints and not evidence.solution.selector.choices
    cure = "Try 'estimate: auto' for the joints." if can_enrich else "Check the model and the mounts."
    for measurement, rows in zip(problem.measurements, evidence.assessment.residuals, strict=True):
        yield from _too_large(rows, measurement.misfit_cure or cure, can_enrich=can_enrich)


def _too_large(rows: Residuals, cure: str, *, can_enrich: bool) -> Iterator[Finding]:
    residual = (rows.fitted if rows.held_out is None else rows.held_out)[~rows.held_out_outliers]
    for quantity, axes in rows.quantities:
        rms = float(np.sqrt(np.sum(residual[:, axes] ** 2) / max(len(residual), 1)))
        size = (
            f"The {describe(rows.stream)} have a held-out {quantity.error_name} of {rms:.3g} {quantity.unit}"
        )
        is_systematic = can_enrich and rows.redundancy > 3 and rms > 2 * quantity.typical_noise
        if rms > quantity.tolerance or is_systematic:
            yield Finding(
                code="held_out_error",
                severity="fail" if rms > 10 * quantity.tolerance else "warn",
                problem=f"{size}, which repeats within each posture." if is_systematic else f"{size}.",
                cure=cure,
                subjects=rows.stream.names,
                figures={"rms": rms},
            )
        elif rms > max(_OVERFITTED * float(np.linalg.norm(rows.sigma[axes])), quantity.typical_noise):
            yield Finding(
                code="overfitted",
                severity="warn",
                problem=f"{size}, far more than when fitted.",
                cure="Add postures.",
                subjects=rows.stream.names,
                figures={"rms": rms},
            )
