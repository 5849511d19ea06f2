"""What the trackers assume about the balls and the sensors."""

from __future__ import annotations

import math
from dataclasses import dataclass

from autocalib.errors import InputError

OPTIONS = {
    "drag": ("PER_M", "α in dv/dt = g − α |v| v: 0.02 for a juggling ball, 0.13 for table tennis"),
    "spin": ("M_S2", "σ of a spinning ball's extra acceleration; 0 for none"),
    "process_noise": ("M_S", "σ of the unexplained change of velocity in one second"),
    "pixel_noise": ("PX", "σ of a circle's centre"),
    "radius_noise": ("SHARE", "σ of a circle's radius, as a share of it"),
    "point_noise": ("M", "σ of a tracker's coordinates"),
    "detection_probability": ("P", "how often a ball in view is detected"),
    "throw_distance": ("M", "how far away throws typically start"),
    "floor": ("M", "the height in the world at which tracks end"),
}
"""The settings that have a default, each with its unit and its meaning, for the command and the node."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The balls' diameter in m, and the `OPTIONS`."""

    diameter: float
    drag: float = 0.02
    spin: float = 2.0
    process_noise: float = 0.01
    pixel_noise: float = 1.0
    radius_noise: float = 0.06
    point_noise: float = 0.003
    detection_probability: float = 0.9
    throw_distance: float = 6.0
    floor: float = -math.inf

    def __post_init__(self) -> None:
        ranges = {
            "diameter": (0.001, 2.0, " m"),
            "drag": (0.0, 2.0, " /m"),
            "spin": (0.0, 50.0, " m/s²"),
            "process_noise": (0.0, 10.0, " m/s"),
            "pixel_noise": (0.01, 50.0, " px"),
            "radius_noise": (0.001, 0.5, ""),
            "point_noise": (1e-5, 0.5, " m"),
            "detection_probability": (0.05, 0.999, ""),
            "throw_distance": (0.2, 100.0, " m"),
            "floor": (-math.inf, 1000.0, " m"),
        }
        for name, (lowest, highest, unit) in ranges.items():
            if not lowest <= (value := getattr(self, name)) <= highest:
                cure = f"Give a value from {lowest:g} to {highest:g}{unit}."
                raise InputError(name.replace("_", " "), f"{value:g} is out of range", cure)
