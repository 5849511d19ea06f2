"""A new result from the old one and the watched views.

The old belief is the prior, opened up along whatever may have moved. The core's fit finds how far that has
gone, however far. One step from there, with the scatter of `rows`, gives all values and their covariance.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timezone

import numpy as np

from autocalib import __version__
from autocalib.diagnosis.limits import limit_findings
from autocalib.diagnosis.verdict import notes_of, reasons_of, verdict_of
from autocalib.estimation.accuracy import EndEffectorAccuracy
from autocalib.estimation.assessment import Assessment, residuals_at
from autocalib.estimation.observability import Estimate
from autocalib.estimation.optimiser import FitOptions, optimise
from autocalib.estimation.validation import rms_by_quantity
from autocalib.finding import Finding, listed
from autocalib.geometry import Array
from autocalib.live.watch.baseline import Baseline
from autocalib.live.watch.changes import Change, Judgement, Prediction
from autocalib.live.watch.rows import Rows, linearise_views, visits_of
from autocalib.live.watch.verdict import Verdict, steps_of
from autocalib.live.watch.views import View
from autocalib.model.chain import Chain
from autocalib.model.trajectories import JointTrajectories, model_efforts
from autocalib.recording.model import Stream
from autocalib.result import Result

_NEARLY_AS_GOOD = 1.15  # times the old result's σ at each target
_FOLDS = 3


class NotYetError(Exception):
    """Why there is no offer."""


@dataclass(frozen=True, eq=False)
class _Update:
    """The values' `mean` (P,) and `covariance` (P, P), and the values `applied` (P,) that follow."""

    mean: Array
    covariance: Array
    applied: Array


def offer(
    baseline: Baseline,
    views: Sequence[View],
    rows: Rows,
    judgement: Judgement,
    verdict: Verdict,
    directions: Array,
) -> Result:
    """Return the updated result, or raise NotYetError. The rows are by the changes `directions` (P, K)."""
    started = time.perf_counter()
    if verdict.contradicted:
        raise NotYetError("Calibrate again.")
    if not all(change.is_sure for change in judgement.changes):
        raise NotYetError("More views are needed for a new result.")
    asked = np.zeros(len(baseline.mean), bool)
    asked[np.flatnonzero(baseline.result.rig.parameters.estimated)] = True
    changes = [_within_config(change, asked) for change in judgement.changes]
    root = np.column_stack([baseline.root, *(change.root for change in changes)])
    has_moved = np.asarray(root[:, baseline.root.shape[1] :].any(axis=1))
    reduction = np.zeros((len(asked), len(asked)))
    reduction[np.ix_(baseline.columns, baseline.columns)] = baseline.belief.reduction
    reduction[has_moved & asked, has_moved & asked] = 1.0  # also for what the fit held as gauge

    def updated(rows: Rows) -> _Update:
        prediction = Prediction.of(baseline, views, rows)
        prediction = prediction.allowing(np.hstack([change.jacobian(rows) for change in changes]))
        response = root @ prediction.whitened(prediction.signal).T
        step = -response @ prediction.whitened(rows.residual.ravel())
        covariance = prediction.dispersion * (root @ root.T - response @ response.T)
        return _Update(baseline.mean + step, covariance, baseline.applied + reduction @ step)

    start, is_stray = max(change.start for change in changes), judgement.is_stray
    guess = baseline.mean + np.sum(list(steps_of(baseline, judgement).values()), axis=0)
    at = _fitted(baseline, views[start:], guess, root, has_moved)
    rows = (rows[:start] + linearise_views(baseline, views[start:], directions, at)).without(is_stray)
    update = updated(rows)
    hands = [_accuracy(baseline, update, hand, has_moved & ~asked) for hand in baseline.result.hands]

    since = np.flatnonzero(~is_stray & (np.arange(len(views)) >= start))
    folds = np.where(np.isin(np.arange(len(views)), since), visits_of(baseline, views) % _FOLDS, -1)
    held_out = {
        fold: updated(rows.without(folds == fold)).applied for fold in np.unique(folds[since]).tolist()
    }
    errors = _errors(baseline, [views[place] for place in since.tolist()], update, held_out, folds[since])
    changed = np.flatnonzero(np.isin(np.arange(len(asked)), baseline.columns) | has_moved)
    belief = replace(
        baseline.belief,
        names=tuple(baseline.rig.parameters.names[column] for column in changed),
        mean=update.mean[changed],
        covariance=update.covariance[np.ix_(changed, changed)],
        reduction=reduction[np.ix_(changed, changed)],
    )
    created = datetime.now(timezone.utc).isoformat(timespec="seconds")
    result = replace(
        baseline.result,
        parameters=_estimates(baseline, update),
        errors=errors,
        hands=tuple(hands),
        terms=(),
        timing={"fit_seconds": time.perf_counter() - started},
        provenance={"autocalib": __version__, "created": created, "postures": len(since)},
        assessment=None,
        belief=belief,
    )
    return _judged(result, verdict)


