"""What every lens in the registry must do."""

import cv2
import numpy as np
import pytest

from autocalib.lenses import LENS_MODELS, Lens
from autocalib.results.camera_info import camera_info_content

VALUES = {
    "division": [900, 410, 290, 0.12],
    "pinhole": [900, 905, 410, 290],
    "plumb_bob": [900, 905, 410, 290, -0.25, 0.08, 1e-3, -2e-3, 0.01],
    "rational_polynomial": [900, 905, 410, 290, 0.3, -0.1, 1e-3, -2e-3, 0.01, 0.5, -0.05, 0.02],
    "equidistant": [300, 305, 410, 290, 0.02, -0.01, 0.003, -0.001],
    "omni": [820, 825, 410, 290, 1.7, -0.05, 0.2, 1e-4, -2e-4],
    "eucm": [300, 305, 410, 290, 0.63, 1.05],
    "double_sphere": [250, 255, 410, 290, -0.18, 0.59],
}
VALUES["thin_prism"] = [*VALUES["rational_polynomial"], 2e-3, -1e-3, 3e-3, 5e-4]
VALUES["tilted"] = [*VALUES["thin_prism"], 0.03, -0.05]
VALUES["splined"] = [*VALUES["plumb_bob"], *0.1 * np.sin(np.arange(64) ** 2)]
VALUES["splined_fisheye"] = [*VALUES["equidistant"], *VALUES["splined"][-64:]]
POINTS = np.vstack([np.random.default_rng(0).uniform([-0.4, -0.3, 1], [0.4, 0.3, 2], (100, 3)), [0, 0, 1]])


@pytest.fixture(params=LENS_MODELS)
def lens(request):
    return Lens(request.param, (800, 600), np.array(VALUES[request.param], float))


def test_projects_as_opencv_does_from_its_camera_info(lens):
    project = cv2.fisheye.projectPoints if lens.distortion_model == "equidistant" else cv2.projectPoints
    expected, _ = project(POINTS[:, None], np.zeros(3), np.zeros(3), lens.K, lens.D)
    np.testing.assert_allclose(lens.project(POINTS), expected[:, 0], atol=1e-9 + lens.camera_info_error)
    assert lens.camera_info_error < 1.5


@pytest.mark.parametrize("skew", [0, 3])
def test_jacobians_match_finite_differences(lens, skew):
    lens = Lens(lens.model, lens.size, lens.values, skew)
    _, by_point, by_value = lens.project_with_jacobians(POINTS)
    for axis, step in enumerate(1e-6 * np.eye(3)):
        slope = (lens.project(POINTS + step) - lens.project(POINTS - step)) / 2e-6
        np.testing.assert_allclose(by_point[:, :, axis], slope, atol=1e-5)
    for column, step in enumerate(1e-6 * np.eye(len(lens.values))):
        above, below = (lens.with_values(lens.values + s).project(POINTS) for s in (step, -step))
        np.testing.assert_allclose(by_value[:, :, column], (above - below) / 2e-6, atol=1e-5)


def test_unproject_inverts_project_up_to_the_corners(lens):
    pixels = np.vstack([lens.project(POINTS), [[0, 0], [799, 599]]])
    np.testing.assert_allclose(lens.project(lens.unproject(pixels)), pixels, atol=1e-6)


def test_its_own_camera_info_gives_it_back(lens):
    if lens.family.nearest_standard:
        assert camera_info_content("eye", lens)["approximates"]["model"] == lens.model
        return
    coefficients = lens.family.from_camera_info(lens.distortion_model, lens.D)
    assert [coefficients[name] for name in lens.family.coefficients] == [
        lens.terms[name] for name in lens.family.coefficients
    ]


def test_does_not_see_what_distortion_folds_back_or_what_is_behind():
    lens = Lens("division", (800, 600), np.array([900, 400, 300, 0.3]))
    folded = np.array([[20.0, 0, 1]])
    assert 0 < lens.project(folded)[0, 0] < 800
    assert lens.sees(np.array([folded[0], [0, 0, -1], [0.1, 0, 1], [0.9, 0, 1]])).tolist() == [
        False,
        False,
        True,
        False,
    ]
