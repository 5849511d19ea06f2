"""Camchains as OpenVINS keeps them, and Kalibr's wide lenses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from autocalib.exchange.importing import read_foreign
from autocalib.exchange.lens_fitting import kalibr_lens
from autocalib.files.yaml_io import format_yaml
from autocalib.geometry import invert, transform_from_origin
from autocalib.lenses import Lens

PINHOLE = {
    "camera_model": "pinhole",
    "distortion_model": "none",
    "intrinsics": [400, 401, 320, 240],
    "resolution": [640, 480],
}
POSES = [transform_from_origin([0.1 * index, 0.02, 0], [1.5, 0.1 * index, 0.3]) for index in range(3)]


def imported(folder, chain, header=""):
    (folder / "chain.yaml").write_text(header + format_yaml(chain))
    return read_foreign([folder / "chain.yaml"]).sections


@pytest.mark.parametrize("header", ["%YAML:1.0 # type\n\n", "%YAML:1.0\n---\n", "%YAML 1.2\n---\n"])
@pytest.mark.parametrize("key", ["T_imu_cam", "T_cam_imu"])
def test_cameras_that_are_placed_through_the_imu(tmp_path, header, key):
    matrices = POSES if key == "T_imu_cam" else invert(np.array(POSES))
    chain = {f"cam{index}": PINHOLE | {key: T} for index, T in enumerate(matrices)}
    sections = imported(tmp_path, chain, header)
    for entry, T_imu_entry in (
        (sections["cameras"]["cam2"], POSES[2]),
        (sections["imus"]["imu0"], np.eye(4)),
    ):
        assert_allclose(POSES[0] @ transform_from_origin(entry["xyz"], entry["rpy"]), T_imu_entry, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "shape", "depth"),
    [
        ("omni", [1.2], -0.6 + 1.2),
        ("eucm", [0.6, 1.1], 0.6 * 1.064**0.5 - 0.24),
        ("ds", [-0.2, 0.6], 0.48 * 2**0.5 - 0.32),
    ],
)
def test_wide_lenses_keep_their_model(tmp_path, model, shape, depth):
    keys = {"camera_model": model, "intrinsics": [*shape, 100, 100, 320, 240]}
    camera = imported(tmp_path, {"cam0": PINHOLE | keys})["cameras"]["cam0"]
    lens = Lens.from_terms(camera["model"], (640, 480), camera["intrinsics"])
    assert_allclose(lens.project(np.array([0.8, 0, -0.6])), [320 + 80 / depth, 240])  # 127° off the axis
    assert keys.items() <= kalibr_lens(lens)[0].items()


def test_a_circle_grid(tmp_path):
    keys = {"targetCols": 4, "targetRows": 11, "spacingMeters": 0.02, "asymmetricGrid": True}
    board = imported(tmp_path, {"target_type": "circlegrid", **keys})["targets"]["board"]
    assert board == {
        "type": "circles",
        "circles": [4, 11],
        "spacing": 0.02,
        "asymmetric": True,
        "frame": "free",
    }
