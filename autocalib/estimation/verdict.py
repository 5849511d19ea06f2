"""Pass, warn or fail, and why."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Literal

import numpy as np

from autocalib.errors import InputError, suggest
from autocalib.estimation.assessment import Assessment, Residuals
from autocalib.estimation.miswiring import miswirings
from autocalib.estimation.observability import Estimate
from autocalib.estimation.omissions import omissions
from autocalib.estimation.postures import ENOUGH
from autocalib.estimation.problem import describe
from autocalib.estimation.solver import Solution
from autocalib.estimation.suspects import bad_postures, sudden_change
from autocalib.recording.model import Recording
from autocalib.robot.joint_errors import LOAD_TERMS

Verdict = Literal["pass", "warn", "fail"]
_Finding = tuple[Verdict, str]

_MANY_OUTLIERS = 0.1
_MOST = 0.5  # of a sensor's error
_OVERFITTED = 4  # held-out error over the noise
_UNLIKELY, _IMPOSSIBLE = 5, 20  # prior σ
_VAGUE_HAND, _USELESS_HAND = 0.005, 0.025  # m


@dataclass(frozen=True)
class Judgement:
    """A verdict with its reasons, the gravest first. `notes` are worth knowing, but count for nothing."""

    verdict: Verdict
    reasons: tuple[str, ...]
    notes: tuple[str, ...]


def judge(solution: Solution, assessment: Assessment, recording: Recording) -> Judgement:
    """Weigh a solution's held-out error, convergence, plausibility, observability and the config's limits."""
    problem = solution.problem
    lacks: list[_Finding] = [
        ("warn" if share > _MOST else "pass", text) for share, text in omissions(solution)
    ]
    # A missing term's error can look like a jump, and is the likelier of the two.
    jump = None if any(level == "warn" for level, _ in lacks) else sudden_change(solution, recording)
    faults = [*problem.faults, *miswirings(solution), *([jump] if jump else [])]
    if not solution.fit.converged:
        faults.append("The fit did not converge. Check the frames and first guesses, or estimate less.")
    findings: list[_Finding] = [("fail", fault) for fault in faults]
    findings += _limits(solution, assessment)
    findings += [] if faults else lacks
    findings += _observability(solution, assessment)
    findings += _plausibility(solution, assessment.estimates)
    findings += _errors(solution, assessment)
    findings += [("warn", warning) for warning in problem.warnings]
    fails, warns, notes = (
        [text for level, text in findings if level == wanted] for wanted in ("fail", "warn", "pass")
    )
    notes += [*problem.history.notes, *recording.notes]
    if not fails and not warns:
        return Judgement(
            "pass",
            ("It predicts postures that the fit did not see, and every value is plausible.",),
            tuple(notes),
        )
    return Judgement("fail" if fails else "warn", (*fails, *warns), tuple(notes))


def _listed(names: list[str]) -> str:
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def _errors(solution: Solution, assessment: Assessment) -> Iterator[_Finding]:
    limit = solution.problem.rig.config.limits.outlier_share
    if "held_out" not in assessment.errors:
        yield "warn", "There are too few postures to hold any out, so nothing checks this result."
    problem = solution.problem
    if problem.postures_cut_up > 1:  # within one, the looking joints' own moves are what varies
        cause = (
            f"Targets were seen in only {problem.postures_cut_up} postures, so parts of each were held out"
        )
        yield "warn", f"{cause}. σ and the held-out error may be too low. Record {ENOUGH} or more."
    has_joints = any(
        name in problem.rig.robot.joints for m in problem.measurements for name in m.chain.inputs
    )
    for rows in assessment.residuals:
        share = float(rows.outliers.mean())
        if share > limit or (share > _MANY_OUTLIERS and rows.outliers.sum() > 2):
            text = f"{share:.0%} of the {describe(rows.stream)} are outliers. Check the detections."
            yield "fail" if share > limit else "warn", text
        yield from _held_out_error(rows, can_enrich=has_joints and not solution.selector.choices)
    if postures := bad_postures(solution):
        yield "warn", f"The fit set aside {_listed(postures)}. Did something touch the robot?"


def _held_out_error(rows: Residuals, *, can_enrich: bool) -> Iterator[_Finding]:
    residual = (rows.fitted if rows.held_out is None else rows.held_out)[~rows.held_out_outliers]
    for quantity, axes in rows.quantities:
        rms = float(np.sqrt(np.sum(residual[:, axes] ** 2) / max(len(residual), 1)))
        missed = f"The {describe(rows.stream)} are missed by {rms:.3g} {quantity.unit} held out"
        is_systematic = can_enrich and rows.redundancy > 3 and rms > 2 * quantity.typical_noise
        if rms > quantity.tolerance or is_systematic:
            cause = ", and the error repeats within each posture" * is_systematic
            cure = "Try 'estimate: auto' for the joints." if can_enrich else "Check the model and the mounts."
            if rows.stream.kind == "imu":
                cure = "Check its frame, and the signs and order of its axes."
            yield "fail" if rms > 10 * quantity.tolerance else "warn", f"{missed}{cause}. {cure}"
        elif rms > max(_OVERFITTED * float(np.linalg.norm(rows.sigma[axes])), quantity.typical_noise):
            yield "warn", f"{missed}, far more than when fitted. Add postures."


def _limits(solution: Solution, assessment: Assessment) -> Iterator[_Finding]:
    config = solution.problem.rig.config
    found = {**assessment.errors.get("held_out", {})}
    if assessment.hands:
        found["hand_sigma"] = max(hand.sigma for hand in assessment.hands)
    for key in ("pixel_rms", "point_rms", "hand_sigma"):
        limit = getattr(config.limits, key)
        if limit is not None and key not in found:
            yield (
                "fail",
                f"The limit on {key} cannot be checked with this recording. Record more, or remove it.",
            )
        elif limit is not None and found[key] > limit:
            yield "fail", f"{key} is {found[key]:.3g}, over its limit of {limit:g}."
    for pattern, (lowest, highest) in config.limits.values.items():
        names = [name for name in assessment.estimates if fnmatchcase(name, pattern)]
        if not names:
            problem = f"limits.values: '{pattern}' matches no value"
            raise InputError(config.path, problem, suggest(pattern, assessment.estimates))
        for name in names:
            value = assessment.estimates[name].value
            if not lowest <= value <= highest:
                yield "fail", f"{name} is {value:.5g}, outside its limits of {lowest:g} to {highest:g}."


def _plausibility(solution: Solution, estimates: Mapping[str, Estimate]) -> Iterator[_Finding]:
    rig = solution.problem.rig
    for p in (rig.parameters.items[column] for column in solution.uncertainty.free):
        estimate = estimates[p.name]
        says = f"{p.name} came out as {estimate.value:.4g} {p.unit}".rstrip()
        departure = abs(estimate.value - p.initial)
        if not p.loose and departure > _UNLIKELY * p.prior:
            level: Verdict = "fail" if departure > _IMPOSSIBLE * p.prior else "warn"
            yield (
                level,
                f"{says}, {departure / p.prior:.0f} times its prior σ. Check the URDF, or widen the prior.",
            )
        elif p.term == "compliance" and not p.optional and estimate.value < -5 * estimate.sigma:
            yield "warn", f"{says}, but a joint cannot rise under load. Check the sign of its effort."
        elif p.term == "time_offset" and departure > rig.config.solver.max_time_offset:
            yield "warn", f"{says}, beyond the range searched. Check the clocks, or give a first guess."
        elif p.term == "focal_length" and estimate.value <= 0:
            yield (
                "fail",
                f"{says}. Check that the image is not mirrored, and that the frame is the optical one.",
            )
        elif p.term == "centre" and not 0 < estimate.value < rig.lenses[p.owner].size[p.label == "cy"]:
            yield "fail", f"{says}, outside the image. Check the camera's size and frame."


def _observability(solution: Solution, assessment: Assessment) -> Iterator[_Finding]:
    problem = solution.problem
    rig = problem.rig
    vague: dict[tuple[Verdict, str, str], list[str]] = {}
    for p in (rig.parameters.items[column] for column in solution.uncertainty.free):
        estimate = assessment.estimates[p.name]
        if estimate.status == "estimated" or p.optional:
            continue
        # A vague joint term does harm only through the accuracy at the hand, which is judged below.
        is_unloaded = p.term in LOAD_TERMS and not any(e.any() for e in problem.history.efforts.values())
        is_minor = p.term == "distortion" or (estimate.status == "weak" and estimate.sigma < p.tolerance)
        is_minor |= p.of_joint and not is_unloaded and "never moved" not in estimate.hint
        level: Verdict = "pass" if is_minor else "warn"
        if estimate.status == "undetermined" and p.term == "focal_length":
            level = "fail"
        vague.setdefault((level, estimate.status, estimate.hint), []).append(p.name)
    for (level, status, hint), names in vague.items():
        others = [o for name in names for o in assessment.estimates[name].confounded_with if o not in names]
        apart = f", and cannot be told from {_listed(list(dict.fromkeys(others)))}" if others else ""
        yield level, f"{_listed(names)} {'is' if len(names) == 1 else 'are'} {status}{apart}. {hint}"
    for owner in dict.fromkeys(
        p.owner for p in (rig.parameters.items[i] for i in solution.held) if not p.of_joint
    ):
        yield (
            "pass",
            f"Nothing ties the whole pose of '{owner}' to the robot: its first guess is the reference.",
        )
    if assessment.hands:
        hand = max(assessment.hands, key=lambda hand: hand.sigma)
        if hand.sigma > _VAGUE_HAND:
            yield (
                "fail" if hand.sigma > _USELESS_HAND else "warn",
                (
                    f"'{hand.sensor}' places '{hand.target}' only to {1e3 * hand.sigma:.1f} mm over the "
                    "workspace. "
                    "Add postures that differ more; `autocalib plan` finds them."
                ),
            )
    for camera, sigma in assessment.projection_sigma.items():
        if np.isnan(sigma).any():
            yield (
                "warn",
                f"The lens model of '{camera}' breaks down near the image's edge. Bring the target there.",
            )
