"""Gauge freedoms: values that no motion at all could tell from others.

A column of the Jacobian at random postures that lies in the span of the columns before it is dependent for
every motion. This is the numerical way to a robot's base parameters, by QR decomposition.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from autocalib.config.section import FREE
from autocalib.estimation.linear import stack
from autocalib.estimation.problem import Problem, assemble
from autocalib.estimation.widening import padded
from autocalib.geometry import Array
from autocalib.measurements.measurement import Evaluation, Measurement, Observation
from autocalib.model.chain import Chain, Posed
from autocalib.model.parameters import Parameter, Values
from autocalib.model.rig import Rig
from autocalib.model.trajectories import random_postures

Gauge = dict[int, tuple[int, ...]]

_GEOMETRY = ("position", "rotation", "offset")
_DEPENDENT = 1e-7  # share of a column's length that is its own
_PRECISION = 1e5  # of the probes, so that the ridge on per-sample unknowns does not count


class _Probe(Observation):
    """An ideal sensor on a measurement's chain, which sees the target's position and perhaps its rotation.

    If the real one sees less, as of a plane, then so does this one, unless it is `all_seeing`.
    """

    def __init__(self, real: Measurement, chain: Chain, *, all_seeing: bool) -> None:
        super().__init__(
            real.stream, chain, chain.trajectories.t, np.zeros((len(chain.trajectories.t), 0)), np.zeros(0)
        )
        self._real, self._all_seeing = real, all_seeing

    def evaluate(self, values: Values, *, derive: bool = True) -> Evaluation:
        posed = self.pose(values, derive=derive)
        J = None if self._all_seeing else self._real.probe(posed)
        if J is not None:
            return Evaluation(np.zeros(J.shape[:2]), self.ordered(J))
        J = posed.derive_points(self.instant_of, np.zeros(3), np.eye(3))
        if self._real.sees_rotation:
            J = np.concatenate([J, posed.derive_turns(self.instant_of, np.eye(3))], axis=1)
        if len(self._real.unfelt_twists):
            J = _without(J, self._unfelt_moves(posed))
        return Evaluation(np.zeros(J.shape[:2]), self.ordered(J))

    def _unfelt_moves(self, posed: Posed) -> Array:
        """Return the Jacobian by the moves of the whole robot that the sensor cannot feel."""
        twists = self._real.unfelt_twists
        moved = replace(posed, twists=np.broadcast_to(twists, (len(self.t), *twists.shape)))
        by_point = moved.derive_points(self.instant_of, np.zeros(3), np.eye(3))
        return np.concatenate([by_point, moved.derive_turns(self.instant_of, np.eye(3))], axis=1)


def _without(J: Array, nuisance: Array) -> Array:
    """Return what of J (N, D, K) no mix of the columns of `nuisance` (N, D, L) can imitate."""
    basis, flat = np.linalg.qr(nuisance.reshape(-1, nuisance.shape[2]))[0], J.reshape(-1, J.shape[2])
    return np.reshape(flat - basis @ (basis.T @ flat), J.shape)


def find_gauge(problem: Problem, rig: Rig, values: Values, known: Gauge | None = None) -> Gauge:
    """Return the values of the wide `rig` to hold, each with those that it cannot be told from.

    The test is the Jacobian at random postures, so it does not depend on how the robot was moved.
    Sensor and target poses are kept before offsets, and offsets before origins, and all that the config asks
    for before what it leaves out. Where the gauge of what it asks for is `known`, that stays.
    """
    items = rig.parameters.items
    on_paths = {
        column
        for m in problem.measurements
        for step in (*rig.path(m.stream.sensor), *m.chain.target_steps)
        for column in step.columns
    }
    # The pose of something that was never seen is no gauge: it is missing, and must be reported as such.
    candidates = [
        i
        for i, p in enumerate(items)
        if p.estimated and p.term in _GEOMETRY and (p.of_joint or (p.loose and i in on_paths))
    ]
    if not candidates:
        return {}
    ranked = np.array(sorted(candidates, key=lambda i: _rank(problem, items[i])))
    found = _dependent_values(problem, rig, values, ranked, all_seeing=False)
    if not all(m.places_target for m in problem.measurements):
        references = _dependent_values(problem, rig, values, ranked, all_seeing=True)
        found = {
            column: others
            for column, others in found.items()
            if _may_be_held(problem, items[column], references.get(column))
        }
    found |= {m.scale_column: () for m in problem.measurements if m.scale_column is not None}
    if known is None:
        return found
    asked = set(np.flatnonzero(problem.rig.parameters.estimated).tolist())
    return known | {column: others for column, others in found.items() if column not in asked}


def _may_be_held(problem: Problem, parameter: Parameter, imitators: tuple[int, ...] | None) -> bool:
    """Return whether a dependent value is a gauge, given its `imitators` for sensors that see everything.

    What only a plane or a distance fails to show of a pose is missing: to hold it would make the rest of that
    pose look measured. Nor is a plane a reference, since its guess may come from the sensor's.
    """
    users = [m for m in problem.measurements if parameter.owner in m.stream.names]
    if parameter.of_joint or all(m.places_target for m in users):
        return True
    if parameter.owner in problem.rig.config.planes:
        return imitators == () or problem.rig.config.targets[parameter.owner].frame == FREE
    has_no_rotation = all(isinstance(m, Observation) and m.is_touch for m in users)
    return imitators is not None or (has_no_rotation and parameter.term == "rotation")


def _dependent_values(
    problem: Problem, rig: Rig, values: Values, ranked: Array, *, all_seeing: bool
) -> Gauge:
    """Return those of the `ranked` values that earlier ones can imitate."""
    J = _generic_jacobian(problem, rig, padded(values.shared, rig), ranked, all_seeing=all_seeing)
    if rig.angle_columns:  # of a mount's turns, hold the one most nearly about the axis of an unread joint
        sizes, order = np.linalg.norm(J, axis=0), np.arange(len(ranked))
        for mount in rig.mounts.values():
            turns = np.flatnonzero(np.isin(ranked, mount.correction.places[3:]))
            order[turns] = turns[np.argsort(-sizes[turns])]
        J, ranked = J[:, order], ranked[order]
    return {int(ranked[k]): tuple(ranked[others].tolist()) for k, others in _dependent_columns(J).items()}


def _generic_jacobian(
    problem: Problem, rig: Rig, values: Array, columns: Array, *, all_seeing: bool
) -> Array:
    """Return what ideal sensors would see of some values at random postures."""
    rng = np.random.default_rng(0)
    fewest_rows = 2 if all(m.places_target for m in problem.measurements) else 1  # of a posture
    trajectories = random_postures(rig, 20 + len(columns) // fewest_rows, loaded=False)
    probes = [
        _Probe(m, m.probe_chain(rig, trajectories), all_seeing=all_seeing) for m in problem.measurements
    ]
    ideal = assemble(rig, trajectories, list(probes), None)
    # A marker guessed on its joint's axis would hide that joint: move all poses off such special places.
    poses = [i for i in columns if not rig.parameters.items[i].of_joint]
    shared = values.copy()
    shared[poses] += rng.normal(0, 0.05, len(poses))
    at = Values(shared, rng.normal(0, 0.5, (len(trajectories.t), rig.nuisance_size)))
    evaluations = [probe.evaluate(at, derive=True) for probe in probes]
    scales = [np.full(evaluation.residual.shape, _PRECISION) for evaluation in evaluations]
    J: Array = stack(ideal, evaluations, scales, columns).jacobian / _PRECISION / np.sqrt(len(trajectories.t))
    return J


def _rank(problem: Problem, parameter: Parameter) -> tuple[int, int]:
    config = problem.rig.config
    if parameter.of_joint:
        asked = problem.rig.parameters
        is_left_out = parameter.name not in asked.index or not asked.estimated[asked.index[parameter.name]]
        return 2 + parameter.optional + is_left_out, parameter.term != "offset"
    if parameter.owner in config.targets:
        return 1, 0
    # Of sensors that are tied only to each other, the first is the reference.
    return 0, -list(config.mounted).index(parameter.owner)


def _dependent_columns(J: Array) -> dict[int, list[int]]:
    """Return each column that earlier ones can imitate, with the ones that do so."""
    triangle = np.asarray(np.linalg.qr(J, mode="r"))
    basis = np.zeros((len(triangle), J.shape[1]))
    kept: list[int] = []
    dependent = []
    for index, column in enumerate(triangle.T):
        known = basis[:, : len(kept)]
        own = column - known @ (column @ known)
        own -= known @ (own @ known)
        if np.linalg.norm(own) > _DEPENDENT * max(float(np.linalg.norm(column)), 1.0):
            basis[:, len(kept)] = own / np.linalg.norm(own)
            kept.append(index)
        else:
            dependent.append(index)
    in_basis = basis[:, : len(kept)].T @ triangle
    mixes = np.abs(np.linalg.solve(in_basis[:, kept], in_basis[:, dependent]))
    imitators = {}
    for index, shares in zip(dependent, mixes.T, strict=True):
        order = np.argsort(-shares)
        imitators[index] = [kept[k] for k in order[shares[order] > max(1e-6, 0.01 * shares.max(initial=0))]]
    return imitators
