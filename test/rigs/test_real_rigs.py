"""Other people's recordings, against what they published."""

import cv2
import numpy as np
import pytest

from autocalib.cli.main import main
from autocalib.result import load_result
from benchmarks import rigs, rigs_data

pytestmark = pytest.mark.slow


def test_justin_matches_the_thesis(shared, tmp_path):
    figures = rigs.justin(shared, tmp_path)
    assert figures["left f, px"] == pytest.approx(1872.6, abs=1)
    assert figures["right f, px"] == pytest.approx(1862.6, abs=1)
    assert figures["baseline, mm"] == pytest.approx(200, abs=0.5)
    assert figures["camera in head from the thesis's, mm"] < 2
    assert figures["IMU from the thesis's, worst axis in σ"] < 1


def test_kinect(shared, tmp_path):
    figures = rigs.kinect(shared, tmp_path)
    assert figures["corners, all rows, px"] < 0.45
    assert figures["baseline, mm"] == pytest.approx(74.8, abs=1)


def test_wheels_match_censi_despite_outliers(shared, tmp_path):
    figures = rigs.censi(shared, tmp_path)
    assert len(figures) == 6
    assert max(map(abs, figures.values())) < 0.3
    result = rigs.solved(rigs_data.censi(shared, tmp_path, "l90"))
    assert result.verdict == "pass"
    assert result.parameters["laser.rz"].value == pytest.approx(-1.5577, abs=0.005)
    assert result.parameters["laser.dy"].value == pytest.approx(0.00585, abs=3e-4)


def test_hand_eye_from_pose_streams(shared, tmp_path):
    figures = rigs.hand_eye(shared, tmp_path)
    assert figures["held out, all rows, mm"] < 11.5
    assert figures["time offset, ms"] == pytest.approx(-14.5, abs=5)


def test_gimbal_without_encoders(shared, tmp_path):
    figures = rigs.acdcc(shared, tmp_path)
    assert figures["test mean, three cameras, px"] < 2.4
    assert figures["test mean, worst of gimbal and static2, px"] < 2.4


def test_the_overlay_lies_on_the_photographs_lines(shared, tmp_path):
    config, folder = rigs_data.ssl_field(shared, tmp_path / "photographs")
    photograph, out, picture = folder / "overhead.jpg", tmp_path / "out", tmp_path / "overlay.png"
    assert main(["solve", str(config.path), str(folder), "-o", str(out)]) == 0
    assert load_result(out).errors["held_out"]["line_rms"] < 1
    assert main(["overlay", str(out), str(photograph), "-o", str(picture)]) == 0
    drawn = cv2.imread(str(picture)).astype(int)
    grey = cv2.resize(cv2.imread(str(photograph), cv2.IMREAD_GRAYSCALE), drawn.shape[1::-1])
    under = grey[drawn[..., 2] - drawn[..., 1] > 120]
    assert len(under) > 4000
    assert np.mean(under > np.median(grey) + 20) > 0.93  # robots stand on some of them


def test_a_lens_makes_up_for_its_own_terms_that_are_left_out(shared, tmp_path):
    assert rigs.kinect(shared, tmp_path)["corners, all rows, px"] < 0.37
