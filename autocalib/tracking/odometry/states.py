"""Each frame's state: the IMU's pose, velocity and biases, then the angles of joints without encoders."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autocalib.geometry import Array, rotation_from_vector, transform, vector_from_rotation

POSITION, ATTITUDE, VELOCITY, BIASES = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 15)
INERTIAL = 15
ANGLES = slice(INERTIAL, None)


@dataclass(frozen=True, eq=False)
class States:
    """R_world_imu (n, 3, 3), and the rest as `vectors` (n, 15 + A), whose `ATTITUDE` is unused.

    A step has the vectors' shape. It turns the IMU in its own axes.
    """

    R: Array
    vectors: Array

    def __len__(self) -> int:
        return len(self.R)

    def __getitem__(self, frames: slice) -> States:
        return States(self.R[frames], self.vectors[frames])

    @property
    def T_world_imu(self) -> Array:
        return transform(self.R, self.vectors[:, POSITION])

    def followed_by(self, later: States) -> States:
        return States(np.concatenate([self.R, later.R]), np.concatenate([self.vectors, later.vectors]))

    def moved(self, step: Array) -> States:
        return States(self.R @ rotation_from_vector(step[:, ATTITUDE]), self.vectors + step)

    def step_from(self, other: States) -> Array:
        """Invert `moved`."""
        step: Array = self.vectors - other.vectors
        step[:, ATTITUDE] = vector_from_rotation(other.R.swapaxes(1, 2) @ self.R)
        return step
