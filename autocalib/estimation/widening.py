"""Widening a problem by what its config leaves out: further joint terms, lenses and boards taken as known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from autocalib.config.joints import JointSettings
from autocalib.estimation.problem import Problem
from autocalib.geometry import Array
from autocalib.measurements.measurement import Evaluation, Measurement, Observation
from autocalib.measurements.pixels import Pixels
from autocalib.model.board_shape import shape_parameters
from autocalib.model.parameters import POSE_TERMS, Parameters, Values
from autocalib.model.priors import joint_parameters
from autocalib.model.rig import Rig, with_parameters
from autocalib.robot.joint_errors import LOAD_TERMS

# Priors of a sheet on cardboard; bend in 1/m.
_PRINTED = {"scale": 0.005, "shear": 0.002, "stretch": 0.002, "bend": 0.1}
_PRESUMED = 0.2  # of the priors for a depth scale and offset that are estimated: 1 % and 10 mm
_KNOWN_LENS = 0.04  # of the priors for a lens that is not known: 2 % of the focal length


def wide_rig(problem: Problem, *, with_joints: bool = True) -> Rig:
    """Return the problem's rig with all terms of the lenses, boards and joints that were measured."""
    rig = problem.rig
    inputs = {name for m in problem.measurements if m.sees_joint_terms for name in m.chain.inputs}
    items = {p.name: p for p in rig.parameters.items}
    for name in (name for name in rig.robot.joints if with_joints and name in inputs):
        settings = rig.joint_settings.get(name, JointSettings()).model_copy(update={"estimate": ("auto",)})
        for p in joint_parameters(rig.config, rig.robot.joints[name], settings):
            is_lacking = p.name not in items or not items[p.name].estimated
            # An angle that is unknown in each sample already takes in all errors of that angle.
            if is_lacking and (name not in rig.angle_columns or p.term in POSE_TERMS):
                items[p.name] = replace(p, optional=True)
    for camera in {m.stream.sensor for m in problem.measurements} & rig.lenses.keys():
        for p in (items[f"{camera}.{label}"] for label in rig.lenses[camera].family.terms):
            if not p.estimated:
                prior = _KNOWN_LENS * p.prior if p.loose else p.prior
                items[p.name] = replace(p, prior=prior, estimated=True, optional=True, loose=False)
    for board in _measured_boards(problem):
        for p in (items[f"{board}.scale"], *shape_parameters(board, _PRINTED)):
            if p.name not in items or not items[p.name].estimated:
                items[p.name] = replace(p, prior=_PRINTED[p.term], estimated=True, optional=True, loose=False)
    for p in (rig.parameters.items[column] for m in problem.measurements for column in m.presumed_columns):
        if not p.estimated:
            items[p.name] = replace(p, prior=_PRESUMED * p.prior, estimated=True)
    is_same = list(items.values()) == list(rig.parameters.items)
    return rig if is_same else with_parameters(rig, Parameters(list(items.values())))


def _measured_boards(problem: Problem) -> list[str]:
    """Return the boards that a robot's own motion measures. A free one is the measure of all else."""
    views = [m for m in problem.measurements if isinstance(m, Pixels) and m.patches is None]
    moved = [m.stream.target for m in views if m.chain.inputs and not len(m.nuisance_columns)]
    return [name for name in dict.fromkeys(moved) if not problem.rig.config.targets[name].is_point]


def padded(values: Array, rig: Rig) -> Array:
    """Return a narrower rig's values as those (P,) of a wide one."""
    return np.concatenate([values, rig.parameters.initial[len(values) :]])


def widened(problem: Problem, rig: Rig) -> Problem:
    """Return a problem on a wider rig."""
    if rig is problem.rig:
        return problem
    trajectories = problem.trajectories.with_loads(rig)
    measurements = tuple(
        m.on(m.chain_for(rig, trajectories, m.stream)) if m.sees_joint_terms else m
        for m in problem.measurements
    )
    return replace(problem, rig=rig, trajectories=trajectories, measurements=measurements)


def widened_at(
    problem: Problem, rig: Rig, values: Values, evaluations: Sequence[Evaluation]
) -> tuple[Problem, list[Evaluation]]:
    """Return a problem on a wider rig that holds only at `values`, and its `evaluations` there.

    For long recordings this is far quicker than `widened`.
    """
    if rig is problem.rig:
        return problem, list(evaluations)
    at = replace(values, shared=padded(values.shared, rig))
    pairs = [_widened(m, found, rig, at) for m, found in zip(problem.measurements, evaluations, strict=True)]
    return replace(problem, rig=rig, measurements=tuple(m for m, _ in pairs)), [found for _, found in pairs]


def _widened(m: Measurement, found: Evaluation, rig: Rig, values: Values) -> tuple[Measurement, Evaluation]:
    if not m.sees_joint_terms:
        return m, found
    trajectories = m.chain.trajectories
    if isinstance(m, Observation):
        # Knots at the instants alone make the features cheap. Their rates are poor, so time's column stays.
        trajectories = trajectories.at(m.instants + values.shared[m.time_column])
    loaded = {p.owner for p in rig.parameters.items if p.of_joint and p.term in LOAD_TERMS}
    if loaded.intersection(m.chain.inputs) - trajectories.efforts.keys():
        trajectories = trajectories.with_loads(rig)
    wide = m.on(m.chain_for(rig, trajectories, m.stream))
    if np.array_equal(wide.columns, m.columns):
        return m, found
    jacobian = wide.evaluate(values, derive=True).jacobian
    own = m.columns[: len(m.columns) - len(m.chain.columns)]
    jacobian[:, :, np.flatnonzero(np.isin(wide.columns, own))] = found.jacobian[:, :, : len(own)]
    return wide, replace(found, jacobian=jacobian)
