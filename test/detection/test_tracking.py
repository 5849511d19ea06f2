"""Lock-on, with the images reduced to the markers in them."""

import math

import numpy as np
import pytest

from autocalib.detection.marker.finding import Spot
from autocalib.detection.tracking import Forecast, TargetTracker

LEFT, RIGHT = np.array([600.0, 600.0]), np.array([950.0, 640.0])


class Camera:
    def __init__(self, *names):
        self.tracker, self.searches = TargetTracker(names, (1616, 1220), 1800.0), 0

    def see(self, predictions, pixels, radii=None):
        spots = [
            Spot(pixel, radius, 0.02, 0.9) for pixel, radius in zip(pixels, radii or [25] * 9, strict=False)
        ]

        def search_all():
            self.searches += 1
            return spots

        def search_near(pixel, _radius, reach):
            return next((spot for spot in spots if math.dist(spot.pixel, pixel) <= reach), None)

        forecasts = {n: p if isinstance(p, Forecast) else Forecast(p) for n, p in predictions.items()}
        found = self.tracker.update(forecasts, search_all, search_near)
        return {name: next(i for i, s in enumerate(spots) if s is spot) for name, spot in found.items()}


def sweep(frames):
    """The image's motion under a turning head, at up to 60 px a frame."""
    return [np.array([300 * np.sin(frame / 5), 200 * np.sin(frame / 9)]) for frame in range(frames)]


def error(direction, length=300):
    return length * np.array([np.cos(direction), np.sin(direction)])


@pytest.mark.parametrize("direction", np.arange(8) * np.pi / 4)
def test_both_wrists_are_named_though_predictions_are_300_px_off(direction):
    camera = Camera("left", "right")
    for move in sweep(60):
        predictions = {"left": LEFT + move + error(direction), "right": RIGHT + move + error(direction) + 25}
        assert camera.see(predictions, [RIGHT + move, LEFT + move]) == {"left": 1, "right": 0}
    assert camera.searches <= 3


@pytest.mark.parametrize("direction", np.arange(8) * np.pi / 4)
def test_a_lone_marker_is_found_300_px_off_and_with_latency(direction):
    camera, moves = Camera("left"), sweep(40)
    for late, now in zip([moves[0], *moves], moves, strict=False):
        assert camera.see({"left": LEFT + now + error(direction)}, [LEFT + late]) == {"left": 0}


def test_a_marker_that_could_be_either_is_not_named_until_both_show():
    camera, off = Camera("left", "right"), np.array([-250.0, 0])
    predictions = {"left": LEFT + off, "right": RIGHT + off}
    assert camera.see(predictions, [LEFT]) == {}
    assert [camera.see(predictions, [LEFT, RIGHT]) for _ in range(3)][-1] == {"left": 0, "right": 1}


def test_a_wrong_lock_is_mended_when_both_show():
    camera = Camera("left", "right")
    predictions = {"left": 2 * LEFT - RIGHT, "right": LEFT}
    assert camera.see(predictions, [LEFT]) == {"right": 0}
    assert [camera.see(predictions, [LEFT, RIGHT]) for _ in range(4)][-1] == {"left": 0, "right": 1}


def test_the_other_wrist_is_not_taken_for_a_hidden_marker():
    camera = Camera("left", "right")
    for frame, move in enumerate(sweep(90)):
        predictions = {"left": LEFT + move + (300, 0), "right": RIGHT + move + (300, 0)}
        shown = [RIGHT + move, LEFT + move][: 2 if frame < 30 else 1]
        assert camera.see(predictions, shown) == dict(zip(("right", "left"), range(len(shown)), strict=False))


def test_a_stranger_is_not_taken_for_a_hidden_marker():
    camera = Camera("left")
    for frame, move in enumerate(sweep(200)):
        shown = [LEFT + move] if frame < 120 else [RIGHT + move]
        assert camera.see({"left": LEFT + move + 40}, shown) == ({"left": 0} if frame < 120 else {})


def test_what_does_not_move_with_the_head_is_never_the_marker():
    camera = Camera("left")
    seen = [
        camera.see({"left": LEFT + move + 100}, [LEFT + np.array([140, 290]), LEFT + move])
        for move in sweep(30)
    ]
    assert {"left": 0} not in seen
    assert seen[4:] == [{"left": 1}] * 26


def test_size_and_facing_decide_between_near_predictions():
    between = [(LEFT + RIGHT) / 2]
    assert Camera("left", "right").see({"left": LEFT, "right": RIGHT}, between) == {}
    sized = {"left": Forecast(LEFT, 60), "right": Forecast(RIGHT, 24)}
    assert Camera("left", "right").see(sized, between) == {"right": 0}
    turned = {"left": Forecast(LEFT), "right": Forecast(RIGHT, faces_camera=False)}
    assert Camera("left", "right").see(turned, between) == {"left": 0}


def test_a_marker_is_found_again_soon_after_it_was_hidden():
    camera = Camera("left")
    shows = [not 10 <= frame < 20 for frame in range(30)]
    seen = [
        bool(camera.see({"left": LEFT + m}, [LEFT + m + 50][:n]))
        for m, n in zip(sweep(30), shows, strict=True)
    ]
    assert seen[:20] == shows[:20]
    assert all(seen[22:])
