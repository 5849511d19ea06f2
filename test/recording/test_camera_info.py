"""Any CameraInfo gives the true rays, as OpenCV has them, or a message that says why not."""

from dataclasses import replace

import bag_making as m
import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from autocalib.config import parse_config
from autocalib.config.sensors import names_rectified
from autocalib.errors import InputError
from autocalib.exchange.importing import read_foreign
from autocalib.files.yaml_io import write_yaml
from autocalib.geometry import transform_from_origin
from autocalib.lenses import Lens
from autocalib.model.intrinsics import initial_lens, lens_notes
from autocalib.model.rig import build_rig
from autocalib.pipeline.reading import read_recording
from autocalib.recording.camera_info import camera_info_from, readout_of
from autocalib.results.camera_info import camera_info_content
from autocalib.robot.description import robot_for

SIZE = (640, 480)
K = np.array([[520.0, 0, 322], [0, 515, 236], [0, 0, 1]])
FULL_D = np.array([-0.2, 0.05, 1e-3, -2e-3, 0.01, 0.05, 0.02, 0.01, 2e-3, -1e-3, 3e-3, 1e-3, 0.01, -0.02])
POINTS = np.random.default_rng(0).uniform([-0.4, -0.3, 1], [0.4, 0.3, 1.5], (40, 3))


def config(**camera):
    return parse_config({"version": 1, "cameras": {"eye": {"frame": "base", **camera}}})


def message(K=K, D=FULL_D[:5], model="plumb_bob", R=None, P=None):
    P = np.column_stack([K if P is None else P, np.zeros(3)])
    R = np.eye(3) if R is None else R
    return replace(
        m.camera_info(), k=K.ravel(), d=np.array(D), distortion_model=model, r=R.ravel(), p=P.ravel()
    )


def seen_by(K, D, is_fisheye=False, points=POINTS):
    project = cv2.fisheye.projectPoints if is_fisheye else cv2.projectPoints
    normalised = project(points[:, None], np.zeros(3), np.zeros(3), np.eye(3), np.array(D, float))[0][:, 0]
    return normalised @ K[:2, :2].T + K[:2, 2]


def random_camera(rng):
    """Return a message, its image topic and size, the points' pixels there, and the faults put in."""
    is_fisheye = rng.random() < 0.3
    names = (
        ["equidistant", "fisheye", "Kannala Brandt4"]
        if is_fisheye
        else ["plumb_bob", "rational_polynomial", "radtan", ""]
    )
    D = FULL_D[: 4 if is_fisheye else rng.choice([4, 5, 8, 12, 14])] * rng.uniform(0.5, 1)
    own = K + np.array([[0, rng.choice([0, 2.5]), 0], [0, 0, 0], [0, 0, 0]])
    R, P = cv2.Rodrigues(rng.normal(0, 0.03, 3))[0], np.array([[470.0, 0, 330], [0, 470, 245], [0, 0, 1]])
    sent = message(own, np.pad(D, (0, rng.choice([0, 1]))), rng.choice(names), R, P)
    topic = rng.choice(["/eye/image_raw", "/eye/image_rect_color", "/eye/rect/image"])
    pixels = seen_by(P, np.zeros(4), points=POINTS @ R.T) if "rect" in topic else seen_by(own, D, is_fisheye)
    size = SIZE
    if rng.random() < 0.4:
        roi = replace(sent.roi, x_offset=40, y_offset=20, width=560, height=440)
        sent, size = replace(sent, binning_x=2, binning_y=2, roi=roi), (280, 220)
        pixels = (pixels - [40, 20] - 0.5) / 2
    fault = rng.choice(["", "", "", "nan", "unit focal", "name", "zeros"])
    faults = {
        "nan": {"d": np.full(5, np.nan)},
        "unit focal": {"k": np.array([1.0, 0, 320, 0, 1, 240, 0, 0, 1])},
        "name": {"distortion_model": "inverse brown"},
        "zeros": {"k": np.zeros(9)},
    }
    return replace(sent, **faults.get(fault, {})), str(topic), size, pixels, fault


@pytest.mark.parametrize("seed", range(4))
def test_any_camera_info_gives_the_true_rays_or_names_the_cause(seed):
    rng, outcomes = np.random.default_rng(seed), set()
    for _ in range(60):
        sent, topic, size, pixels, fault = random_camera(rng)
        model = rng.choice([None, None, None, "plumb_bob", "equidistant", "pinhole", "division"])
        own, info = config(topic=topic, model=model), camera_info_from(sent)
        try:
            lens = initial_lens(own, "eye", info)
        except InputError as error:
            outcomes.add(("refused", bool(fault) and "CameraInfo" in str(error)))
            continue
        on_sensor = readout_of(sent, size, SIZE, topic, own.cameras["eye"]).to_sensor(pixels)
        if np.abs(lens.project(POINTS) - on_sensor).max() < 0.01:
            outcomes.add(("right", True))
        else:
            said = " ".join(lens_notes(own, "eye", info))
            outcomes.add(("noted", model is not None and ("not used" in said or "is unknown" in said)))
    assert outcomes == {("refused", True), ("right", True), ("noted", True)}


