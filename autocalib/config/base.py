"""The `base` section."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from autocalib.config.section import OneOrMany, Section

Wheels = Annotated[tuple[str, ...], OneOrMany, Field(min_length=1)]


class Base(Section):
    """A differential drive. A wheel's position rises as the robot goes forward."""

    frame: str = "base_link"
    """The link at the motion centre, midway between the wheels: x forward, z up."""
    left_wheel: Wheels
    """The left wheel's joint; several are averaged."""
    right_wheel: Wheels
    """The right wheel's joint; several are averaged."""
    radius: float = Field(gt=0, le=2)
    """The wheels' nominal radius, in m: the controller's `wheel_radius`."""
    track: float = Field(gt=0, le=10)
    """The nominal distance between the wheels, in m: the controller's `wheel_separation`."""
    estimate: Annotated[tuple[Literal["radius", "track"], ...], OneOrMany] = ()
    """What to estimate; `radius` is each side's own."""
    priors: dict[str, PositiveFloat] = Field(default_factory=dict)
    """σ about the nominal `radius` and `track`, in m."""
    controller: str = "diff_drive_controller"
    """The node for which controller.yaml holds the multipliers."""

    topic: str | None = None
    """The Twist or TwistStamped topic that drives the base. Without it, someone else does the driving."""
    reach: float = Field(default=0.6, ge=0.1)
    """How far the motion centre may go from where it starts, in m."""
    clearance: PositiveFloat = 0.5
    """The run stops when a laser sees anything this near to the motion centre, in m."""
    speed: PositiveFloat = 0.2
    """The highest speed, in m/s."""
    turn_speed: PositiveFloat = 0.6
    """The highest rate of turn, in rad/s."""
    ramp_time: float = Field(default=1.0, ge=0.2)
    """How long it takes to reach those speeds, in s."""
    rounds: PositiveInt = 3
    """How often the pattern is driven."""

    @property
    def wheels(self) -> tuple[str, ...]:
        """All wheel joints, the left ones first."""
        return (*self.left_wheel, *self.right_wheel)

    @model_validator(mode="after")
    def _check_consistent(self) -> Base:
        if len(set(self.wheels)) < len(self.wheels):
            raise ValueError("a wheel is listed twice. Give each side its own joints.")
        return self
