"""How a joint's true position differs from its reading: a sum of values, each times a known feature.

    q = θ + offset − compliance·τ + gear·θ + a₁·sin θ + b₁·cos θ + a₂·sin 2θ + b₂·cos 2θ
          − backlash/2·d − play/2·tanh(τ / τ₀)

for a reading θ, a load τ and a last direction of travel d. The first two terms are those of Birbach, Bäuml
and Frese (ICRA 2012), with the sign of ROS's efforts.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from autocalib.geometry import Array

# The values that each term of the config stands for.
JOINT_TERMS = {
    "offset": ("offset",),
    "compliance": ("compliance",),
    "gear": ("gear",),
    "eccentricity": ("eccentricity_sin", "eccentricity_cos"),
    "second_harmonic": ("second_harmonic_sin", "second_harmonic_cos"),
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
        "second_harmonic_sin": lambda: np.sin(2 * reading),
        "second_harmonic_cos": lambda: np.cos(2 * reading),
        "backlash": lambda: -0.5 * direction,
        "play": lambda: -0.5 * np.tanh(effort / _PLAY_LOAD),
    }
    return np.asarray(features[value]())  # type: ignore[no-untyped-call]


def directions(readings: Array) -> Array:
    """Return the direction of approach (N,) for readings (N,) in the order taken; 0 before the first move."""
    # Counting steps on a coarse grid first leaves few rows, and none for a joint at rest.
    cells = np.rint(readings / (REVERSAL / 4))
    changes = np.flatnonzero(np.diff(cells, prepend=np.nan))
    q = readings[changes]
    turns = np.flatnonzero(np.diff(np.sign(np.diff(q)), prepend=np.nan, append=np.nan))
    found = np.zeros(len(q))
    direction, furthest = 0.0, float(q[0])
    # From one turn to the next the readings go one way, so the direction changes at most once.
    for start, end in pairwise(turns.tolist()):
        way = 1.0 if q[end] > q[start] else -1.0
        found[start + 1 : end + 1] = direction
        if way != direction and way * (q[end] - furthest) > REVERSAL:
            is_past = way * (q[start + 1 : end + 1] - furthest) > REVERSAL
            found[start + 1 + is_past.argmax() : end + 1], direction = way, way
        if way == direction and way * (q[end] - furthest) > 0:
            furthest = float(q[end])
    return np.repeat(found, np.diff(changes, append=len(readings)))