def test_rectified_images_leave_the_raw_lens_as_it_is():
    sent = message(P=K * [[0.9], [0.9], [1]])
    lens = initial_lens(config(topic="eye/image_rect"), "eye", camera_info_from(sent))
    assert_allclose(lens.K, K)
    assert_allclose(lens.D, FULL_D[:5])
    readout = readout_of(sent, SIZE, SIZE, "eye/image_rect")
    assert_allclose(readout.to_image(readout.to_sensor(np.array([[5.0, 7]]))), [[5, 7]], atol=1e-6)


@pytest.mark.parametrize("rectified", [True, False])
def test_the_config_overrules_the_topics_name(rectified):
    topic, camera = (
        "eye/image_raw" if rectified else "eye/image_rect",
        config(rectified=rectified).cameras["eye"],
    )
    assert (readout_of(message(), SIZE, SIZE, topic, camera).rectification is not None) == rectified


def test_which_topics_are_rectified():
    assert all(map(names_rectified, ["image_rect", "/a/infra1/image_rect_raw", "left/image_rect/compressed"]))
    assert not any(map(names_rectified, ["direct/image", "/rect/image_raw", "corrected", ""]))


def test_skew_stays_through_the_rig():
    own = config(skew=4.0)
    rig = build_rig(own, robot_for(own), {"eye": camera_info_from(message())})
    assert rig.lens("eye", rig.parameters.initial).K[0, 1] == 4


@pytest.mark.parametrize("fault", [{"D": [np.nan] * 5}, {"K": np.diag([1.0, 1, 1])}, {"K": K * np.nan}])
def test_what_is_missing_is_estimated_from_a_plain_start(fault):
    own, info = config(estimate=["intrinsics"]), camera_info_from(message(**fault))
    lens = initial_lens(own, "eye", info)
    assert np.isfinite(lens.values).all()
    assert 500 < lens.K[0, 0] < 700
    assert "CameraInfo" in lens_notes(own, "eye", info)[0]


def test_a_driver_may_start_with_a_placeholder(tmp_path):
    infos = [("/eye/camera_info", t, sent) for t, sent in enumerate([message(K=0 * K), message()])]
    assert_allclose(read_recording(m.write_bag(tmp_path / "bag", infos), config()).camera_info["eye"].K, K)


def test_a_stereo_pair_of_files_is_imported(tmp_path):
    T_right_left = transform_from_origin([-0.12, 0.003, 0.002], [0.01, -0.02, 0.005])
    D = FULL_D[:8]
    R1, R2, P1, P2, *_ = cv2.stereoRectify(K, D, K, D, SIZE, T_right_left[:3, :3], T_right_left[:3, 3:])
    lens = Lens("rational_polynomial", SIZE, np.array([520, 515, 322, 236, *D]))
    for name, R, P in (("right", R2, P2), ("left", R1, P1)):
        write_yaml(tmp_path / f"{name}.yaml", camera_info_content(f"narrow_stereo/{name}", lens, R, P))
    cameras = read_foreign([tmp_path / "right.yaml", tmp_path / "left.yaml"]).sections["cameras"]
    assert cameras["left"]["intrinsics"] == lens.terms
    T_left_right = transform_from_origin(cameras["right"]["xyz"], cameras["right"]["rpy"])
    assert_allclose(T_left_right @ T_right_left, np.eye(4), atol=1e-9)


def test_a_file_that_opencv_wrote_is_imported(tmp_path):
    storage = cv2.FileStorage(str(tmp_path / "eye.yaml"), cv2.FILE_STORAGE_WRITE)
    entries = {
        "image_width": 640,
        "image_height": 480,
        "camera_matrix": K,
        "distortion_coefficients": FULL_D[:, None],
    }
    for key, value in entries.items():
        storage.write(key, value)
    storage.release()
    camera = read_foreign([tmp_path / "eye.yaml"]).sections["cameras"]["eye"]
    lens = Lens.from_terms(camera["model"], SIZE, camera["intrinsics"])
    assert_allclose(lens.project(POINTS), seen_by(K, FULL_D), atol=1e-6)
