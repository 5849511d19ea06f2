"""A ball's flight: dv/dt = g − α |v| v + a, where a is a constant extra acceleration, such as spin gives.

A state is position, velocity and a (9,), in a world with z up.
"""

from __future__ import annotations

import math

import numpy as np

from autocalib.geometry import GRAVITY, Array
from autocalib.tracking.balls.settings import Settings
from autocalib.tracking.balls.unscented import Gaussians, transposed, unscented_transform

STATE_SIZE = 9
_G = np.array([0.0, 0.0, -GRAVITY])
_LONGEST_STEP = 0.1  # s
_LEAST_SPIN = 1e-3  # m/s², which keeps the covariance regular

# Most balls hardly spin: the σ of a, as shares of `Settings.spin`, and how probable each is.
_SPIN_SCALES = np.array([0.015, 0.2, 1.0])
_SPIN_CHANCES = np.array([0.8, 0.1, 0.1])


def fly(states: Array, duration: float, drag: float) -> Array:
    """Return states (..., 9) after `duration` s, which may be negative, by Runge-Kutta's fourth order."""
    position, velocity, extra = states[..., :3], states[..., 3:6], states[..., 6:]
    pull = _G + extra

    def acceleration(v: Array) -> Array:
        slowed: Array = pull - drag * np.sqrt(np.einsum("...i,...i->...", v, v))[..., None] * v
        return slowed

    steps = max(math.ceil(abs(duration) / _LONGEST_STEP), 1)
    h = duration / steps
    for _ in range(steps):
        k1 = acceleration(velocity)
        k2 = acceleration(velocity + h / 2 * k1)
        k3 = acceleration(velocity + h / 2 * k2)
        k4 = acceleration(velocity + h * k3)
        position = position + h * velocity + h * h / 6 * (k1 + k2 + k3)
        velocity = velocity + h / 6 * (k1 + 2 * (k2 + k3) + k4)
    return np.concatenate([position, velocity, extra], axis=-1)


def path_ahead(state: Array, duration: float, drag: float, steps: int = 16) -> Array:
    """Return a ball's positions (steps + 1, 3) from now until `duration` s later."""
    states = [state]
    for _ in range(steps):
        states.append(fly(states[-1], duration / steps, drag))
    return np.array(states)[:, :3]


def process_covariance(duration: float, noise: float) -> Array:
    """Return what white acceleration adds to a state's covariance (9, 9) in `duration` s."""
    t = abs(duration)
    by_axis = np.array([[t**3 / 3, duration * t / 2, 0], [duration * t / 2, t, 0], [0, 0, 0]])
    return np.kron(noise**2 * by_axis, np.eye(3))


def predict(states: Gaussians, duration: float, settings: Settings) -> Gaussians:
    """Return the states after `duration` s."""
    if not duration or not len(states):
        return states
    flown, _ = unscented_transform(states, lambda points: fly(points, duration, settings.drag))
    return Gaussians(flown.mean, flown.covariance + process_covariance(duration, settings.process_noise))


def spin_variance(settings: Settings) -> float:
    """Return the variance of a with which a track starts."""
    return max(settings.spin, _LEAST_SPIN) ** 2


def with_likely_spin(state: Gaussians, settings: Settings) -> Gaussians:
    """Return one state's posterior under the mixture prior on a, given that under the widest component.

    A narrower prior N(0, s²) is the widest one, N(0, σ²), times a measurement a = 0 of variance
    r = 1 / (1/s² − 1/σ²). Its Bayes factor is N(0; â, P + r) / N(0; 0, σ² + r). So one filter serves all.
    """
    mean, P = state.mean[0], state.covariance[0]
    widest = spin_variance(settings)
    variances = widest / (1 / _SPIN_SCALES[:-1] ** 2 - 1)
    innovation = P[6:, 6:] + variances[:, None, None] * np.eye(3)
    precision = np.linalg.inv(innovation)
    gain = P[:, 6:] @ precision
    covariance = P - gain @ P[6:]
    narrower = Gaussians(mean - gain @ mean[6:], (covariance + transposed(covariance)) / 2)
    distances = precision @ mean[6:] @ mean[6:]
    log_factors = -0.5 * (distances + np.linalg.slogdet(innovation)[1] - 3 * np.log(widest + variances))
    return Gaussians.joined([narrower, state]).merged(_SPIN_CHANCES * np.exp(np.append(log_factors, 0.0)))
