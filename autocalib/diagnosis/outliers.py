"""Rows and whole postures that the fit has set aside."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.diagnosis.evidence import Evidence
from autocalib.finding import Finding, listed
from autocalib.measurements.registry import describe

_FAR = 4.0  # times the others' RMS
_MOST_ROWS = 0.7
_MANY = 0.1  # of a stream's rows


def check(evidence: Evidence) -> Iterator[Finding]:
    limit = evidence.rig.config.limits.outlier_share
    for rows in evidence.assessment.residuals:
        share = float(rows.held_out_outliers.mean())
        if share > limit or (share > _MANY and rows.outliers.sum() > 2):
            yield Finding(
                code="many_outliers",
                severity="fail" if share > limit else "warn",
                problem=f"{share:.0%} of the {describe(rows.stream)} are outliers.",
                cure="Check the detections.",
                subjects=rows.stream.names,
                figures={"share": share},
            )
    if postures := _disturbed_postures(evidence):
        is_seen_well = max(postures.values()) > 1
        yield Finding(
            code="posture_set_aside",
            severity="warn" if is_seen_well else "note",
            problem=f"The fit set aside {listed(list(postures))}.",
            cure="Did something touch the robot?" if is_seen_well else "A false detection can do that.",
            subjects=tuple(postures),
        )


def _disturbed_postures(evidence: Evidence) -> dict[str, int]:
    """Return the postures, with their numbers of rows, that were set aside and lie far beyond the others."""
    names = evidence.problem.group_names
    counts, far = np.zeros((2, len(names)))
    for m, rows in zip(evidence.problem.measurements, evidence.assessment.residuals, strict=True):
        if not m.is_signal and not rows.outliers.all():
            lengths = np.linalg.norm(rows.fitted[:, rows.quantities[0][1]], axis=1)
            usual = np.sqrt(np.mean(lengths[~rows.outliers] ** 2))
            counts += np.bincount(rows.postures, minlength=len(names))
            far += np.bincount(rows.postures, rows.outliers & (lengths > _FAR * usual), len(names))
    return {names[group]: int(counts[group]) for group in np.flatnonzero(far > _MOST_ROWS * counts)}