def _within_config(change: Change, asked: Array) -> Change:
    """Of explanations that fit alike, keep those that the result can hold, if there are any."""
    held = tuple(one for one in change.explanations if not one.suspect.root[~asked].any())
    return replace(change, explanations=held or change.explanations)


def _fitted(baseline: Baseline, views: Sequence[View], guess: Array, root: Array, has_moved: Array) -> Array:
    """Return the values (P,) with those that have moved fitted to the views since."""
    problem = baseline.bind(views)
    start = problem.with_effects(replace(problem.initial_values(), shared=guess))
    prior = np.diag(1 / np.sum(root[has_moved] ** 2, axis=1))
    options = FitOptions(np.flatnonzero(has_moved), pin=prior, tolerance=1.0, max_iterations=8)
    return optimise(problem, start, options).values.shared


def _accuracy(
    baseline: Baseline, update: _Update, hand: EndEffectorAccuracy, lacking: Array
) -> EndEffectorAccuracy:
    """Return a target's accuracy where the calibration saw it. Raise NotYetError if it has got worse."""
    stream = next(
        (stream for stream in baseline.belief.streams if stream[1:] == (hand.sensor, hand.target)), None
    )
    if stream is None:
        return hand
    J = _position_jacobian(baseline, stream)

    def squares(step: Array) -> Array:
        return np.asarray(np.sum((J @ step) ** 2, axis=1))

    before = np.sum((J @ baseline.root) ** 2, axis=(1, 2)) + squares(baseline.applied - baseline.mean)
    now = np.sum(J @ update.covariance * J, axis=(1, 2)) + squares(update.applied - update.mean)
    sigma, wanted = float(np.sqrt(now.mean())), _NEARLY_AS_GOOD * float(np.sqrt(before.mean()))
    if sigma > wanted and lacking.any():
        names = listed([baseline.rig.parameters.names[column] for column in np.flatnonzero(lacking)])
        raise NotYetError(f"The config does not estimate {names}. Add that, and calibrate again.")
    if sigma > wanted:
        raise NotYetError(
            f"More varied views are needed for a new result: so far '{hand.sensor}' would place "
            f"'{hand.target}' to {1e3 * sigma:.2f} mm, not {1e3 * wanted:.2f}."
        )
    return replace(
        hand,
        sigma=sigma,
        worst_sigma=float(np.sqrt(now.max())),
        correction=float(np.sqrt(squares(update.applied - baseline.applied).mean())),
        miss=None,
        extrapolated_sigma=None,
    )


