"""What every target type in the registry must do."""

import numpy as np
import pytest

from autocalib.config.targets import Target
from autocalib.detection.boards import patterns
from autocalib.detection.search import Search
from autocalib.detection.view import View
from autocalib.targets import TARGET_TYPES

EXAMPLES = {
    "corners": (7, 4),
    "squares": (5, 4),
    "tags": (3, 2),
    "circles": (5, 4),
    "spacing": 0.03,
    "square_size": 0.04,
    "tag_size": 0.03,
    "dictionary": "36h11",
    "markings": {"lines": [(0, 0, 1, 0)], "corners": {}},
}


def example(name, without=None):
    keys = {key: EXAMPLES[key] for key in TARGET_TYPES[name].needs if key != without}
    return Target(type=name, frame="free", **keys)


@pytest.mark.parametrize("name", TARGET_TYPES)
def test_it_needs_its_keys(name):
    kind = example(name).kind
    assert set(kind.needs + kind.takes) <= Target.model_fields.keys()
    for key in kind.needs:
        with pytest.raises(ValueError, match=f"'{key}' is missing"):
            example(name, without=key)


@pytest.mark.parametrize("name", [name for name, kind in TARGET_TYPES.items() if kind.is_printed])
def test_its_points_are_found_where_it_prints_them(name):
    target, scale = example(name), 2000
    image = np.pad(patterns.draw(target, scale), 60, constant_values=255)
    search = Search(image, View.guessed(image.shape[::-1]))
    if target.is_point:
        pixels, points = search.spots(target)[0].pixel, np.zeros(2)
    else:
        (board,) = search.boards(target)
        pixels, points = board.pixels, board.points
    on_print = (pixels - (np.array(image.shape[::-1]) - 1) / 2) * [1, -1] / scale
    assert np.size(points) == patterns.points(target)[:, :2].size
    np.testing.assert_allclose(on_print, points, atol=0.5 / scale)
