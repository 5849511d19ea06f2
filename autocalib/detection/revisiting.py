"""A second pass over the recorded images that showed no board, with the lenses that the first gives."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from autocalib.config.targets import Target
from autocalib.detection.boards.board import Board
from autocalib.detection.search import Search
from autocalib.detection.second_look import SecondLook
from autocalib.detection.view import View
from autocalib.lenses import Lens
from autocalib.recording.shots import Seen

RoughLens = Callable[[str, Sequence[Seen]], Lens | None]
"""A camera's lens as far as these images show it, or None if its first guess is as good."""

_MOST_IMAGES = 40  # of a camera: a wide lens's image is searched nine times


class Revisit:
    """Which of the images that were `seen` to search again for the boards in `targets`: those at `places`."""

    def __init__(
        self,
        targets: dict[str, Target],
        seen: Sequence[Seen],
        firsts: dict[str, Search],
        rough_lens: RoughLens,
    ) -> None:
        """`firsts` holds each camera's first image."""
        self._targets = targets
        self._looks: dict[str, SecondLook] = {}
        self.views: dict[str, View] = {}
        self.places: set[int] = set()
        for camera, first in firsts.items() if targets else ():
            empty = [at for at, image in enumerate(seen) if image.camera == camera and not image.detections]
            if not empty:
                continue
            self.views[camera] = View(rough_lens(camera, seen) or first.view.lens, first.view.readout)
            self._looks[camera] = SecondLook(self.views[camera], first.size)
            if self._looks[camera]:
                self.places.update(
                    empty[at] for at in np.linspace(0, len(empty) - 1, _MOST_IMAGES, dtype=int)
                )

    def boards(self, camera: str, search: Search) -> dict[str, Board]:
        """Return what a second look at an image finds, by name. Any thread may call this."""
        return {
            name: board
            for name, target in self._targets.items()
            for board in self._looks[camera].boards(search.image, target)
            if self._looks[camera].size == search.size
        }
