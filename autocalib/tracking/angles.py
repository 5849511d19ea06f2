"""The positions of joints without encoders, once the chain is calibrated."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from autocalib.errors import InputError
from autocalib.estimation.first_guess import first_guess
from autocalib.estimation.optimiser import Fit
from autocalib.estimation.problem import Problem
from autocalib.estimation.validation import fit_samples_only
from autocalib.geometry import Array
from autocalib.model.parameters import Values
from autocalib.model.rig import Rig
from autocalib.pipeline.binding import build_problem
from autocalib.recording.model import Recording

_VAGUEST = 0.03  # rad or m of σ


@dataclass(frozen=True, eq=False)
class Angles:
    """Positions (S,) for the calibrated URDF, at times `t` (S,) or indices of samples, in rad or m.

    They are NaN where the images do not fix them, or where no position explains the images.
    """

    t: Array
    positions: Mapping[str, Array]


def unread_joints(rig: Rig) -> list[str]:
    """Return the joints without encoders, of which there must be one."""
    if not rig.angle_columns:
        cure = "Calibrate with 'estimate: [angle]' for the joints that have no encoders."
        raise InputError(rig.config.path, "no joint is without an encoder", cure)
    return list(rig.angle_columns)


def find_angles(rig: Rig, shared: Array, recording: Recording) -> Angles:
    """Fit each sample's angles to a calibration (P,), which stays as it is."""
    unread_joints(rig)
    problem = build_problem(rig, recording)
    start = first_guess(problem, Values(shared, problem.initial_values().nuisance), keep=range(len(shared)))
    fit = fit_samples_only(problem, start)
    sigmas = _sigmas(problem, fit)
    trajectories, positions = problem.trajectories, {}
    for name, column in rig.angle_columns.items():
        reading = trajectories.values_at([trajectories.readings[name]], problem.sample_times)[:, 0]
        found = reading + fit.values.nuisance[:, column]
        positions[name] = np.where(sigmas[:, column] < _VAGUEST, found, np.nan)
    return Angles(problem.epoch + problem.sample_times, positions)


def _sigmas(problem: Problem, fit: Fit) -> Array:
    """Return the σ (S, L) of the nuisance parameters; infinite where most of a view has large residuals."""
    count, size = fit.values.nuisance.shape
    information, is_misfit = np.tile(np.eye(size), (count, 1, 1)), np.zeros(count, bool)
    for m, found, noise in zip(problem.measurements, fit.evaluations, fit.noises, strict=True):
        if not len(m.nuisance_columns):
            continue
        samples = m.samples[m.instant_of]
        J = np.zeros((*found.residual.shape, size))
        J[:, :, m.nuisance_columns] = found.jacobian[:, :, len(m.columns) :] / noise.sigma[:, None]
        weights = noise.weights(found.residual)[:, None, None]
        np.add.at(information, samples, weights * J.transpose(0, 2, 1) @ J)
        for quantity, axes in m.axes():
            is_far = np.linalg.norm(found.residual[:, axes], axis=1) > quantity.tolerance
            is_misfit |= np.bincount(samples, is_far - 0.5, count) > 0
    sigmas = np.sqrt(np.diagonal(np.linalg.inv(information), axis1=1, axis2=2))
    return np.where(is_misfit[:, None], np.inf, sigmas)
