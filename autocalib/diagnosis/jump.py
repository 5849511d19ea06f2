"""A joint that slipped, or a sensor or target that moved on its mount, during the run.

Each joint's offset and each mount's pose may take one step, before any posture. The likeliest of all these
steps is tested as `hypotheses` says, allowing for how many were tried.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from autocalib.diagnosis.evidence import Evidence
from autocalib.diagnosis.hypotheses import NullModel, Test, is_significant
from autocalib.estimation.accuracy import residual_in_metres
from autocalib.estimation.batches import rows_by_group
from autocalib.estimation.linear import Linear, stack
from autocalib.estimation.mixed import MixedModel
from autocalib.estimation.noise import NoiseModel
from autocalib.estimation.postures import ENOUGH
from autocalib.estimation.problem import Problem
from autocalib.estimation.variances import learn
from autocalib.estimation.wide_model import WideModel
from autocalib.estimation.widening import wide_rig, widened_at
from autocalib.finding import Finding
from autocalib.geometry import Array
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
    evidence: float
    places: int

    def in_rows(self, rows: Array, linear: Linear) -> Array:
        """Return the step's columns (R, k), from `rows` that are laid out as those of `linear`."""
        return np.asarray(rows[:, _places(linear, self.columns)] * (linear.groups >= self.group)[:, None])


def check(evidence: Evidence) -> Iterator[Finding]:
    wide = evidence.wide
    views = [i for i, m in enumerate(wide.problem.measurements) if not m.is_signal and m.patches is None]
    if evidence.problem.posture_count < ENOUGH or not views:
        return
    rig = _with_all_that_can_jump(wide.problem)
    candidates = dict(_candidates(rig))
    linear = _lenient_rows(wide, views, rig, np.unique(np.concatenate([wide.free, *candidates.values()])))
    model, scales = MixedModel(linear), wide.learnt.variances.effects
    # A jump inflates the σ of some joints, which blurs whose it is. So the search caps them.
    usual = scales.typical * np.median(scales.factors) if scales.members else scales.sigma
    null = NullModel.of_rows(wide, model.marginal(np.minimum(scales.sigma, 2 * usual)), wide.prior)
    jumps = list(_best_jumps(null, linear, candidates))
    best = max(jumps, key=lambda jump: jump.evidence, default=None)
    if best is None or best.evidence < 0:
        return
    test = _tested(wide, model, best, null.test(best.in_rows(null.jacobian, linear)).size)
    if is_significant(test.p_value, sum(jump.places for jump in jumps)) and test.support > _LEAST_SUPPORT:
        shift = _harmful_shift(wide, views, linear, best, test)
        if shift > _SMALLEST:
            yield _finding(wide.problem, best, test, shift)


def _tested(wide: WideModel, model: MixedModel, jump: _Jump, size: Array) -> Test:
    """Test a jump of about some `size` (k,), with the variances that the robot has apart from it."""
    linear = model.linear
    mended = linear.system.take([*_places(linear, wide.free), -1], axis=1)
    mended[:, -1] += jump.in_rows(linear.jacobian, linear) @ size
    without_jump = MixedModel(replace(linear, free=wide.free, system=mended))
    variances = learn(without_jump, wide.learnt.variances, wide.departure).variances
    # No effect is set free here: a jump late in the run would hide in them.
    null = NullModel.of_rows(wide, model.marginal(variances.effects.sigma), variances.prior(wide.free))
    return null.test(jump.in_rows(null.jacobian, linear))


def _places(linear: Linear, columns: Array) -> Array:
    return np.asarray(np.searchsorted(linear.free, columns))


def _with_all_that_can_jump(problem: Problem) -> Rig:
    """Return a rig with every joint's offset, in which every sensor and target but an IMU can move."""
    rig = problem.rig
    config, items = rig.config, list(rig.parameters.items)
    views = replace(problem, measurements=tuple(m for m in problem.measurements if not m.is_signal))
    items += [p for p in wide_rig(views).parameters.items[len(items) :] if p.term == "offset"]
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


