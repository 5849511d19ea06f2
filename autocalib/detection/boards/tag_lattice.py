"""A quick test for an AprilGrid, which spares an empty image the eight passes that reading its tags may take.

Its tags and small squares touch at X-junctions. These form a chequered lattice, in either polarity and with
either border, whose steps are long and short by turns.
"""

from __future__ import annotations

import cv2
import numpy as np

from autocalib.config.targets import Target
from autocalib.detection.boards.aruco import find_tags
from autocalib.detection.boards.checker_grids import seed_lattices
from autocalib.detection.boards.tags import DARKER
from autocalib.detection.sampling import Floats, Grey, smooth

_LEAST_WIDTH = 150  # px of the coarsest level
_BESIDE = 0.07  # of a tag's side, which stays within the thinnest border
_NEIGHBOURS = 40  # the codes have junctions too, nearer than a side's far end
_UNEVEN = 1.4  # the ratio of two steps in a line, which perspective seldom gives a checkerboard
_CLUTTER = 250  # junctions


def may_show_aprilgrid(image: Grey, target: Target) -> bool:
    """Return whether the image is worth a search for the AprilGrid's tags."""
    pyramid = [image]
    while max(pyramid[-1].shape) >= 2 * _LEAST_WIDTH:
        pyramid.append(cv2.pyrDown(pyramid[-1]))
    is_even = target.tag_spacing * _UNEVEN**2 > 1
    count = _CLUTTER + min(4 * len(target.tag_ids), _CLUTTER)
    for level in pyramid[::-1]:
        lattices = seed_lattices(smooth(image) if level is image else level, count, _NEIGHBOURS, _BESIDE)
        if any(is_even or _is_uneven(lattice) or _is_uneven(lattice.T) for lattice in lattices):
            return True
    # Blur takes the junctions from thin borders before it takes the codes.
    return bool(find_tags(image, target.family, 1, DARKER))


def _is_uneven(lattice: Floats) -> bool:
    steps = np.abs(np.diff(lattice))
    growth = np.abs(np.diff(np.log(steps)))
    return bool(2 * np.sum(growth > np.log(_UNEVEN)) > np.isfinite(growth).sum())
