"""Values that the recording says too little about."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.diagnosis.advice import Advice, advice_for
from autocalib.diagnosis.evidence import Evidence
from autocalib.estimation.observability import Estimate
from autocalib.finding import Finding, Severity, listed
from autocalib.model.parameters import Parameter
from autocalib.robot.joint_errors import LOAD_TERMS

_VAGUE, _USELESS = 0.005, 0.025  # m of σ at the end effector


def check(evidence: Evidence) -> Iterator[Finding]:
    yield from _vague_values(evidence)
    yield from _references(evidence)
    yield from _end_effector(evidence)
    yield from _lens_edges(evidence)


def _vague_values(evidence: Evidence) -> Iterator[Finding]:
    solution, estimates = evidence.solution, evidence.assessment.estimates
    alike: dict[tuple[Severity, str, Advice], list[str]] = {}
    for column in solution.uncertainty.free:
        p = evidence.rig.parameters.items[column]
        estimate = estimates[p.name]
        if estimate.status != "estimated" and not p.optional:
            advice = advice_for(solution, column)
            alike.setdefault((_severity(evidence, p, estimate, advice), estimate.status, advice), []).append(
                p.name
            )
    for (severity, status, advice), names in alike.items():
        others = [other for name in names for other in estimates[name].confounded_with if other not in names]
        apart = f", and cannot be told from {listed(list(dict.fromkeys(others)))}" if others else ""
        yield Finding(
            code=f"value_{status}",
            severity=severity,
            problem=f"{listed(names)} {'is' if len(names) == 1 else 'are'} {status}{apart}.",
            cure=advice.hint,
            subjects=tuple(names),
        )


def _severity(evidence: Evidence, p: Parameter, estimate: Estimate, advice: Advice) -> Severity:
    if estimate.status == "undetermined" and p.term == "focal_length":
        return "fail"
    if p.term == "distortion" or (estimate.status == "weak" and estimate.sigma < p.tolerance):
        return "note"
    # A vague joint term does harm only through the accuracy at the end effector, which has its own finding.
    has_loads = any(effort.any() for effort in evidence.problem.trajectories.efforts.values())
    is_unloaded = p.term in LOAD_TERMS and not has_loads
    return "note" if p.of_joint and not is_unloaded and advice.cause != "still_joints" else "warn"


def _references(evidence: Evidence) -> Iterator[Finding]:
    held = (evidence.rig.parameters.items[column] for column in evidence.solution.held)
    for owner in dict.fromkeys(p.owner for p in held if not p.of_joint):
        yield Finding(
            code="gauge_reference",
            severity="note",
            problem=f"Nothing ties the whole pose of '{owner}' to the robot.",
            cure="Its first guess is the reference.",
            subjects=(owner,),
        )


def _end_effector(evidence: Evidence) -> Iterator[Finding]:
    worst = max(evidence.assessment.hands, key=lambda accuracy: accuracy.sigma, default=None)
    if worst and worst.sigma > _VAGUE:
        yield Finding(
            code="end_effector_uncertain",
            severity="fail" if worst.sigma > _USELESS else "warn",
            problem=f"'{worst.sensor}' places '{worst.target}' only to {1e3 * worst.sigma:.1f} mm "
            "over the workspace.",
            cure="Add postures that differ more; `autocalib plan` finds them.",
            subjects=(worst.sensor, worst.target),
            figures={"sigma": worst.sigma},
        )


def _lens_edges(evidence: Evidence) -> Iterator[Finding]:
    for camera, sigma in evidence.assessment.projection_sigma.items():
        if np.isnan(sigma).any():
            yield Finding(
                code="lens_edge",
                severity="warn",
                problem=f"The lens model of '{camera}' breaks down near the image's edge.",
                cure="Bring the target there.",
                subjects=(camera,),
            )
