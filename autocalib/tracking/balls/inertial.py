"""An IMU's pose: tilt and biases at rest, integration in motion, in one error-state Kalman filter.

    dR/dt = R [ω − b_ω]×,    dv/dt = R (f − b_f) + g,    dp/dt = v.

At rest, v = 0 and ω = b_ω are measured. A motion starts too gently to be seen at once, so the filter runs a
little behind, where it knows what came next,
and the present pose is integrated from there. No pose depends on a later sample.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from autocalib.geometry import GRAVITY, Array, rotation_from_vector, skew, transform

_BLOCK = 0.02  # s of samples that are integrated as one
_LAG = 10  # blocks
_QUARTERS = 4  # of the window around the filter, whose means agree at rest
_STILL_SIGMAS = 4.0
_LEAST_NOISE = np.repeat([1e-4, 1e-3], 3)  # rad/s/√Hz, m/s²/√Hz: a driver's smoothing hides noise
_TREMOR = np.repeat([1e-3, 1e-2], 3)  # rad/s, m/s² that a standing robot may show
_BIAS_WALK = np.repeat([2e-5, 2e-4], 3)  # per √s
_FIRST_SIGMAS = np.array([0, 0, 0, 0.3, 0.3, 0.3, 0.1, 0.1, 0, 0.05, 0.05, 0.05, 0.02, 0.02, 0.02])
_REST_SPEED = 1e-3  # m/s
_SURELY_AT_REST = 50  # steady blocks in a row, after which the filter's speed is disbelieved
_GATE = 30.0
_G = np.array([0.0, 0.0, -GRAVITY])
_POSITION, _VELOCITY, _TILT, _GYRO_BIAS, _ACCEL_BIAS = (slice(k, k + 3) for k in range(0, 15, 3))
_POSE = np.r_[_POSITION, _TILT]


class _Block(NamedTuple):
    """The mean reading (6,) from `start` to `end`, and the noise density (6,) that its samples show."""

    start: float
    end: float
    reading: Array
    noise: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class _State:
    """`P` (15, 15) covers position, velocity, a rotation in the world, and both biases."""

    R: Array
    position: Array
    velocity: Array
    bias: Array
    P: Array

    def advanced(self, reading: Array, duration: float, noise: Array) -> _State:
        rate, force = reading[:3] - self.bias[:3], reading[3:] - self.bias[3:]
        half_turn = rotation_from_vector(rate * duration / 2)
        R_midway = self.R @ half_turn
        felt = R_midway @ force
        F = np.eye(15)
        F[_VELOCITY, _TILT] = -skew(felt) * duration
        F[_VELOCITY, _ACCEL_BIAS] = F[_TILT, _GYRO_BIAS] = -R_midway * duration
        F[_POSITION, 3:] = F[_VELOCITY, 3:] * duration / 2
        F[_POSITION, _VELOCITY] = np.eye(3) * duration
        densities = np.concatenate([np.zeros(3), noise[3:], noise[:3], _BIAS_WALK])
        return _State(
            R=R_midway @ half_turn,
            position=self.position + duration * self.velocity + duration**2 / 2 * (felt + _G),
            velocity=self.velocity + duration * (felt + _G),
            bias=self.bias,
            P=F @ self.P @ F.T + np.diag(densities**2 * abs(duration)),
        )

    def corrected(self, error: Array, P: Array) -> _State:
        return _State(
            R=rotation_from_vector(error[_TILT]) @ self.R,
            position=self.position + error[_POSITION],
            velocity=self.velocity + error[_VELOCITY],
            bias=self.bias + error[9:],
            P=(P + P.T) / 2,
        )


class InertialPose:
    """Follows an IMU in a world with z up. At first it is at the origin, with an arbitrary heading.

    `first_rotation` is R_world_imu at that time, as far as it is known; `has_rested` says how well.
    """

    def __init__(self) -> None:
        self.has_rested = self.is_still = False
        self.first_rotation = np.eye(3)
        self._state: _State | None = None
        self._samples: list[tuple[float, Array]] = []
        self._done: deque[_Block] = deque(maxlen=_LAG)
        self._ahead: deque[_Block] = deque()
        self._noise = _LEAST_NOISE
        self._steady_blocks = 0
        self._has_moved = False
        self._integrated: list[_State] = []  # after each block of `_ahead`, as far as it has been needed

    def add(self, t: float, reading: Array) -> None:
        """Take in the rates in rad/s and the specific force in m/s² (6,). One out of order is ignored."""
        if self._samples and t <= self._samples[-1][0]:
            return
        self._samples.append((t, reading))
        if t - self._samples[0][0] < 0.95 * _BLOCK:
            return
        block = _block_of(self._samples)
        self._samples = self._samples[-1:]
        self._ahead.append(block)
        if self._state is None:
            self._state = _levelled(block.reading[3:])
            self.first_rotation = self._state.R
            self._noise = np.maximum(block.noise, _LEAST_NOISE)
        if len(self._ahead) > _LAG:
            self._filter_one_block(self._state)

    def pose(self, t: float) -> tuple[Array, Array] | None:
        """Return T_world_imu, and the covariance (6, 6) of its position and its rotation in the world.

        The time must be near the last sample's. Without samples there, the result is None.
        """
        if self._state is None or not self._ahead[0].start - _LAG * _BLOCK <= t <= self._samples[-1][0] + 0.1:
            return None
        state = self._state if self.is_still else self._integrated_to(t, self._state)
        return transform(state.R, state.position), state.P[np.ix_(_POSE, _POSE)]

    def _integrated_to(self, t: float, state: _State) -> _State:
        for index, block in enumerate(self._ahead):
            if t < block.end:
                return state.advanced(block.reading, t - block.start, self._noise)
            if index == len(self._integrated):
                self._integrated.append(state.advanced(block.reading, block.end - block.start, self._noise))
            state = self._integrated[index]
        recent = np.mean([reading for _, reading in self._samples], axis=0)
        return state.advanced(recent, t - self._ahead[-1].end, self._noise)

    def _filter_one_block(self, state: _State) -> None:
        is_steady = self._is_steady([*self._done, *self._ahead])
        self._steady_blocks = self._steady_blocks + 1 if is_steady else 0
        block = self._ahead.popleft()
        self._done.append(block)
        rested = self._rested(state, block) if is_steady else None
        self.is_still = rested is not None
        if rested is None:
            self._state = state.advanced(block.reading, block.end - block.start, self._noise)
            self._integrated = self._integrated[1:]
            self._has_moved = self._has_moved or self.has_rested
        else:
            self._state, self._integrated, self.has_rested = rested, [], True
            if not self._has_moved:
                self.first_rotation = rested.R

    def _is_steady(self, window: list[_Block]) -> bool:
        """Whether the readings are constant, as far as their noise lets one tell."""
        noises = np.array([block.noise for block in window])
        self._noise = np.maximum(np.sqrt(np.mean(noises**2, axis=0)), _LEAST_NOISE)
        readings = np.array([block.reading for block in window])
        quarters = readings[len(window) % _QUARTERS :].reshape(_QUARTERS, -1, 6).mean(axis=1)
        sigma = self._noise / np.sqrt((window[-1].end - window[0].start) / _QUARTERS)
        return bool(np.all(np.abs(quarters - quarters.mean(axis=0)) < _STILL_SIGMAS * sigma + _TREMOR))

    def _rested(self, state: _State, block: _Block) -> _State | None:
        """Return the state after a block at rest; None if the IMU turns or glides steadily instead."""
        duration = block.end - block.start
        # At rest nothing turns: the gyroscope measures its bias, and its noise stays out of the rotation.
        held = np.concatenate([state.bias[:3], block.reading[3:]])
        moved = state.advanced(held, duration, self._noise * np.repeat([0, 1], 3))
        P = moved.P.copy()
        undo = np.eye(15)
        undo[_TILT, _GYRO_BIAS] = state.R * duration
        P = undo @ P @ undo.T
        if self._steady_blocks == _SURELY_AT_REST and not self.is_still:
            P[_VELOCITY, _VELOCITY] += np.outer(moved.velocity, moved.velocity)
            self._steady_blocks = 0

        measured = np.r_[_VELOCITY, _GYRO_BIAS]
        residual = np.concatenate([-moved.velocity, block.reading[:3] - state.bias[:3]])
        variances = np.concatenate([np.full(3, _REST_SPEED**2), self._noise[:3] ** 2 / duration])
        precision = np.linalg.inv(P[np.ix_(measured, measured)] + np.diag(variances))
        if residual @ precision @ residual > _GATE:
            return None
        gain = P[:, measured] @ precision
        rested = moved.corrected(gain @ residual, P - gain @ P[measured])
        if not self._has_moved:  # the origin is where it stands
            rested = replace(rested, position=np.zeros(3))
            rested.P[_POSITION] = rested.P[:, _POSITION] = 0
        return rested


def _block_of(samples: list[tuple[float, Array]]) -> _Block:
    times, readings = np.array([t for t, _ in samples]), np.array([reading for _, reading in samples])
    steps = np.diff(times)
    mean = steps @ (readings[1:] + readings[:-1]) / (2 * steps.sum())
    # Neighbours differ by their noise, and hardly by the motion.
    noise = np.sqrt(np.mean(np.diff(readings, axis=0) ** 2, axis=0) / 2 * steps.mean())
    return _Block(start=times[0], end=times[-1], reading=mean, noise=noise)


def _levelled(force: Array) -> _State:
    roll, pitch = np.arctan2(force[1], force[2]), np.arctan2(-force[0], np.hypot(force[1], force[2]))
    R = rotation_from_vector([0, pitch, 0]) @ rotation_from_vector([roll, 0, 0])
    return _State(
        R=R, position=np.zeros(3), velocity=np.zeros(3), bias=np.zeros(6), P=np.diag(_FIRST_SIGMAS**2)
    )