def _position_jacobian(baseline: Baseline, stream: Stream) -> Array:
    """Return the Jacobian (N, 3, P) of where a sensor places a target, in the calibration's postures."""
    rig, postures = baseline.rig, baseline.belief.streams[stream].postures
    t, readings = np.arange(float(len(postures))), dict(zip(baseline.belief.joints, postures.T, strict=True))
    loads = {name: np.broadcast_to(load, t.shape) for name, load in model_efforts(rig, readings).items()}
    chain = Chain.between(rig, JointTrajectories(t, True, readings, loads), stream.sensor, stream.target)
    posed = chain.pose(baseline.mean, np.zeros((len(t), rig.nuisance_size)), t, derive=True)
    J = np.zeros((len(t), 3, len(baseline.mean)))
    J[:, :, chain.columns] = posed.derive_points(np.arange(len(t)), np.zeros(3), np.eye(3))[
        :, :, : len(chain.columns)
    ]
    if stream.sensor in rig.lenses:
        lens, seen = rig.lens(stream.sensor, baseline.mean), posed.T_sensor_target[:, :3, 3]
        _, by_point, by_lens = lens.project_with_jacobians(seen)
        by_lens = np.linalg.pinv(by_point) @ by_lens * lens.sees(seen)[:, None, None]
        J[:, :, rig.parameters.columns(stream.sensor, lens.family.terms)] = by_lens
    return J


def _errors(
    baseline: Baseline, views: Sequence[View], update: _Update, held_out: dict[int, Array], folds: Array
) -> dict[str, dict[str, float]]:
    """Return the errors on the views since the change; those of the sensors that are not watched stay."""
    problem = baseline.bind(views)
    stages = {
        "before": residuals_at(problem, baseline.applied),
        "fitted": residuals_at(problem, update.applied),
    }
    stages["held_out"] = [residual.copy() for residual in stages["fitted"]]
    for fold, values in held_out.items():
        for m, kept, found in zip(
            problem.measurements, stages["held_out"], residuals_at(problem, values), strict=True
        ):
            own = folds[m.t.astype(int) // 2] == fold
            kept[own] = found[own]
    old = baseline.result.errors
    return {stage: {**old.get(stage, {}), **rms_by_quantity(problem, own)} for stage, own in stages.items()}


def _estimates(baseline: Baseline, update: _Update) -> dict[str, Estimate]:
    estimates = dict(baseline.result.parameters)
    for name, old in baseline.result.parameters.items():
        column = baseline.rig.parameters.index[name]
        value = float(update.applied[column])
        sigma = float(np.sqrt(max(update.covariance[column, column], 0) + (value - update.mean[column]) ** 2))
        if old.status in ("estimated", "weak"):
            is_vague = sigma > baseline.rig.parameters.items[column].tolerance
            estimates[name] = replace(
                old, value=value, sigma=sigma, status="weak" if is_vague else old.status
            )
        else:
            estimates[name] = replace(old, value=value)
    return estimates


def _judged(result: Result, verdict: Verdict) -> Result:
    """Return a result with its findings: what has moved, the config's limits, and the old result's own."""
    note = Finding(
        code="updated_while_watching",
        severity="note",
        problem=f"This updates an earlier result from what the robot saw at work. {verdict.describe()}",
        cure="Check that nothing is loose.",
        subjects=tuple(one.suspect.name for change in verdict.changes for one in change.explanations),
        figures={"shift": verdict.shift},
    )
    figures = Assessment(
        estimates=result.parameters,
        residuals=(),
        posture_names=(),
        errors=result.errors,
        hands=result.hands,
        repeatability=result.repeatability,
        projection_sigma={},
        terms=(),
    )
    findings = (
        *limit_findings(result.config, figures),
        note,
        *(f for f in result.findings if f.code != note.code),
    )
    reasons = reasons_of(findings, "With the change, it predicts what the robot has seen since.")
    if verdict_of(findings) == "fail":
        raise NotYetError(f"A new result would fail: {reasons[0]}")
    return replace(
        result, verdict=verdict_of(findings), reasons=reasons, notes=notes_of(findings), findings=findings
    )
