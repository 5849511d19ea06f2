"""Values that no sound robot has."""

from __future__ import annotations

import math
from collections.abc import Iterator

from autocalib.diagnosis.evidence import Evidence
from autocalib.estimation.observability import Estimate
from autocalib.finding import Finding, Severity
from autocalib.model.board_shape import PAPER_FEED
from autocalib.model.parameters import Parameter
from autocalib.model.rig import Rig

_UNLIKELY, _IMPOSSIBLE = 5, 20  # prior σ


def check(evidence: Evidence) -> Iterator[Finding]:
    rig = evidence.rig
    for column in evidence.solution.calibration.chosen:
        parameter = rig.parameters.items[column]
        if finding := doubt(rig, parameter, evidence.assessment.estimates[parameter.name]):
            yield finding


def is_impossible(p: Parameter, value: float) -> bool:
    """Return whether a value lies further from its first guess than on any sound robot."""
    return not p.loose and abs(value - p.initial) > _IMPOSSIBLE * p.prior


def doubt(rig: Rig, p: Parameter, estimate: Estimate) -> Finding | None:
    """Return what is wrong with one value, if anything."""

    def found(code: str, severity: Severity, why: str, cure: str) -> Finding:
        value = f"{estimate.value:.4g} {p.unit}".rstrip()
        return Finding(
            code=code,
            severity=severity,
            problem=f"{p.name} came out as {value}, {why}.",
            cure=cure,
            subjects=(p.name,),
            figures={"value": estimate.value, "sigma": estimate.sigma},
        )

    departure = abs(estimate.value - p.initial)
    # The terms that `auto` adds stand in for each other, so one alone means little. Only a length shows
    # that the URDF is another robot's.
    limit = _UNLIKELY if not p.optional else _IMPOSSIBLE if p.term == "position" else math.inf
    if not p.loose and departure > limit * p.prior:
        severity: Severity = "fail" if is_impossible(p, estimate.value) and not p.optional else "warn"
        why = f"{departure / p.prior:.0f} times its prior σ"
        return found("value_implausible", severity, why, "Check the URDF, or widen the prior.")
    if p.term == "stretch" and departure > _UNLIKELY * math.hypot(PAPER_FEED, estimate.sigma):
        longer = (1 + departure) / (1 - departure) - 1
        why = f"so its pattern is {longer:.1%} too long one way, as if fitted to the page"
        cure = "Print it at actual size, or state the mean of its spacings across and down."
        return found("board_stretched", "warn", why, cure)
    if p.term == "compliance" and not p.optional and estimate.value < -5 * estimate.sigma:
        why = "but a joint cannot rise under load"
        return found("compliance_negative", "warn", why, "Check the sign of its effort.")
    if p.term == "time_offset" and departure > rig.config.solver.max_time_offset:
        cure = "Check the clocks, or give a first guess."
        return found("time_offset_large", "warn", "beyond the range searched", cure)
    if p.term == "focal_length" and estimate.value <= 0:
        cure = "Check that the image is not mirrored, and that the frame is the optical one."
        return found("focal_length_negative", "fail", "which no lens has", cure)
    if p.term == "centre" and not 0 < estimate.value < rig.lenses[p.owner].size[p.label == "cy"]:
        return found(
            "centre_outside_image", "fail", "outside the image", "Check the camera's size and frame."
        )
    return None
