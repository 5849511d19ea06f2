"""The `solver` and `limits` sections."""

from __future__ import annotations

from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt

from autocalib.config.section import Section


class SolverSettings(Section):
    """How the fit runs."""

    loss: Literal["robust", "squared"] = "robust"
    """`robust` fades out measurements that the noise cannot explain."""
    imu_cutoff: PositiveFloat = 5.0
    """The low-pass filter on efforts, and on measured and predicted IMU data, in Hz."""
    dejitter: bool = True
    """Whether to even out the stamps of sensors that run at a constant rate."""
    max_time_offset: PositiveFloat = 0.4
    """How far from its first guess a time offset is searched for, in s."""
    folds: int = Field(default=5, ge=2)
    """Into how many parts the postures are split to measure held-out error."""
    max_iterations: PositiveInt = 100
    """A fit that needs more steps than this has not converged."""


class Limits(Section):
    """Acceptance limits: a result past any of them gets the verdict `fail`."""

    pixel_rms: PositiveFloat | None = None
    """Held-out reprojection error, in px."""
    point_rms: PositiveFloat | None = None
    """Held-out position error, in m."""
    hand_sigma: PositiveFloat | None = None
    """Uncertainty of a target's position as a sensor sees it, in m."""
    outlier_share: float = Field(default=0.35, gt=0, le=1)
    """The share of one sensor's measurements that the fit may set aside."""
    values: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """Lowest and highest value, by parameter name or glob."""
