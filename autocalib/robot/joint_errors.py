"""How a joint's true position differs from its reading: a sum of values, each times a known feature.

    q = θ + offset − compliance·τ + gear·θ + a·sin θ + b·cos θ − backlash/2·d − play/2·tanh(τ / τ₀)

for a reading θ, a load τ and a last direction of travel d. The first two terms are those of Birbach, Bäuml
and Frese (ICRA 2012), with the sign of ROS's efforts.
"""

from __future__ import annotations

import numpy as np

from autocalib.geometry import Array

# The values that each term of the config stands for.
JOINT_TERMS = {
    "offset": ("offset",),
    "compliance": ("compliance",),
    "gear": ("gear",),
    "eccentricity": ("eccentricity_sin", "eccentricity_cos"),
    "backlash": ("backlash",),
    "play": ("play",),
}
LOAD_TERMS = ("compliance", "play")
REVERSAL = 2e-3  # rad or m that a joint must move back before it counts as having turned round
_PLAY_LOAD = 0.02  # N·m or N at which the play is mostly taken up; keeps an unloaded joint from chattering


def feature(value: str, reading: Array, effort: Array, direction: Array) -> Array:
    """Return what one unit of an error value adds to the joint's position.

    `effort` is what the joint exerts on its child; `direction` is ±1 as it last moved, or 0 if unknown.
    """
    features = {
        "offset": lambda: np.ones_like(reading),
        "compliance": lambda: -effort,
        "gear": lambda: reading,
        "eccentricity_sin": lambda: np.sin(reading),
        "eccentricity_cos": lambda: np.cos(reading),
        "backlash": lambda: -0.5 * direction,
        "play": lambda: -0.5 * np.tanh(effort / _PLAY_LOAD),
    }
    return np.asarray(features[value]())  # type: ignore[no-untyped-call]


def directions(readings: Array) -> Array:
    """Return the direction of approach (N,) for readings (N,) in the order taken; 0 before the first move."""
    # Counting steps on a coarse grid first leaves few rows for the loop, and none for a joint at rest.
    cells = np.rint(readings / (REVERSAL / 4))
    changes = np.flatnonzero(np.diff(cells, prepend=np.nan))
    found = np.zeros(len(changes))
    direction, furthest = 0.0, float(readings[0])
    for row, reading in enumerate(readings[changes].tolist()):
        if (reading - furthest) * direction > 0 or abs(reading - furthest) > REVERSAL:
            direction, furthest = (1.0 if reading > furthest else -1.0), reading
        found[row] = direction
    return np.repeat(found, np.diff(changes, append=len(readings)))
