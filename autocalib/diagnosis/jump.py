"""A joint that slipped, or a sensor or target that moved on its mount, during the run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from autocalib.config import Config
from autocalib.config.joints import JointSettings
from autocalib.diagnosis import omissions
from autocalib.diagnosis.evidence import Evidence
from autocalib.diagnosis.outliers import bad_postures
from autocalib.estimation.linear import Linear, evaluate_all, inverse_root, rows_by_group, stack
from autocalib.estimation.noise import NoiseModel
from autocalib.estimation.solver import Solution
from autocalib.finding import Finding
from autocalib.geometry import Array
from autocalib.model.parameters import POSE_VALUES, Values
from autocalib.model.rig import Rig, build_rig
from autocalib.pipeline.binding import build_problem
from autocalib.recording.model import Recording

_SIGNIFICANT = 60.0  # F statistic; high, since every joint is tried at every posture
_EXPLAINED = 0.6  # share of the error between postures


def check(evidence: Evidence) -> Iterator[Finding]:
    # A missing term's error can look like a jump, and is the likelier of the two.
    if not any(finding.severity == "warn" for finding in omissions.check(evidence)):
        yield from filter(None, [_sudden_change(evidence.solution, evidence.recording)])


def _sudden_change(solution: Solution, recording: Recording) -> Finding | None:
    """Return a finding if one jump of a joint or mount explains most of the error between postures."""
    fit, rig = solution.fit, solution.problem.rig
    is_suspicious = any(noise.redundancy > 1.5 for noise in fit.noises) or bad_postures(solution)
    has_single_rows = solution.problem.trajectories.at_rest
    if solution.problem.posture_count < 8 or not (is_suspicious or has_single_rows):
        return None
    wide = build_rig(_all_estimated(rig), rig.robot)
    problem = build_problem(wide, recording, torque_sources=solution.problem.trajectories.torque_sources)
    by_name = dict(zip(rig.parameters.names, fit.values.shared, strict=True))
    evaluations = evaluate_all(
        problem, Values(wide.parameters.vector(by_name), fit.values.nuisance), derive=True
    )
    scales = [
        np.zeros_like(found.residual)
        if m.is_signal or m.patches is not None
        else _lenient_scales(found.residual, groups, noise)
        for m, found, groups, noise in zip(
            problem.measurements, evaluations, problem.groups, fit.noises, strict=True
        )
    ]
    linear = stack(problem, evaluations, scales, np.arange(len(wide.parameters)))
    fitted = [wide.parameters.index[rig.parameters.names[column]] for column in fit.linear.free]
    basis = linear.jacobian[:, fitted] @ inverse_root(linear.information[np.ix_(fitted, fitted)] + fit.prior)
    residual = linear.residual - basis @ (basis.T @ linear.residual)
    between, means, noise_variance = _between_postures(linear, residual)

    best = (0.0, "", 0, np.zeros(0))
    for name, columns in _candidates(wide):
        gain, group, jump = _best_jump(linear.jacobian[:, columns], residual, basis, linear.groups)
        gain *= 1 - 0.01 * len(columns)  # of two explanations that are as good, the simpler
        best = max(best, (gain, name, group, jump), key=lambda found: found[0])
    gain, name, group, jump = best
    if gain <= _EXPLAINED * between:
        return None
    # A board's postures also err in ways that their means do not show, so the gain can exceed `between`.
    step = linear.jacobian[:, dict(_candidates(wide))[name]] @ jump * (linear.groups >= group)
    left = _between_postures(linear, residual + step - basis @ (basis.T @ step))[0]
    if gain < _SIGNIFICANT * max(left / max(means - len(fitted), means / 2), noise_variance):
        return None
    when = f"just before {problem.group_names[group]}"
    if len(jump) == 1:
        size = f"{1e3 * abs(jump[0]):.1f} {'mm' if rig.robot.joints[name].is_prismatic else 'mrad'}"
        return Finding(
            code="joint_slipped",
            severity="fail",
            problem=f"Joint '{name}' seems to have slipped by {size} {when}.",
            cure="Check its encoder and coupling.",
            subjects=(name,),
        )
    size = f"{1e3 * np.linalg.norm(jump[:3]):.1f} mm" + (
        f" and {1e3 * np.linalg.norm(jump[3:]):.1f} mrad" * (len(jump) > 3)
    )
    return Finding(
        code="mount_moved",
        severity="fail",
        problem=f"'{name}' seems to have moved on its mount by {size} {when}.",
        cure="Fasten it, and record again.",
        subjects=(name,),
    )


def _all_estimated(rig: Rig) -> Config:
    config = rig.config
    joints = dict(rig.joint_settings)
    for name in rig.robot.actuated:
        settings = joints.get(name, JointSettings())
        joints[name] = settings.model_copy(update={"estimate": (*settings.estimate, "offset")})
    sections = {
        section: {
            name: item.model_copy(update={"estimate": (*item.estimate, "pose")})
            for name, item in getattr(config, section).items()
        }
        for section in ("cameras", "trackers", "targets")
    }
    return config.model_copy(update={"joints": joints, **sections})


def _candidates(rig: Rig) -> Iterator[tuple[str, Array]]:
    for name in rig.robot.actuated:
        yield name, rig.parameters.columns(name, ["offset"])
    for name in (*rig.config.cameras, *rig.config.trackers, *rig.config.targets):
        columns = rig.parameters.columns(name, POSE_VALUES)
        yield name, columns[rig.parameters.estimated[columns]]


def _lenient_scales(residual: Array, groups: Array, noise: NoiseModel) -> Array:
    """Return weights that set aside stray rows, but not whole postures: those are the evidence here."""
    whitened = residual / noise.sigma
    group_of = np.unique(groups, return_inverse=True)[1]
    centres = np.array([np.median(whitened[rows], axis=0) for rows in rows_by_group(group_of)])
    sizes = np.maximum(np.linalg.norm(centres, axis=1), 1.0)
    strays = (whitened - centres[group_of]) / (1 + 0.3 * sizes[group_of, None])
    weights = replace(noise, sigma=np.ones_like(noise.sigma), robust=True).weights(strays)
    scales: Array = (np.sqrt(weights) * np.minimum(1, np.quantile(sizes, 0.85) / sizes)[group_of])[
        :, None
    ] / noise.sigma
    return scales


def _between_postures(linear: Linear, residual: Array) -> tuple[float, int, float]:
    """Return the sum of squares in the postures' mean residuals, their number, and the variance within."""
    between, means = 0.0, 0
    for rows, scales, groups in zip(
        *map(linear.split, (residual, linear.scales, linear.groups)), strict=True
    ):
        for axis, scale in zip(rows.T, scales.T, strict=True):
            weights = np.bincount(groups[:, 0], scale**2)
            between += float(
                np.sum(np.bincount(groups[:, 0], axis * scale)[weights > 0] ** 2 / weights[weights > 0])
            )
            means += int(np.count_nonzero(weights))
    within = (residual @ residual - between) / max(np.count_nonzero(linear.scales) - means, 1)
    return between, max(means, 1), float(within)


def _best_jump(Z: Array, residual: Array, basis: Array, groups: Array) -> tuple[float, int, Array]:
    """Return the most that a step in columns Z (R, k) lowers the cost, its first group, and its size."""
    affected = np.unique(groups[np.abs(Z).max(axis=1) > 1e-9])
    best = (0.0, 0, np.zeros(Z.shape[1]))
    pull, own, shared = (
        np.zeros(Z.shape[1]),
        np.zeros((Z.shape[1],) * 2),
        np.zeros((Z.shape[1], basis.shape[1])),
    )
    rows_of = rows_by_group(groups)
    for count, group in enumerate(affected[:1:-1], 1):
        rows = rows_of[group]
        pull, own, shared = (
            pull + Z[rows].T @ residual[rows],
            own + Z[rows].T @ Z[rows],
            shared + Z[rows].T @ basis[rows],
        )
        jump = np.linalg.solve(
            own - shared @ shared.T + 1e-6 * np.diag(np.diag(own)) + np.eye(len(own)), pull
        )
        if count >= 2 and pull @ jump > best[0]:
            best = (float(pull @ jump), int(group), -jump)
    return best
