"""Values that the recording says too little about."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.diagnosis.advice import Advice, advice_for, still_joints
from autocalib.diagnosis.evidence import Evidence
from autocalib.estimation.accuracy import EndEffectorAccuracy
from autocalib.estimation.observability import Estimate
from autocalib.finding import Finding, Severity, listed
from autocalib.geometry import Array
from autocalib.lenses import Lens
from autocalib.model.parameters import Parameter
from autocalib.robot.joint_errors import LOAD_TERMS

_VAGUE, _USELESS = 0.005, 0.025  # m of σ at the end effector
_EXTRAPOLATED = 2.0  # times the σ where the robot has been
_WIDEST_SURE_VIEW = 1.2  # focal lengths from the centre, which a fisheye sees at 70°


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
            alike.setdefault((_severity(evidence, p, estimate), estimate.status, advice), []).append(p.name)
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


def _severity(evidence: Evidence, p: Parameter, estimate: Estimate) -> Severity:
    if estimate.status == "undetermined" and p.term == "focal_length":
        return "fail"
    if p.term == "distortion" or (estimate.status == "weak" and estimate.sigma < p.tolerance):
        return "note"
    # A vague joint term does harm only through the accuracy at the end effector, which has its own finding.
    has_loads = any(effort.any() for effort in evidence.problem.trajectories.efforts.values())
    if p.of_joint:
        return "warn" if p.term in LOAD_TERMS and not has_loads else "note"
    # A joint that stays parked lets a pose trade places with joint terms, and no prediction suffers.
    parameters = evidence.rig.parameters
    is_traded = any(parameters.items[parameters.index[name]].of_joint for name in estimate.confounded_with)
    return (
        "note"
        if is_traded and still_joints(evidence.solution, list(evidence.problem.measurements))
        else "warn"
    )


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
    hands = evidence.assessment.hands
    if not hands:
        return
    worst = max(hands, key=lambda accuracy: accuracy.sigma)
    if worst.sigma > np.clip(2 * (worst.repeatability or 0.0), _VAGUE, _USELESS / 2):
        is_useless = worst.sigma > max(_USELESS, worst.correction / 2**0.5)
        yield Finding(
            code="end_effector_uncertain",
            severity="fail" if is_useless else "warn",
            problem=f"'{worst.sensor}' places '{worst.target}' only to {1e3 * worst.sigma:.1f} mm "
            "where the robot has been.",
            cure=_cure_for_sigma(evidence),
            subjects=(worst.sensor, worst.target),
            figures={"sigma": worst.sigma},
        )
    worst = max(hands, key=lambda accuracy: accuracy.extrapolated_sigma or 0.0)
    if (worst.extrapolated_sigma or 0.0) > max(_VAGUE, _EXTRAPOLATED * worst.sigma):
        yield _extrapolation(evidence, worst)


def _cure_for_sigma(evidence: Evidence) -> str:
    calibration = evidence.solution.calibration
    information = evidence.wide.metric.information
    if calibration.bias @ information @ calibration.bias > np.sum(information * evidence.wide.covariance):
        return "Most of that comes from what the config does not estimate."
    return "Add postures that differ more; `autocalib plan` finds them."


def _extrapolation(evidence: Evidence, accuracy: EndEffectorAccuracy) -> Finding:
    names, sigma = (accuracy.sensor, accuracy.target), accuracy.extrapolated_sigma or 0.0
    measurements = [m for m in evidence.problem.measurements if m.stream.names == names]
    still = still_joints(evidence.solution, measurements)
    # With most joints parked, this is no calibration of the robot but of one posture.
    is_one_posture = 2 * len(still) > len(measurements[0].chain.inputs) and sigma > _USELESS
    return Finding(
        code="extrapolation",
        severity="fail" if is_one_posture else "note",
        problem=f"Beyond where the robot has been, '{accuracy.sensor}' places '{accuracy.target}' only to "
        f"{1e3 * sigma:.1f} mm." + (f" {listed(still, 5)} never moved." if still else ""),
        cure="Add postures wherever the robot will work.",
        subjects=names,
        figures={"sigma": sigma},
    )


def _lens_edges(evidence: Evidence) -> Iterator[Finding]:
    for camera, sigma in evidence.assessment.projection_sigma.items():
        lens = evidence.rig.lens(camera, evidence.solution.values.shared)
        if np.isnan(sigma[_is_lit(lens, sigma.shape)]).any():
            yield Finding(
                code="lens_edge",
                severity="warn",
                problem=f"The lens model of '{camera}' breaks down near the image's edge.",
                cure="Bring the target there.",
                subjects=(camera,),
            )


def _is_lit(lens: Lens, grid: tuple[int, ...]) -> Array:
    """Return which cells of an even grid over the image surely get light: a fisheye's corners may not."""
    (fx, _, cx), (_, fy, cy), _ = lens.K
    v, u = np.meshgrid(*map(np.linspace, (0, 0), lens.size[::-1], grid), indexing="ij")
    return np.asarray(np.hypot((u - cx) / fx, (v - cy) / fy) < _WIDEST_SURE_VIEW)
