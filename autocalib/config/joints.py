"""The `joints` section."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat

from autocalib.config.section import OneOrMany, Section

JointTerm = Literal[
    "auto", "offset", "compliance", "gear", "eccentricity", "second_harmonic", "backlash", "play",
    "angle", "origin", "position", "rotation", "x", "y", "z", "roll", "pitch", "yaw",
]  # fmt: skip


class JointSettings(Section):
    """What to estimate for the joints that a name or glob matches."""

    estimate: Annotated[tuple[JointTerm, ...], OneOrMany] = ()
    """Error terms; `auto` adds all, with priors learnt from the data; `angle` is unknown in each sample."""
    torque: Literal["effort", "model"] | None = None
    """Where the load comes from. Default: the efforts where they are usable, else the URDF's masses."""
    effort_scale: float = 1.0
    """N·m (or N) for one unit of the reported effort, for drivers that report motor current."""
    priors: dict[str, PositiveFloat] = Field(default_factory=dict)
    """σ about zero, by term (`offset`, `compliance`, `position`, `rotation`, ...), in its unit."""
