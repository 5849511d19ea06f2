"""Searching one image for any kind of target, knowing nothing of the robot."""

from __future__ import annotations

from collections.abc import Hashable

from autocalib.config.targets import Target
from autocalib.detection.boards.board import Board
from autocalib.detection.boards.checkerboard import explain_checkerboard, find_checkerboards
from autocalib.detection.boards.circle_grid import find_circle_grids
from autocalib.detection.boards.recognition import in_words, recognise
from autocalib.detection.boards.tag_lattice import may_show_aprilgrid
from autocalib.detection.boards.tags import TagReading, explain_tagged, find_tagged, read_tags
from autocalib.detection.circles.sphere import find_spheres, fit_sphere
from autocalib.detection.marker.finding import Spot, find_marker_near, find_markers
from autocalib.detection.sampling import Floats, Grey
from autocalib.detection.view import View


def appearance(target: Target) -> Hashable:
    """Return what is equal for targets that no image can tell apart."""
    if target.is_point:
        return target.type
    if target.corners:
        return tuple(sorted(target.corners))
    return target.family, *(
        getattr(target, key) for key in target.kind.needs + target.kind.takes if key != "dictionary"
    )


class Search:
    """One grey image. Each whole-image search is done once, when it is first asked for."""

    def __init__(self, image: Grey, view: View) -> None:
        self.image, self.view = image, view
        self.size: tuple[int, int] = image.shape[1], image.shape[0]
        self._spots: dict[str, list[Spot]] = {}
        self._boards: dict[Hashable, list[Board]] = {}
        self._tags: dict[tuple[str, int], TagReading] = {}

    def spots(self, target: Target) -> list[Spot]:
        """Return all markers, or all spheres, best first."""
        if target.type not in self._spots:
            is_marker = target.kind.detector == "marker"
            self._spots[target.type] = (
                find_markers(self.image) if is_marker else find_spheres(self.image, self.view)
            )
        return self._spots[target.type]

    def spot_near(self, target: Target, pixel: Floats, radius: float, reach: float) -> Spot | None:
        """Return the marker or sphere of about `radius` px within `reach` px of `pixel`."""
        if target.kind.detector == "marker":
            return find_marker_near(self.image, pixel, radius, reach)
        return fit_sphere(self.image, self.view, pixel, radius, reach)

    def boards(self, target: Target, count: int = 1) -> list[Board]:
        """Return the boards or tags like `target`; of checkerboards, at most `count`."""
        key = appearance(target)
        if key not in self._boards and target.corners:
            self._boards[key] = find_checkerboards(self.image, target, count)
        elif key not in self._boards and target.circles:
            self._boards[key] = find_circle_grids(self.image, target)
        elif key not in self._boards and target.tags and not may_show_aprilgrid(self.image, target):
            self._boards[key] = []
        elif key not in self._boards:
            kind = target.family, target.kind.tag_border
            if kind not in self._tags:
                self._tags[kind] = read_tags(self.image, *kind)
            self._boards[key] = find_tagged(self._tags[kind], target)
        return self._boards[key]

    def explain(self, target: Target) -> str | None:
        """Say what the image shows in place of a target that was not found, and the cure. This is slow."""
        cause = None
        if target.corners:
            cause = explain_checkerboard(self.image, target)
        elif target.tag_size:
            cause = explain_tagged(self.image, target)
        keys = None if cause and not target.corners else recognise(self.image)
        if keys is None or (cause and keys["type"] == target.type):
            return cause
        stated = target.model_dump(mode="json")
        if all(stated[key] == value for key, value in keys.items() if not key.endswith(("_size", "spacing"))):
            return cause
        return f"another board is in view. Write '{in_words(keys)}', and its sizes."
