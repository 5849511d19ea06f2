"""What the three trackers share: their interface, and when a track ends."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from autocalib.geometry import Array
from autocalib.tracking.balls.scans import Scan
from autocalib.tracking.balls.settings import Settings
from autocalib.tracking.balls.unscented import Gaussians

GATE = 21.0  # χ² with 3 degrees of freedom, at 99.99 %
# A lob may leave the images for a while. A ball that is lost while it falls fast has landed or been caught.
_LONGEST_COAST, _LONGEST_FALL = 0.8, 0.35  # s without a measurement
_FAST_FALL = -3.0  # m/s
_MOST_LIFT = 2.5  # 1/s: spin's acceleration grows with the speed, so what hovers is no ball


class Tracker(Protocol):
    """Turns scans into labelled balls."""

    def step(self, scans: Sequence[Scan]) -> dict[int, Gaussians]:
        """Take in one frame's scans, oldest first. Return each confirmed ball's state at the last one."""


def is_flying(states: Gaussians, unseen: Array, settings: Settings) -> Array:
    """Return which tracks go on, given for how long (N,) in s nothing has measured them."""
    speed, lift = np.linalg.norm(states.mean[:, 3:].reshape(-1, 2, 3), axis=2).T
    is_plausible = lift <= _MOST_LIFT * speed + settings.spin
    patience = np.where(states.mean[:, 5] < _FAST_FALL, _LONGEST_FALL, _LONGEST_COAST)
    flying: Array = is_plausible & (unseen <= patience) & (states.mean[:, 2] >= settings.floor)
    return flying
