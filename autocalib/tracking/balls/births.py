"""The prior over throws: a Gaussian of position and velocity, fitted to simulated throws at the robot.

It is held in a frame at the robot, with z up and x towards the ball, so throws may come from any side.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from autocalib.geometry import GRAVITY, Array
from autocalib.tracking.balls.flight import STATE_SIZE, fly, spin_variance
from autocalib.tracking.balls.settings import Settings
from autocalib.tracking.balls.unscented import Gaussians, transposed

_THROWS = 400
_FLIGHT_TIMES = (0.5, 0.7, 0.9, 1.1, 1.4)  # s, from 6 m
_AIM = 0.2  # σ of a throw's miss, as a share of the distance
_ANY_SPEED = 6.0  # m/s: σ along each axis, for a ball that may fly anywhere


@lru_cache(maxsize=8)
def throw_prior(distance: float, drag: float) -> tuple[Array, Array]:
    """Return the mean (6,) and covariance (6, 6) of balls in the first half of their flight."""
    rng = np.random.default_rng(0)
    samples = []
    for duration in np.array(_FLIGHT_TIMES) * np.sqrt(distance / 6):
        start = distance * rng.uniform([0.3, 0, -0.25], [1.9, 0, 0.25], (_THROWS, 3))
        goal = rng.normal(0, _AIM * distance, (_THROWS, 3))
        velocity = (goal - start) / duration + [0, 0, GRAVITY * duration / 2]
        states = np.column_stack([start, velocity, np.zeros((_THROWS, 3))])
        # Aimed as in a vacuum, a light ball falls short, as it does for people.
        samples += [fly(states, share * duration, min(drag, 1 / distance))[:, :6] for share in (0, 0.25, 0.5)]
    flying = np.concatenate(samples)
    return flying.mean(axis=0), np.cov(flying.T)


def thrown_at(robot: Array, positions: Gaussians, settings: Settings) -> tuple[Gaussians, Array]:
    """Fuse measured positions with the prior over throws at `robot` (3,).

    Returns states, and the log of the prior's density at each position (N,), in 1/m³.
    """
    mean, covariance = throw_prior(settings.throw_distance, settings.drag)
    away = positions.mean - robot
    bearing = np.arctan2(away[:, 1], away[:, 0])
    R_world_throw = np.zeros((len(away), 6, 6))
    for x in (0, 3):
        R_world_throw[:, x, x] = R_world_throw[:, x + 1, x + 1] = np.cos(bearing)
        R_world_throw[:, x + 1, x], R_world_throw[:, x, x + 1] = np.sin(bearing), -np.sin(bearing)
        R_world_throw[:, x + 2, x + 2] = 1
    # The frame turns with the ball, so the prior says next to nothing about where it is sideways.
    sideways = np.diag([0, (settings.throw_distance / 3) ** 2, 0, 0, 0, 0])
    prior_mean = R_world_throw @ mean + np.append(robot, np.zeros(3))
    P = R_world_throw @ (covariance + sideways) @ transposed(R_world_throw)

    innovation = P[:, :3, :3] + positions.covariance
    precision = np.linalg.inv(innovation)
    residual = positions.mean - prior_mean[:, :3]
    gain = P[:, :, :3] @ precision
    fused = Gaussians(prior_mean + np.einsum("nij,nj->ni", gain, residual), P - gain @ P[:, :3])
    distance = np.einsum("ni,nij,nj->n", residual, precision, residual)
    return _with_spin(fused, settings), -0.5 * (distance + np.linalg.slogdet(2 * np.pi * innovation)[1])


def flying_anywhere(positions: Gaussians, settings: Settings) -> Gaussians:
    """Return states for measured positions, where nothing says which way balls fly."""
    covariance = np.tile(_ANY_SPEED**2 * np.eye(6), (len(positions), 1, 1))
    covariance[:, :3, :3] = positions.covariance
    return _with_spin(Gaussians(np.pad(positions.mean, ((0, 0), (0, 3))), covariance), settings)


def _with_spin(states: Gaussians, settings: Settings) -> Gaussians:
    mean = np.zeros((len(states), STATE_SIZE))
    covariance = np.tile(spin_variance(settings) * np.eye(STATE_SIZE), (len(states), 1, 1))
    mean[:, :6] = states.mean
    covariance[:, :6, :6] = (states.covariance + transposed(states.covariance)) / 2
    return Gaussians(mean, covariance)
