"""Which board an image shows, when nothing is known about it."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from autocalib.config.targets import Target
from autocalib.detection.boards.aruco import has_tags
from autocalib.detection.boards.checkerboard import find_patches, whole_checkerboard
from autocalib.detection.boards.circle_grid import whole_circle_grid
from autocalib.detection.boards.tags import FAMILIES, TagReading, find_tagged, read_tags
from autocalib.detection.sampling import Floats, Grey
from autocalib.targets.target_type import CLOCKWISE

Keys = dict[str, Any]
"""A target's config keys, with its squares, its spacing or an AprilGrid's tags one unit long."""

_FEWEST_TAGS = 4
_SIZES = ("square_size", "tag_size", "spacing")


def recognise(image: Grey) -> Keys | None:
    """Return the keys of the board that is wholly in view, if any."""
    if has_tags() and (keys := _tagged_board(image)):
        return keys
    if circles := whole_circle_grid(image):
        asymmetric = {"asymmetric": True} if circles[1] else {}
        return {"type": "circles", "circles": list(circles[0]), "spacing": 1.0, **asymmetric}
    if corners := whole_checkerboard(image):  # after the circles, as the gaps between those are saddles too
        return {"type": "checkerboard", "corners": list(corners), "square_size": 1.0}
    return None


def in_words(keys: Keys) -> str:
    """Return a board's keys as a config has them, without the lengths, which no image shows."""
    return ", ".join(
        f"{key}: {json.dumps(value)}".replace('"', "") for key, value in keys.items() if key not in _SIZES
    )


def _tagged_board(image: Grey) -> Keys | None:
    if next(find_patches(image, 200), None) is None:  # no ChArUco board, so spare the search of every family
        searches = [("36h11", 2)]
    else:
        searches = [*((family, 1) for family in FAMILIES), ("36h11", 2)]
    for family, border in searches:
        reading = read_tags(image, family, border)
        if len(reading.tags) >= _FEWEST_TAGS and (keys := _layout(reading, family)):
            return keys
    return None


def _layout(reading: TagReading, family: str) -> Keys | None:
    """Return the layout that puts the tags where they are, and of which the most corners are then found."""
    tags = dict(reading.tags)
    step = _step_to_next(tags)
    if step is None:
        return None
    count = max(tags) + 1
    first = 0 if min(tags) < count / 3 else min(tags)  # the lowest ids may be hidden
    count -= first
    sizes = (size for size in (50, 100, 250, 1000) if max(tags) < size)
    family = family.replace("1000", str(next(sizes, 1000)))
    common: Keys = {"dictionary": family, **({"id": first} if first else {})}
    options: list[Keys] = []
    for across in range(2, min(count, 40)):
        if step < 2:
            lengths = {"tag_size": 1.0, "tag_spacing": round(step - 1, 2)}
            options.append(
                {"type": "aprilgrid", "tags": [across, math.ceil(count / across)], **lengths, **common}
            )
            continue
        down = math.ceil(2 * count / across)
        keys = {
            "type": "charuco",
            "squares": [across, down],
            "square_size": 1.0,
            "tag_size": round(2 / step, 2),
        }
        options.append(keys | common)
        if down % 2 == 0:
            options.append(keys | common | {"legacy": True})

    def corner_count(keys: Keys) -> int:
        try:
            target = Target.model_validate({"frame": "free", **keys})
        except ValueError:
            return 0
        boards = find_tagged(reading, target, is_sure=True)
        return len(boards[0].pixels) if boards and boards[0].quality > 0.6 else 0

    counts = [corner_count(keys) for keys in options]
    return options[int(np.argmax(counts))] if any(counts) else None


def _step_to_next(tags: dict[int, Floats]) -> float | None:
    """Return how far a tag lies from the one before it in its row, in tag sizes."""
    steps = []
    for tag in (tag for tag in tags if tag + 1 in tags):
        # Midway between the two, the mean of their shapes is right to second order.
        both = (tags[tag], tags[tag + 1])
        shape = np.mean([CLOCKWISE.T @ quad for quad in both], axis=0)
        x, y = (both[1] - both[0]).mean(axis=0) @ np.linalg.pinv(shape)
        if abs(y) < 0.4 and 1 < x < 8:
            steps.append(x)
    return float(np.median(steps)) if steps else None
