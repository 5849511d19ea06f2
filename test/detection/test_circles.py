"""The circle detector, on ray-traced balls and on real pitches."""

import numpy as np
import pytest
from ball_rigs import outline

from autocalib.detection.circles.finding import CircleDetector
from autocalib.lenses import Lens
from autocalib.simulation.throws import BallCamera, cluttered_backdrop
from benchmarks.balls_data import nearest_circles, read_pitches
from benchmarks.balls_labels import edge_gaps, flight_errors

LENS = Lens.from_terms("division", (480, 360), {"f": 900, "cx": 239.5, "cy": 179.5})


def find(image, **options):
    detector = CircleDetector(**options)
    return detector.find(detector.pyramid(image))


@pytest.mark.parametrize("background", [25, 235])
@pytest.mark.parametrize("distance", [0.9, 1.5, 2.2, 3.1, 4.4, 6.5])
def test_a_ball_of_any_size_is_located(distance, background):
    rng = np.random.default_rng(0)
    centre = distance * np.append(rng.uniform(-0.1, 0.1, 2), 1)
    image = BallCamera(LENS, np.full((360, 480), background, np.uint8)).image([centre], rng)
    true = outline(LENS, centre)
    assert find(image)[0, :3] == pytest.approx(true, abs=0.5 + 0.01 * true[2])


def test_contrast_and_polarity_hardly_matter():
    rng, centre = np.random.default_rng(1), np.array([0.1, 0.05, 3.0])
    image = BallCamera(LENS, np.tile(np.repeat([30, 230], 270)[:480], (360, 1))).image([centre], rng)
    for changed in (image, 255 - image, image // 3):
        assert np.abs(find(changed)[:, :3] - outline(LENS, centre)).max(axis=1).min() < 0.7


def test_count_and_smallest_radius():
    image = cluttered_backdrop((480, 360), np.random.default_rng(0))
    assert len(find(image, count=7)) == 7
    assert find(image, min_radius=3)[:, 2].min() < 4 < find(image)[:, 2].min() < 10
    assert find(image, min_radius=12)[:, 2].min() > 10


@pytest.mark.parametrize("shape", [(360, 480), (7, 9)])
def test_a_blank_image_has_no_circles(shape):
    assert find(np.full(shape, 90, np.uint8)).shape == (0, 4)


def test_real_pitches(shared):
    pitches = read_pitches(shared / "data/stereo-pitches")
    found, _ = nearest_circles(pitches)
    errors = np.linalg.norm((found - pitches.labels)[:, :2], axis=1)
    assert np.mean(errors < 3) >= 0.95
    assert np.median(errors) < 1
    assert np.median(flight_errors(shared / "data/stereo-pitches", pitches, found)) < 0.3
    assert np.ptp(edge_gaps(pitches, found)) < 0.3, "the light pulls the circles aside"
