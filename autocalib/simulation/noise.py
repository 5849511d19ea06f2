"""How fast simulated sensors run, and how noisy they are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autocalib.geometry import Array

# Structural modes in Hz for wx, wy, wz, ax, ay, az: well above any useful signal, below a 100 Hz IMU's limit.
_MODES = np.array([23.0, 19.0, 31.0, 17.0, 29.0, 37.0])
_SHAKE = np.array([0.02, 0.02, 0.02, 0.3, 0.3, 0.3])  # rad/s and m/s², at 1 rad/s
_WAVES, _WAVE_NUMBERS = 6, (1.0, 5.0)  # per rad

# What the live simulator has at a `roughness` of 1: px, rad, and the share of the usual joint terms.
SHIMMER, WANDER, LEFT_OUT = 0.2, 1e-3, 0.25


@dataclass(frozen=True)
class Rates:
    """Messages a second."""

    camera: float = 12.5
    imu: float = 512.0
    joints: float = 1000.0


PRESETS = {"full": Rates(), "quick": Rates(5.0, 200.0, 200.0), "tiny": Rates(5.0, 100.0, 100.0)}
PRESETS |= dict.fromkeys(("nao", "gimbal", "base"), PRESETS["tiny"])
ENCODER_STEPS = {"nao": float(np.radians(0.1))}  # by the URDF's name


class Wander:
    """For each of some joints, a random function of how far it has travelled: a sum of slow waves."""

    def __init__(self, sigmas: Array, rng: np.random.Generator) -> None:
        shape = (len(sigmas), _WAVES)
        self._amplitudes = sigmas * np.sqrt(2 / _WAVES)
        self._wave_numbers, self._phases = (
            rng.uniform(*_WAVE_NUMBERS, shape),
            rng.uniform(0, 2 * np.pi, shape),
        )
        self._travel = np.zeros(len(sigmas))

    def after(self, steps: Array) -> Array:
        """Move on by steps (N, J), and return the errors (N, J) after each."""
        travel = self._travel + np.cumsum(np.abs(steps), axis=0)
        self._travel = travel[-1]
        waves = np.sin(travel[:, :, None] * self._wave_numbers + self._phases)
        return np.asarray(self._amplitudes * waves.sum(axis=2))


@dataclass(frozen=True)
class Noise:
    """The σ of one sample, in SI units."""

    gyro: float = 0.003
    accel: float = 0.02
    vibration: float = 1.0
    """A factor on the shaking that grows with an IMU's rate of turn."""
    jitter: float = 0.0003
    """Of a sensor's stamps. The joints' stamps are exact."""
    joint: float = 2e-6
    joint_step: float = 0.0
    """The encoders' resolution; 0 for none."""
    effort: float = 0.01
    grey: float = 1.5
    """Of a rendered pixel, in grey levels."""
    shimmer: float = 0.0
    """Of where a target is rendered, in px on each axis: what a real lens, print and light add."""
    wander: float = 0.0
    """Of a live joint about its model, in rad. It changes as the joint travels, and never repeats."""

    def on_imu(self, output: Array, t: Array, rng: np.random.Generator) -> Array:
        """Return IMU rows (N, 6) at times `t` (N,) with white noise and vibration."""
        speed = np.linalg.norm(output[:, :3], axis=1, keepdims=True)
        shake = self.vibration * speed * _SHAKE * np.sin(2 * np.pi * _MODES * t[:, None] + _MODES)
        noisy: Array = output + shake + rng.normal(size=output.shape) * np.repeat([self.gyro, self.accel], 3)
        return noisy

    def on_readings(self, readings: Array, rng: np.random.Generator) -> Array:
        """Return joint readings as an encoder gives them."""
        noisy = readings + rng.normal(0, self.joint, readings.shape)
        return np.round(noisy / self.joint_step) * self.joint_step if self.joint_step else noisy

    def on_stamps(self, t: Array, period: float, rng: np.random.Generator) -> Array:
        """Return stamps with jitter, which never changes their order."""
        jittered: Array = t + np.clip(rng.normal(0, self.jitter, t.shape), -0.45 * period, 0.45 * period)
        return jittered
