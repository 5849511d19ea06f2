"""An accelerometer's own errors: reading = diag(scale) · M · force + bias, with M unit upper triangular.

Source: the error model of Tedaldi, Pretto and Menegatti's imu_tk, written from force to reading.
"""

from __future__ import annotations

import numpy as np

from autocalib.finding import Finding
from autocalib.geometry import GRAVITY, Array
from autocalib.measurements.measurement import Quantity
from autocalib.model.priors import IMU_VALUES
from autocalib.model.rig import Rig

AXES_CURE = "Check its frame, and the signs and order of its axes."

_UPPER = np.triu_indices(3, 1)


def imu_columns(rig: Rig, imu: str, *terms: str) -> Array:
    """Return the places of an IMU's values for some of its terms."""
    return rig.parameters.columns(imu, [f"{term}_{axis}" for term in terms for axis in IMU_VALUES[term]])


def imu_quantities(*, has_gyro: bool, noise_per_axis: bool) -> tuple[Quantity, ...]:
    """Return the quantities of an IMU's residual."""
    gyro = Quantity(
        name="gyro", unit="rad/s", size=3, typical_noise=0.005, tolerance=0.05, noise_per_axis=noise_per_axis
    )
    accel = Quantity(
        name="accel", unit="m/s²", size=3, typical_noise=0.05, tolerance=0.3, noise_per_axis=noise_per_axis
    )
    return (gyro, accel) if has_gyro else (accel,)


class Accelerometer:
    """Maps specific force to readings, which are divided by the config's scale so as to be about m/s²."""

    def __init__(self, rig: Rig, imu: str) -> None:
        self.columns = imu_columns(rig, imu, "accel_bias", "accel_scale", "accel_misalignment")
        self.unit = rig.config.imus[imu].accel_scale

    def read(self, shared: Array, force: Array) -> tuple[Array, Array, Array]:
        """Return readings (N, 3) for forces, and derivatives by force (3, 3) and `columns` (N, 3, 9)."""
        bias, scale, misalignment = shared[self.columns].reshape(3, 3)
        M = np.eye(3)
        M[_UPPER] = misalignment
        skewed = force @ M.T
        by_value = np.zeros((len(force), 3, 9))
        by_value[:, :, :3] = np.eye(3)
        by_value[:, :, 3:6] = skewed[:, :, None] * np.eye(3)
        by_value[:, _UPPER[0], [6, 7, 8]] = scale[_UPPER[0]] * force[:, _UPPER[1]]
        return (scale * skewed + bias) / self.unit, scale[:, None] * M / self.unit, by_value / self.unit

    def force(self, shared: Array, readings: Array) -> Array:
        """Invert `read`."""
        at_zero, by_force, _ = self.read(shared, np.zeros((1, 3)))
        force: Array = np.linalg.solve(by_force, (readings - at_zero).T).T
        return force


def accelerometer_fault(rig: Rig, imu: str, readings: Array) -> Finding | None:
    """Return what is wrong if raw readings (N, 3) cannot be specific force."""
    settings = rig.config.imus[imu]
    strength = float(np.median(np.linalg.norm(readings - settings.accel_bias, axis=1))) / settings.accel_scale
    if 0.6 < strength / GRAVITY < 1.6:
        return None
    if 0.85 < strength < 1.15:
        cause, cure = "reports in g", f"Set 'accel_scale: {1 / GRAVITY:.4f}', or have its driver send m/s²."
    elif strength < 0.3 * GRAVITY:
        cause, cure = "reports acceleration without gravity", "Record its raw topic instead."
    else:
        cause, cure = "does not report in m/s²", "Set 'accel_scale' and 'accel_bias'."
    return Finding(
        code="accelerometer_unit",
        severity="fail",
        problem=f"IMU '{imu}' reads {strength:.3g} where gravity should give {GRAVITY}: it {cause}.",
        cure=cure,
        subjects=(imu,),
        figures={"gravity": strength},
    )
