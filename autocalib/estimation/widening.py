"""Widening a problem by what its config leaves out: further joint terms, lenses and boards taken as known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from autocalib.config.joints import JointSettings
from autocalib.estimation.problem import Problem
from autocalib.geometry import Array
from autocalib.measurements.measurement import Evaluation, Measurement, Observation
from autocalib.model.parameters import POSE_TERMS, Parameters, Values
from autocalib.model.priors import joint_parameters
from autocalib.model.rig import Rig, with_parameters
from autocalib.model.trajectories import JointTrajectories, model_efforts

_PRINTED_SCALE = 0.005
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
    for m in problem.measurements:
        # Only a robot's own motion can measure a board. A free one is the measure of all else.
        scale = items.get(f"{m.stream.target}.scale")
        is_board = scale and not rig.config.targets[m.stream.target].is_point and m.patches is None
        is_measured = m.chain.inputs and not len(m.nuisance_columns)
        if (
            scale
            and is_board
            and is_measured
            and not scale.estimated
            and rig.parameters.index[scale.name] in m.columns
        ):
            items[scale.name] = replace(scale, prior=_PRINTED_SCALE, estimated=True, optional=True)
    is_same = list(items.values()) == list(rig.parameters.items)
    return rig if is_same else with_parameters(rig, Parameters(list(items.values())))


def padded(values: Array, rig: Rig) -> Array:
    """Return a narrower rig's values as those (P,) of a wide one."""
    return np.concatenate([values, rig.parameters.initial[len(values) :]])


def widened(problem: Problem, rig: Rig) -> Problem:
    """Return a problem on a wider rig."""
    if rig is problem.rig:
        return problem
    trajectories = _with_loads(problem.trajectories, rig)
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
    if any(name in rig.robot.joints and name not in trajectories.efforts for name in m.chain.inputs):
        trajectories = _with_loads(trajectories, rig)
    chain = m.chain_for(rig, trajectories, m.stream)
    if np.array_equal(chain.columns, m.chain.columns):
        return m, found
    wide = m.on(chain)
    jacobian = wide.evaluate(values, derive=True).jacobian
    own = len(m.columns) - len(m.chain.columns)
    jacobian[:, :, :own] = found.jacobian[:, :, :own]
    return wide, Evaluation(found.residual, jacobian)


def _with_loads(trajectories: JointTrajectories, rig: Rig) -> JointTrajectories:
    """Return trajectories in which the URDF's masses load the joints that had no load."""
    modelled = model_efforts(rig, trajectories.readings)
    loads = {name: np.broadcast_to(load, trajectories.t.shape) for name, load in modelled.items()}
    return replace(trajectories, efforts={**loads, **trajectories.efforts})
