"""A joint that slipped, or a sensor or target that moved on its mount, during the run.

Each joint's offset and each mount's pose may take one step, before any posture. The likeliest of all these
steps is tested as `hypotheses` says, allowing for how many were tried.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from autocalib.diagnosis.evidence import Evidence
from autocalib.diagnosis.hypotheses import NullModel, Test, group_sums, is_significant
from autocalib.estimation.accuracy import residual_in_metres
from autocalib.estimation.linear import Linear, rows_by_group, stack
from autocalib.estimation.mixed import MixedModel
from autocalib.estimation.noise import NoiseModel
from autocalib.estimation.postures import ENOUGH
from autocalib.estimation.problem import Problem
from autocalib.estimation.variances import learn
from autocalib.estimation.wide_model import WideModel
from autocalib.estimation.widening import wide_rig, widened_at
from autocalib.finding import Finding
from autocalib.geometry import Array
from autocalib.measurements.measurement import Evaluation
from autocalib.model.parameters import POSE_VALUES, Parameters
from autocalib.model.rig import Rig, with_parameters

_SMALLEST = 1e-3  # m by which a jump must move what is seen
_FEWEST_AFTER = 3  # postures on either side
# In rad and m: of a joint, a point, and a whole pose.
_USUAL_SIZES = {1: [0.03], 3: [0.01] * 3, 6: [0.01] * 3 + [0.02] * 3}
_LEAST_SUPPORT = 9.0


@dataclass(frozen=True, eq=False, kw_only=True)
class _Jump:
    """A step in the values at `columns`, which belong to `name`, just before the posture `group`.

    `evidence` is the log of its Bayes factor, for steps of the usual sizes. It is the best of so many
    `places`.
    """

    name: str
    columns: Array
    group: int
    test: Test
    evidence: float
    places: int


def check(evidence: Evidence) -> Iterator[Finding]:
    wide = evidence.wide
    if evidence.problem.posture_count < ENOUGH:
        return
    rig = _with_all_mounts(wide_rig(wide.problem))
    problem, evaluations = widened_at(wide.problem, rig, wide.at, wide.evaluations)
    linear = _lenient_rows(problem, evaluations, evidence)
    model, scales = MixedModel(linear), wide.learnt.variances.effects
    # A jump inflates the σ of some joints, which blurs whose it is. So the search caps them.
    usual = scales.typical * np.median(scales.factors) if scales.members else scales.sigma
    white = model.marginal(np.minimum(scales.sigma, 2 * usual)).system
    null = NullModel.of(wide, white[:, [*wide.free, -1]])
    jumps = [jump for name, columns in _candidates(rig) if (jump := _best_jump(null, white, name, columns))]
    best = max(jumps, key=lambda jump: jump.evidence, default=None)
    if best is None or best.evidence < 0:
        return
    best = replace(best, test=_tested(wide, model, best))
    is_sure = is_significant(best.test.p_value, sum(jump.places for jump in jumps))
    if is_sure and best.test.support > _LEAST_SUPPORT:
        shift = _harmful_shift(wide, linear, best)
        if shift > _SMALLEST:
            yield _finding(problem, best, shift)


def _tested(wide: WideModel, model: MixedModel, jump: _Jump) -> Test:
    """Test a jump with the variances that the robot has apart from it."""
    linear, is_after = model.linear, model.linear.groups >= jump.group
    mended = linear.system[:, [*wide.free, -1]]
    mended[:, -1] += linear.jacobian[:, jump.columns] @ jump.test.size * is_after
    without_jump = MixedModel(replace(linear, free=wide.free, system=mended))
    variances = learn(without_jump, wide.learnt.variances, wide.departure).variances
    # No effect is set free here: a jump late in the run would hide in them.
    white = model.marginal(variances.effects.sigma).system
    null = NullModel.of(wide, white[:, [*wide.free, -1]], variances.prior(wide.free))
    return null.test(white[:, jump.columns] * is_after[:, None])


def _with_all_mounts(rig: Rig) -> Rig:
    """Return a rig in which every sensor and target that is not an IMU can move."""
    config, items = rig.config, list(rig.parameters.items)
    for name in (*config.cameras, *config.trackers, *config.targets):
        is_point = name in config.targets and config.targets[name].is_point
        for column in rig.mounts[name].correction.places[: 3 if is_point else 6]:
            items[column] = replace(items[column], estimated=True)
    return rig if items == list(rig.parameters.items) else with_parameters(rig, Parameters(items))


def _candidates(rig: Rig) -> Iterator[tuple[str, Array]]:
    for name in rig.robot.actuated:
        if f"{name}.offset" in rig.parameters.index:
            yield name, rig.parameters.columns(name, ["offset"])
    for name in (*rig.config.cameras, *rig.config.trackers, *rig.config.targets):
        columns = rig.parameters.columns(name, POSE_VALUES)
        yield name, columns[rig.parameters.estimated[columns]]


def _lenient_rows(problem: Problem, evaluations: list[Evaluation], evidence: Evidence) -> Linear:
    scales = [
        np.zeros_like(found.residual)
        if m.is_signal or m.patches is not None
        else _lenient_scales(found.residual, groups, noise)
        for m, found, groups, noise in zip(
            problem.measurements, evaluations, problem.groups, evidence.wide.noises, strict=True
        )
    ]
    every_value = np.arange(len(problem.rig.parameters))
    return stack(problem, evaluations, scales, every_value, evidence.wide.at.effects)


def _lenient_scales(residual: Array, groups: Array, noise: NoiseModel) -> Array:
    """Return weights that set aside stray rows, but not whole postures: those are the evidence here."""
    whitened = residual / noise.sigma
    group_of = np.unique(groups, return_inverse=True)[1]
    centres = np.array([np.median(whitened[rows], axis=0) for rows in rows_by_group(group_of)])
    sizes = np.maximum(np.linalg.norm(centres, axis=1), 1.0)
    strays = (whitened - centres[group_of]) / (1 + 0.3 * sizes[group_of, None])
    weights = NoiseModel(np.ones_like(noise.sigma)).weights(strays)
    # A few wild postures must not outweigh all the others.
    bounds = np.minimum(1, 3 * np.quantile(sizes, 0.85) / sizes)
    return np.asarray((np.sqrt(weights) * bounds[group_of])[:, None] / noise.sigma)


def _best_jump(null: NullModel, white: Array, name: str, columns: Array) -> _Jump | None:
    """Return the step in some columns of the `white` rows that lowers the cost most."""
    Z = white[:, columns]
    sizes = np.bincount(null.groups, np.sum(Z**2, axis=1))
    affected = np.flatnonzero(sizes > 1e-3)
    if len(affected) < 2 * _FEWEST_AFTER:
        return None
    # Sums over all postures from each one on: Zᵀ r, Zᵀ Z and Zᵀ B.
    rows = np.column_stack([null.residual, Z, null.basis])
    sums = np.stack([group_sums(null.groups, column, rows) for column in Z.T], axis=1)
    starts = affected[_FEWEST_AFTER : len(affected) - _FEWEST_AFTER + 1]
    pull, own, imitated = np.split(np.cumsum(sums[::-1], axis=0)[::-1][starts], [1, 1 + len(columns)], axis=2)
    prior = np.diag(np.array(_USUAL_SIZES[len(columns)]) ** -2.0)
    information = own - imitated @ imitated.transpose(0, 2, 1) + 1e-9 * own * np.eye(len(columns)) + prior
    gains = np.sum(pull * np.linalg.solve(information, pull), axis=(1, 2))
    at = gains.argmax()
    occam = np.linalg.slogdet(information[at])[1] - np.linalg.slogdet(prior)[1]
    test = null.test(Z * (null.groups >= starts[at])[:, None])
    return _Jump(
        name=name,
        columns=columns,
        group=int(starts[at]),
        test=test,
        evidence=float(gains[at] - occam) / 2,
        places=len(starts),
    )


def _harmful_shift(wide: WideModel, linear: Linear, jump: _Jump) -> float:
    """Return how far a jump moves what is seen, in m, in the streams where it outweighs all other error."""
    to_units = 1 / np.maximum(linear.scales, 1e-300)
    shift = linear.jacobian[:, jump.columns] @ jump.test.size
    step = wide.estimate - wide.departure + jump.test.response
    left = linear.residual_without_effects + linear.jacobian[:, wide.free] @ step
    left += shift * (linear.groups >= jump.group)
    shifts = [0.0]
    for m, own, others in zip(
        wide.problem.measurements, linear.split(shift * to_units), linear.split(left * to_units), strict=True
    ):
        metres = None if m.is_signal else residual_in_metres(m, wide.at, own)
        _, axes = next(m.axes())
        if metres is not None and _typical(own[:, axes]) > _typical(others[:, axes]):
            shifts.append(float(np.median(metres)))
    return max(shifts)


def _typical(residual: Array) -> float:
    return float(np.median(np.linalg.norm(residual, axis=1)))


def _finding(problem: Problem, jump: _Jump, shift: float) -> Finding:
    when, size = f"just before {problem.group_names[jump.group]}", jump.test.size
    figures = {"shift": shift, "p_value": jump.test.p_value}
    if len(size) == 1:
        unit = "mm" if problem.rig.robot.joints[jump.name].is_prismatic else "mrad"
        return Finding(
            code="joint_slipped",
            severity="fail",
            problem=f"Joint '{jump.name}' seems to have slipped by {1e3 * abs(size[0]):.1f} {unit} {when}.",
            cure="Check its encoder and coupling.",
            subjects=(jump.name,),
            figures=figures | {"size": float(size[0])},
        )
    amounts = [f"{1e3 * np.linalg.norm(size[:3]):.1f} mm"]
    if len(size) > 3:
        amounts.append(f"{1e3 * np.linalg.norm(size[3:]):.1f} mrad")
    return Finding(
        code="mount_moved",
        severity="fail",
        problem=f"'{jump.name}' seems to have moved on its mount by {' and '.join(amounts)} {when}.",
        cure="Fasten it, and record again.",
        subjects=(jump.name,),
        figures=figures,
    )
