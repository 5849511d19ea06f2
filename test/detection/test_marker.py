import math

import cv2
import numpy as np
import pytest

from autocalib.detection.marker.finding import find_marker_near, find_markers
from autocalib.recording.images import read_image
from benchmarks.detector import JUSTIN_CENTRE, hardship_errors, variants
from benchmarks.detector_scenes import View, paint_marker, photograph, random_scene

CENTRE = np.array([110.3, 99.6])


def plain(view, seed=0, background=110.0, centre=CENTRE):
    scene = np.full((200, 220), background, np.float32)
    paint_marker(scene, centre, view)
    return photograph(scene, view, np.random.default_rng(seed))


def test_markers_in_clutter_are_found_and_nothing_else():
    errors, false = [], 0
    for seed in range(5000, 5100):
        image, truth, _ = random_scene(seed)
        distances = [math.dist(spot.pixel, truth) for spot in find_markers(image)]
        errors += [distance for distance in distances if distance < 1]
        false += sum(distance >= 1 for distance in distances)
    assert len(errors) >= 97
    assert false == 0
    assert np.sqrt(np.mean(np.square(errors))) < 0.07


@pytest.mark.parametrize("background", [25.0, 110.0, 190.0, 255.0])
@pytest.mark.parametrize(
    "view",
    [
        View(radius=6),
        View(radius=6, slant=np.radians(65), defocus=0.5, spin=0),
        View(radius=10, slant=np.radians(65), spin=0.8),
        View(radius=80, defocus=2.5),
        View(radius=80, slant=np.radians(65), tilt_direction=1.0, focal_length=600),
        View(motion=12, motion_direction=0.5),
        View(noise=10),
        View(black=6, white=26, noise=1),
        View(shading=0.3),
        View(noise=0, defocus=0.1, spin=0),
    ],
)
def test_the_corners_of_the_stated_range(view, background):
    image = plain(view, background=background)
    (whole,) = find_markers(image)
    near = find_marker_near(image, CENTRE + 6, view.radius, 12)
    for spot in (whole, near):
        assert math.dist(spot.pixel, CENTRE) < 0.25
        assert spot.radius == pytest.approx(view.radius, rel=0.3)


@pytest.mark.parametrize("view", [View(radius=9, noise=5), View(radius=30, slant=1.0, defocus=1.5, noise=6)])
def test_sigma_agrees_with_monte_carlo(view):
    spots = [find_marker_near(plain(view, seed), CENTRE, view.radius, 8) for seed in range(80)]
    scaled = [(spot.pixel - CENTRE) / spot.sigma for spot in spots]
    assert 0.6 < np.sqrt(np.mean(np.square(scaled))) < 1.4


@pytest.mark.parametrize("changes", [{"curvature": 0.4}, {"glare": 15}])
def test_a_round_limb_or_glare_does_not_move_the_centre(changes):
    errors, sigma, _ = hardship_errors(changes, 40).T
    assert len(errors) >= 38
    assert np.median(errors) < 0.05
    assert np.sqrt(np.mean((errors / sigma) ** 2) / 2) < 1.5


def test_a_hidden_marker_gives_nothing():
    for seed in range(5000, 5040):
        image, truth, view = random_scene(seed, hidden=True)
        assert find_marker_near(image, truth, view.radius, 30) is None


@pytest.mark.parametrize("grey", [10, 110, 240])
def test_a_partly_covered_marker_is_placed_right_or_not_at_all(grey):
    for edge in range(-4, 22, 2):
        image = plain(View(radius=24))
        image[:, int(CENTRE[0]) + edge :] = grey
        spots = find_markers(cv2.GaussianBlur(image, (0, 0), 0.7))
        assert all(math.dist(spot.pixel, CENTRE) < 0.3 for spot in spots)
        assert not spots or edge > 0
    assert spots


def test_the_local_search_keeps_to_its_reach_and_size():
    image = plain(View())
    assert find_marker_near(image, CENTRE + 15, 20, 25) is not None
    assert find_marker_near(image, CENTRE + 15, 20, 18) is None
    assert find_marker_near(image, CENTRE, 7, 10) is None


def test_the_edge_of_the_image_and_beyond():
    centre = np.array([14.4, 186.2])
    image = plain(View(), centre=centre)
    assert math.dist(find_marker_near(image, centre, 20, 10).pixel, centre) < 0.1
    for pixel in ([-500, 20], [-25, -25], [245, 100], [1e7, 1e7]):
        assert find_marker_near(image, np.array(pixel, float), 20, 10) is None
    for shape in ((1, 1), (4, 300), (9, 9), (50, 50)):
        assert find_markers(np.full(shape, 255, np.uint8)) == []
        assert find_markers(np.random.default_rng(0).integers(0, 256, shape, np.uint8)) == []


def test_the_real_marker_is_the_best_candidate(shared):
    photo = read_image(shared / "data/justin-mtkm/images/l-9JA.jpg")
    for name, image, centre in variants(photo, JUSTIN_CENTRE):
        assert math.dist(find_markers(image)[0].pixel, centre) < 0.3, name
    assert math.dist(find_marker_near(photo, JUSTIN_CENTRE + 10, 22, 20).pixel, JUSTIN_CENTRE) < 0.3


@pytest.mark.parametrize("name", ["r-4.jpg", "r-14.jpg"])
def test_real_checkerboards_are_no_markers(shared, name):
    for _, image, _ in variants(read_image(shared / "data/justin-mtkm/images" / name), JUSTIN_CENTRE):
        assert find_markers(image) == []
