"""All checks. Of findings that are equally grave, an earlier check's come first: causes before symptoms."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from autocalib.diagnosis import (
    approximate_lens,
    board_scale,
    convergence,
    coverage,
    frames,
    held_out_error,
    image_size,
    inputs,
    jump,
    left_out,
    lens_family,
    limits,
    miswiring,
    observability,
    omissions,
    outliers,
    planes,
    plausibility,
    pose_conventions,
    reversed_gravity,
    standout,
    swapped_cameras,
)
from autocalib.diagnosis.evidence import Evidence
from autocalib.finding import SEVERITIES, Finding

CHECKS: dict[str, Callable[[Evidence], Iterable[Finding]]] = {
    "inputs": inputs.check,
    "frames": frames.check,
    "image_size": image_size.check,
    "pose_conventions": pose_conventions.check,
    "lens_family": lens_family.check,
    "swapped_cameras": swapped_cameras.check,
    "reversed_gravity": reversed_gravity.check,
    "miswiring": miswiring.check,
    "jump": jump.check,
    "board_scale": board_scale.check,
    "standout": standout.check,
    "convergence": convergence.check,
    "limits": limits.check,
    "planes": planes.check,
    "omissions": omissions.check,
    "left_out": left_out.check,
    "observability": observability.check,
    "plausibility": plausibility.check,
    "coverage": coverage.check,
    "approximate_lens": approximate_lens.check,
    "outliers": outliers.check,
    "held_out_error": held_out_error.check,
}


def diagnose(evidence: Evidence) -> tuple[Finding, ...]:
    """Run every check, and return the findings with the gravest first."""
    findings = [finding for check in CHECKS.values() for finding in check(evidence)]
    return tuple(sorted(findings, key=lambda finding: SEVERITIES.index(finding.severity)))
