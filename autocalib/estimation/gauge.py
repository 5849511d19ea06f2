"""Gauge freedoms: values that no motion at all could tell from others."""

from __future__ import annotations

import numpy as np

from autocalib.estimation.linear import stack
from autocalib.estimation.problem import Problem, assemble
from autocalib.geometry import Array
from autocalib.sensors.chain import Chain
from autocalib.sensors.history import random_history
from autocalib.sensors.measurement import Evaluation, Measurement, Sighting
from autocalib.sensors.parameters import Parameter, Values

_GEOMETRY = ("position", "rotation", "offset")
_DEPENDENT = 1e-7  # share of a column's length that is its own
_PRECISION = 1e5  # of the probes, so that the ridge on per-sample unknowns does not count


class _Probe(Sighting):
    """An ideal sensor on a measurement's chain, which sees the target's position and perhaps its rotation."""

    def __init__(self, real: Measurement, chain: Chain) -> None:
        super().__init__(
            real.stream, chain, chain.history.t, np.zeros((len(chain.history.t), 0)), np.zeros(0)
        )
        target = real.rig.config.targets.get(real.stream.target)
        self._sees_rotation = real.stream.kind != "points" and not (target and target.is_point)

    def evaluate(self, values: Values, *, derive: bool = True) -> Evaluation:
        posed = self.pose(values, derive=derive)
        J = posed.derive_points(self.instant_of, np.zeros(3), np.eye(3))
        if self._sees_rotation:
            J = np.concatenate([J, posed.derive_turns(self.instant_of, np.eye(3))], axis=1)
        return Evaluation(np.zeros(J.shape[:2]), self.ordered(J))


def find_gauge(problem: Problem, values: Values) -> dict[int, tuple[int, ...]]:
    """Return the values to hold, each with those that it cannot be told from.

    The test is the Jacobian at random postures, so it does not depend on how the robot was moved.
    Sensor and target poses are kept before offsets, and offsets before origins.
    """
    rig, items = problem.rig, problem.rig.parameters.items
    ranked = sorted(
        (i for i, p in enumerate(items) if p.estimated and p.term in _GEOMETRY and (p.loose or p.of_joint)),
        key=lambda i: _rank(problem, items[i]),
    )
    if not ranked:
        return {}
    history = random_history(rig, 20 + len(ranked) // 2)
    probes: list[Measurement] = [_Probe(m, m.chain_for(rig, history, m.stream)) for m in problem.measurements]
    ideal = assemble(rig, history, probes, None)
    rng = np.random.default_rng(0)
    # A marker guessed on its joint's axis would hide that joint: move all poses off such special places.
    shared = values.shared.copy()
    shared[[i for i in ranked if not items[i].of_joint]] += rng.normal(
        0, 0.05, sum(not items[i].of_joint for i in ranked)
    )
    at = Values(shared, rng.normal(0, 0.5, (len(history.t), rig.local_size)))
    evaluations = [probe.evaluate(at, derive=True) for probe in probes]
    scales = [np.full(evaluation.residual.shape, _PRECISION) for evaluation in evaluations]
    J = stack(ideal, evaluations, scales, np.array(ranked)).jacobian / _PRECISION / np.sqrt(len(history.t))
    if rig.angle_columns:  # of a mount's turns, hold the one most nearly about the axis of an unread joint
        sizes, order = np.linalg.norm(J, axis=0), np.arange(len(ranked))
        for name in rig.mounts:
            turns = np.flatnonzero(np.isin(ranked, rig.mounts[name].correction.places[3:]))
            order[turns] = turns[np.argsort(-sizes[turns])]
        J, ranked = J[:, order], [ranked[column] for column in order]
    silent = {
        name
        for name in rig.mounts
        if not any(rig.mounts[name].correction in _steps(m) for m in problem.measurements)
    }
    return {
        ranked[column]: tuple(ranked[other] for other in others)
        for column, others in _dependent_columns(J).items()
        if items[ranked[column]].of_joint or items[ranked[column]].owner not in silent
    }


def _steps(measurement: Measurement) -> tuple[object, ...]:
    return (*measurement.rig.path(measurement.stream.sensor), *measurement.chain.target_steps)


def _rank(problem: Problem, parameter: Parameter) -> tuple[int, int]:
    config = problem.rig.config
    if parameter.of_joint:
        return (3 if parameter.term == "offset" else 4) + 2 * parameter.optional, 0
    if parameter.owner in config.targets:
        return 1, 0
    return 0, -list(config.mounted).index(
        parameter.owner
    )  # of sensors tied only to each other, the first stays


def _dependent_columns(J: Array) -> dict[int, list[int]]:
    """Return each column that earlier ones can imitate, with the ones that do so."""
    triangle = np.asarray(np.linalg.qr(J, mode="r"))
    basis, kept, dependent = np.zeros((len(triangle), 0)), [], {}
    for index, column in enumerate(triangle.T):
        own = column - basis @ (basis.T @ column)
        own -= basis @ (basis.T @ own)
        if np.linalg.norm(own) > _DEPENDENT * max(float(np.linalg.norm(column)), 1.0):
            basis = np.column_stack([basis, own / np.linalg.norm(own)])
            kept.append(index)
        else:
            shares = np.abs(np.linalg.solve(basis.T @ triangle[:, kept], basis.T @ column))
            dependent[index] = [
                kept[k] for k in np.argsort(-shares) if shares[k] > max(1e-6, 0.01 * shares.max())
            ]
    return dependent
