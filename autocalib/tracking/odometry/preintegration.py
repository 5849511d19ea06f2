"""An IMU's readings between two frames, as one measurement of the frames' states.

    r_p = Rᵢᵀ (pⱼ − pᵢ − vᵢ T − g T² / 2) − Δp,    r_R = log(ΔRᵀ Rᵢᵀ Rⱼ),    r_v = Rᵢᵀ (vⱼ − vᵢ − g T) − Δv

Δp, ΔR and Δv follow the biases to first order. Trapezoids keep the readings on time: holding each for a step
would delay it by half a step. Source: Forster, Carlone, Dellaert and Scaramuzza, "On-Manifold Preintegration
for Real-Time Visual-Inertial Odometry" (2017).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autocalib.estimation.continuous.alignment import running_product
from autocalib.geometry import Array, left_jacobian, rotate, rotation_from_vector, skew, vector_from_rotation
from autocalib.tracking.odometry.states import ATTITUDE, BIASES, INERTIAL, POSITION, VELOCITY, States

_GAP = 0.05  # s; over a longer one the motion is only guessed
_UNSEEN = np.repeat([0.5, 2.0], 3)  # rad/s and m/s², by which that guess may be off
_LEAST_VARIANCE = 1e-14


@dataclass(frozen=True, eq=False, kw_only=True)
class Preintegrated:
    """The motion over `duration`, in the first frame's axes and without gravity, for the biases `bias` (6,).

    `by_bias` (9, 6) and `covariance` (15, 15) go in the order of a state: position, attitude, velocity,
    biases.
    """

    duration: float
    position: Array
    R: Array
    velocity: Array
    bias: Array
    by_bias: Array
    covariance: Array
    information: Array


def preintegrate(t: Array, readings: Array, bias: Array, densities: Array, walks: Array) -> Preintegrated:
    """Integrate readings (N, 6), gyro first, at times t (N,). `densities` and `walks` are (6,)."""
    dt, signal = np.diff(t)[:, None], readings - bias
    turns = rotation_from_vector(np.vstack([np.zeros(3), _middles(signal[:, :3]) * dt]))
    R = running_product(turns)
    velocity = _sums(_middles(rotate(R, signal[:, 3:])) * dt)
    position = _sums(_middles(velocity) * dt)

    # An error in one step's rate turns all that is integrated after it.
    R_middle, left = _middles(R), t[-1] - _middles(t)[:, None]
    later_velocity = velocity[-1] - _middles(velocity)
    later_position = position[-1] - _middles(position) - _middles(velocity) * left
    by_reading = np.zeros((len(dt), 9, 6))
    by_reading[:, POSITION, :3] = -skew(later_position) @ R_middle
    by_reading[:, ATTITUDE, :3] = R[-1].T @ R_middle
    by_reading[:, VELOCITY, :3] = -skew(later_velocity) @ R_middle
    by_reading[:, POSITION, 3:] = R_middle * left[:, :, None]
    by_reading[:, VELOCITY, 3:] = R_middle
    variances = densities**2 * dt + (_UNSEEN * dt) ** 2 * (dt > _GAP)

    covariance = np.diag(np.append(np.zeros(9), walks**2 * dt.sum()) + _LEAST_VARIANCE)
    covariance[:9, :9] += ((by_reading * variances[:, None]) @ by_reading.swapaxes(1, 2)).sum(axis=0)
    covariance[POSITION, POSITION] += np.diag((variances[:, 3:] * dt**2).sum(axis=0) / 12)  # within the steps
    return Preintegrated(
        duration=float(dt.sum()),
        position=position[-1],
        R=R[-1],
        velocity=velocity[-1],
        bias=bias,
        by_bias=-(by_reading * dt[:, :, None]).sum(axis=0),
        covariance=covariance,
        information=np.linalg.inv(covariance),
    )


def predict(last: States, motion: Preintegrated, gravity: Array) -> States:
    """Return the state that follows one whose biases `motion` was integrated with."""
    T, R, vectors = motion.duration, last.R[0], last.vectors.copy()
    vectors[0, POSITION] += vectors[0, VELOCITY] * T + gravity * T**2 / 2 + R @ motion.position
    vectors[0, VELOCITY] += gravity * T + R @ motion.velocity
    return States((R @ motion.R)[None], vectors)


def inertial_residuals(
    states: States, motions: Sequence[Preintegrated], gravity: Array
) -> tuple[Array, Array]:
    """Return the residuals (n, 15) between n + 1 states, and their Jacobians (n, 15, 2, 15) by both ends."""
    first, second = states.vectors[:-1], states.vectors[1:]
    R_first_world = states.R[:-1].swapaxes(1, 2)
    R_first_second = R_first_world @ states.R[1:]
    T = np.array([own.duration for own in motions])[:, None]
    by_bias = np.array([own.by_bias for own in motions])
    change = rotate(by_bias, first[:, BIASES] - [own.bias for own in motions])
    measured_R = np.array([own.R for own in motions]) @ rotation_from_vector(change[:, ATTITUDE])

    residual = (second - first)[:, :INERTIAL]
    shift = rotate(R_first_world, residual[:, POSITION] - first[:, VELOCITY] * T - gravity * T**2 / 2)
    speed = rotate(R_first_world, residual[:, VELOCITY] - gravity * T)
    R_error = measured_R.swapaxes(1, 2) @ R_first_second
    residual[:, POSITION] = shift - [own.position for own in motions] - change[:, POSITION]
    residual[:, ATTITUDE] = vector_from_rotation(R_error)
    residual[:, VELOCITY] = speed - [own.velocity for own in motions] - change[:, VELOCITY]

    J = np.zeros((len(motions), INERTIAL, 2, INERTIAL))
    J_first, J_second = J[:, :, 0], J[:, :, 1]
    by_turn = np.eye(3) + skew(residual[:, ATTITUDE]) / 2  # the inverse right Jacobian, of a small error
    J_first[:, :9, BIASES] = -by_bias
    J_first[:, ATTITUDE, BIASES] = (
        -by_turn @ R_error.swapaxes(1, 2) @ left_jacobian(-change[:, ATTITUDE]) @ by_bias[:, ATTITUDE]
    )
    J_first[:, POSITION, POSITION] = J_first[:, VELOCITY, VELOCITY] = -R_first_world
    J_first[:, POSITION, VELOCITY] = -R_first_world * T[:, :, None]
    J_first[:, POSITION, ATTITUDE], J_first[:, VELOCITY, ATTITUDE] = skew(shift), skew(speed)
    J_first[:, ATTITUDE, ATTITUDE] = -by_turn @ R_first_second.swapaxes(1, 2)
    J_second[:, POSITION, POSITION] = J_second[:, VELOCITY, VELOCITY] = R_first_world
    J_second[:, ATTITUDE, ATTITUDE] = by_turn
    J_first[:, BIASES, BIASES], J_second[:, BIASES, BIASES] = -np.eye(6), np.eye(6)
    return residual, J


def _middles(values: Array) -> Array:
    return np.asarray((values[1:] + values[:-1]) / 2)


def _sums(steps: Array) -> Array:
    return np.vstack([np.zeros(3), steps.cumsum(axis=0)])
