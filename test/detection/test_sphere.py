import cv2
import numpy as np
import pytest
from target_views import SIZE, VIEW, K, facing, picture, target

from autocalib.detection.circles.sphere import find_spheres
from autocalib.detection.detector import Detector
from autocalib.detection.prediction import Expectation
from autocalib.detection.search import Search


def ball(centre, radius=0.04, grey=200, background=60):
    """Ray-traced, with light from the upper left, on a stick."""
    v, u = (np.mgrid[: 2 * SIZE[1], : 2 * SIZE[0]].astype(np.float32) - 0.5) / 2
    x, y = (u - K[0, 2]) / K[0, 0], (v - K[1, 2]) / K[1, 1]
    along = (x * centre[0] + y * centre[1] + centre[2]) / np.sqrt(x * x + y * y + 1)
    hit = centre @ centre - along**2 < radius**2
    dx, dy = x * centre[2] - centre[0], y * centre[2] - centre[1]
    scene = np.where((np.abs(dx) < radius / 4) & (dy > 0), 130, background)
    scene = np.where(hit, grey * (1 - 0.12 * (dx + dy) / radius), scene).astype(np.float32)
    image = cv2.GaussianBlur(cv2.resize(scene, SIZE, interpolation=cv2.INTER_AREA), (0, 0), 0.8)
    return np.clip(image + np.random.default_rng(0).normal(0.5, 2, image.shape), 0, 255).astype(np.uint8)


@pytest.mark.parametrize("centre", [(0, 0, 0.6), (0.12, -0.08, 0.35), (-0.5, 0.3, 1.6)])
@pytest.mark.parametrize(("grey", "background"), [(200, 60), (40, 180), (110, 70)])
def test_the_image_of_the_centre_is_found(centre, grey, background):
    centre = np.array(centre, float)
    (found,) = find_spheres(ball(centre, grey=grey, background=background), VIEW)
    # For the second, the outline's middle is 3 px further out.
    assert np.linalg.norm(found.pixel - (K @ centre)[:2] / centre[2]) < 0.25
    assert found.radius == pytest.approx(600 * 0.04 / centre[2], rel=0.08)


def test_a_board_is_no_sphere():
    assert find_spheres(picture((target("charuco"), facing())), VIEW) == []


def test_a_moving_sphere_is_followed():
    detector = Detector({"ball": target("sphere")})
    for x in (0.0, 0.01, 0.025):
        centre = np.array([x, 0.02, 0.6])
        expected = {"ball": Expectation(facing(centre + np.array([0.05, 0, 0])))}
        (found,) = detector.detect("camera", Search(ball(centre), VIEW), expected)
        assert np.linalg.norm(found.pixels[0] - (K @ centre)[:2] / centre[2]) < 0.25
