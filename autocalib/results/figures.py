"""A result's figures as people read them."""

from __future__ import annotations

import math

from autocalib.estimation.observability import Estimate
from autocalib.measurements.registry import quantities
from autocalib.results.calibration import Calibration

_SMALL_UNITS = {"m": "mm", "rad": "mrad", "s": "ms", "rad/Nm": "mrad/Nm", "m/N": "mm/N", "rad/s": "mrad/s"}
STAGES = {
    "before": "before",
    "fitted": "fitted",
    "held_out": "held out",
    "held_out_all_rows": "with outliers",
    "held_out_region": "other half",
    "expected_region": "expected there",
}


def readable(value: float, unit: str) -> str:
    """Return a figure to three digits, in the unit that people think in."""
    if unit in _SMALL_UNITS:
        value, unit = 1e3 * value, _SMALL_UNITS[unit]
    return f"{value:.{0 if abs(value) >= 999.5 else 3}{'f' if abs(value) >= 999.5 else 'g'}} {unit}".rstrip()


def unit_of(figure: str) -> str:
    """Return the unit of a figure such as `pixel_rms`."""
    quantity = quantities().get(figure)
    return quantity.unit if quantity else ""


def with_sigma(estimate: Estimate) -> tuple[str, str, str]:
    """Return the value and σ, rounded to σ's second digit, and their unit."""
    scale = 1e3 if estimate.unit in _SMALL_UNITS else 1.0
    value, sigma, unit = (
        scale * estimate.value,
        scale * estimate.sigma,
        _SMALL_UNITS.get(estimate.unit, estimate.unit),
    )
    if not 0 < sigma < math.inf:
        return f"{value:.6g}", "", unit
    digits = max(0, 1 - math.floor(math.log10(sigma)))
    return f"{value:.{digits}f}", f"{sigma:.{digits}f}", unit


def repeatability_unit(result: Calibration, name: str) -> str:
    """Return the unit of an entry in `repeatability`."""
    joint = result.robot.joints.get(name)
    return "m" if (joint.is_prismatic if joint else name.endswith(".position")) else "rad"
