"""Rows and whole postures that the fit has set aside."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.diagnosis.evidence import Evidence
from autocalib.estimation.solver import Solution
from autocalib.finding import Finding, listed
from autocalib.measurements.registry import describe

_MANY = 0.1  # of a stream's rows


def check(evidence: Evidence) -> Iterator[Finding]:
    limit = evidence.rig.config.limits.outlier_share
    for rows in evidence.assessment.residuals:
        share = float(rows.outliers.mean())
        if share > limit or (share > _MANY and rows.outliers.sum() > 2):
            yield Finding(
                code="many_outliers",
                severity="fail" if share > limit else "warn",
                problem=f"{share:.0%} of the {describe(rows.stream)} are outliers.",
                cure="Check the detections.",
                subjects=rows.stream.names,
                figures={"share": share},
            )
    if postures := bad_postures(evidence.solution):
        yield Finding(
            code="posture_set_aside",
            severity="warn",
            problem=f"The fit set aside {listed(postures)}.",
            cure="Did something touch the robot?",
            subjects=tuple(postures),
        )


def bad_postures(solution: Solution) -> list[str]:
    """Return the postures, of several rows each, that the fit has mostly set aside."""
    problem, fit = solution.problem, solution.fit
    rows, outliers = np.zeros((2, len(problem.group_names)))
    for measurement, groups, noise, found in zip(
        problem.measurements, problem.groups, fit.noises, fit.evaluations, strict=True
    ):
        if not measurement.is_signal:
            rows += np.bincount(groups, minlength=len(rows))
            outliers += np.bincount(groups, noise.outliers(found.residual), len(rows))
    return [problem.group_names[group] for group in np.flatnonzero((rows >= 2) & (outliers > 0.7 * rows))]
