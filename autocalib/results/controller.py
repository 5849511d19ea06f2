"""A wheeled base's calibration as parameters of diff_drive_controller."""

from __future__ import annotations

from typing import Any

from autocalib.model.priors import BASE_VALUES
from autocalib.results.calibration import Calibration


def controller_content(result: Calibration) -> dict[str, Any] | None:
    """Return the ROS parameter file's content, or None if no base was estimated."""
    base = result.config.base
    if base is None or not base.estimate:
        return None
    left, right, track = result.values[result.rig.parameters.columns("base", BASE_VALUES)].tolist()
    parameters = {
        # The multipliers hold only for these two, so they go along.
        "wheel_radius": base.radius,
        "wheel_separation": base.track,
        "left_wheel_radius_multiplier": left / base.radius,
        "right_wheel_radius_multiplier": right / base.radius,
        "wheel_separation_multiplier": track / base.track,
    }
    return {base.controller: {"ros__parameters": parameters}}
