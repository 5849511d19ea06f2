"""Two publishers of one joint, whose readings interleave.

A reading from the slower publisher stands out as a spike: a step away and straight back, which no joint
could follow. If one of the two always says the same, it is a leftover joint_state_publisher.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from autocalib.finding import listed
from autocalib.geometry import Array

_LEAST_SPIKE = 0.05  # rad or m; above the flicker of a coarse encoder
_ACCELERATION = 100.0  # rad/s², which no joint keeps up
_FEWEST_SPIKES = 10
_SLOWEST_PERIOD = 2.5  # s; rarer spikes are glitches, which the fit sets aside


def alternates(t: Array, q: Array) -> bool:
    """Whether readings q (N,) at the rising times t (N,) jump back and forth between two sources."""
    return len(_spikes(t, q)) > 0


def rival_readings(t: Array, positions: Array, names: Sequence[str]) -> tuple[Array, str]:
    """Mark what a second publisher of constant values sent, and return a note about it, if any.

    `positions` (N, J) has a row for each message, stamped `t` (N,), with NaN for the joints that it lacks.
    """
    order, is_in_order = np.argsort(t, kind="stable"), (np.diff(t) >= 0).all()
    constants = {}
    for joint, q in enumerate(positions.T):
        is_known = np.isfinite(q)
        rows = slice(None) if is_in_order and is_known.all() else order[is_known[order]]
        if (constant := _constant_rival(t[rows], q[rows])) is not None:
            constants[joint] = constant
    if not constants:
        return np.zeros(positions.shape, bool), ""
    # Whole messages are judged: a joint that stands near the constant shows no spikes, but is spoilt too.
    own = positions[:, list(constants)]
    is_constant = own == list(constants.values())
    is_rival = is_constant.any(axis=1) & (is_constant | np.isnan(own)).all(axis=1)
    has_driver = np.isfinite(positions[~is_rival]).any(axis=0)
    note = (
        f"a second publisher, such as a leftover joint_state_publisher, sent fixed values of "
        f"{listed([names[joint] for joint in constants])}. Its {is_rival.sum()} messages were skipped."
    )
    return is_rival[:, None] & has_driver, note


def _spikes(t: Array, q: Array) -> Array:
    """Return the indices of the spikes, or none unless they are as regular as a publisher."""
    steps = np.diff(q)
    large = np.flatnonzero(np.abs(steps) > _LEAST_SPIKE)
    first = large[:-1][np.diff(large) == 1]
    away, back = ((steps[index] + np.pi) % (2 * np.pi) - np.pi for index in (first, first + 1))
    height = np.minimum(np.abs(away), np.abs(back))
    reachable = _ACCELERATION * (t[first + 2] - t[first]) ** 2 / 8
    reverses = (away * back < 0) & (height > _LEAST_SPIKE + reachable)
    # Noise reverses too, but seldom comes back to where it was.
    spikes: Array = first[reverses & (np.abs(away + back) < 0.25 * height)] + 1
    if (
        len(spikes) < max(_FEWEST_SPIKES, 0.6 * reverses.sum())
        or np.median(np.diff(t[spikes])) > _SLOWEST_PERIOD
    ):
        return spikes[:0]
    return spikes


def _constant_rival(t: Array, q: Array) -> float | None:
    """Return the one value that all spikes lead to or from, if the other readings move."""
    spikes = _spikes(t, q)
    if not len(spikes):
        return None
    values, counts = np.unique(q[np.concatenate([spikes, spikes - 1])], return_counts=True)
    constant = float(values[counts.argmax()])
    others = q != constant
    if counts.max() < 0.9 * len(spikes) or np.ptp(q[others]) == 0 or alternates(t[others], q[others]):
        return None
    return constant