def _lenient_rows(wide: WideModel, views: Sequence[int], rig: Rig, free: Array) -> Linear:
    """Return the rows of the measurements at the places `views`, by the `free` values of a wider `rig`."""
    whole = wide.problem
    part = replace(
        whole,
        measurements=tuple(whole.measurements[i] for i in views),
        groups=tuple(whole.groups[i] for i in views),
    )
    problem, evaluations = widened_at(part, rig, wide.at, [wide.evaluations[i] for i in views])
    scales = [_lenient_scales(wide.evaluations[i].residual, whole.groups[i], wide.noises[i]) for i in views]
    return stack(problem, evaluations, scales, free, wide.at.effects)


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


def _best_jumps(null: NullModel, linear: Linear, candidates: Mapping[str, Array]) -> Iterator[_Jump]:
    """Yield for each name the step in its columns that lowers the cost most."""
    tried = _places(linear, np.concatenate([np.zeros(0, int), *candidates.values()]))

    def products_in(rows: Array) -> Array:
        J = null.jacobian[rows]
        return np.asarray(J[:, tried].T @ np.column_stack([null.residual[rows], J]))

    products = np.array([products_in(rows) for rows in rows_by_group(null.groups)])
    # Sums over all postures from each one on: Zᵀ r and Zᵀ J, which holds Zᵀ Z.
    pulls, imitations = np.split(np.cumsum(products[::-1], axis=0)[::-1], [1], axis=2)
    grams, sizes = imitations[:, :, tried], products[:, np.arange(len(tried)), 1 + tried]
    end = 0
    for name, columns in candidates.items():
        own = slice(end, end + len(columns))
        end = own.stop
        affected = np.flatnonzero(sizes[:, own].sum(axis=1) > 1e-3)
        if len(affected) < 2 * _FEWEST_AFTER:
            continue
        starts = affected[_FEWEST_AFTER : len(affected) - _FEWEST_AFTER + 1]
        pull, gram = pulls[starts, own], grams[starts, own, own]
        imitated = imitations[starts, own] @ null.root
        prior = np.diag(np.array(_USUAL_SIZES[len(columns)]) ** -2.0)
        information = (
            gram - imitated @ imitated.transpose(0, 2, 1) + 1e-9 * gram * np.eye(len(columns)) + prior
        )
        gains = np.sum(pull * np.linalg.solve(information, pull), axis=(1, 2))
        at = gains.argmax()
        occam = np.linalg.slogdet(information[at])[1] - np.linalg.slogdet(prior)[1]
        yield _Jump(
            name=name,
            columns=columns,
            group=int(starts[at]),
            evidence=float(gains[at] - occam) / 2,
            places=len(starts),
        )


def _harmful_shift(wide: WideModel, views: Sequence[int], linear: Linear, jump: _Jump, test: Test) -> float:
    """Return how far a jump moves what is seen, in m, in the streams where it outweighs all other error."""
    to_units = 1 / np.maximum(linear.scales, 1e-300)
    shift = linear.jacobian[:, _places(linear, jump.columns)] @ test.size
    step = test.response.copy()
    step[_places(linear, wide.free)] += wide.estimate - wide.departure
    left = linear.residual_without_effects + linear.jacobian @ step
    left += shift * (linear.groups >= jump.group)
    shifts = [0.0]
    for i, own, others in zip(
        views, linear.split(shift * to_units), linear.split(left * to_units), strict=True
    ):
        m = wide.problem.measurements[i]
        metres = residual_in_metres(m, wide.at, wide.evaluations[i], own)
        _, axes = next(m.axes())
        if metres is not None and _typical(own[:, axes]) > _typical(others[:, axes]):
            shifts.append(float(np.median(metres)))
    return max(shifts)


def _typical(residual: Array) -> float:
    return float(np.median(np.linalg.norm(residual, axis=1)))


def _finding(problem: Problem, jump: _Jump, test: Test, shift: float) -> Finding:
    when, size = f"just before {problem.group_names[jump.group]}", test.size
    figures = {"shift": shift, "p_value": test.p_value}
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
