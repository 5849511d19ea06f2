"""Recordings that other people, or other code, made."""

import cv2
import numpy as np
import pytest
import yaml

import autocalib
from benchmarks import cases
from benchmarks.accuracy import k_fold
from benchmarks.honesty import error_with_outliers

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def humanoid(shared):
    truth = yaml.safe_load((shared / "cases/humanoid/truth.yaml").read_text())
    return autocalib.solve(*cases.case("humanoid")), truth


def test_humanoid_values(humanoid):
    result, truth = humanoid
    assert result.verdict == "pass"
    for name, value in truth["parameters"].items():
        assert abs(result.parameters[name].value - value) < 3 * result.parameters[name].sigma, name
    T_head_imu = np.array(truth["T_head_frame"]["imu_link"])
    assert np.linalg.norm((result.frames["head_imu"].T_parent_frame - T_head_imu)[:3, 3]) < 0.003
    assert autocalib.evaluate(result, cases.case("humanoid", "exact")[1])["pixel_rms"] < 0.15
    held = {name for name, estimate in result.parameters.items() if estimate.status == "undetermined"}
    assert held == {"head_tilt.offset", "left_arm_7.offset", "right_arm_7.offset"}
    assert result.parameters["left_arm_7.compliance"].status == "weak"


def test_humanoid_files_alone_predict_through_pinocchio_and_opencv(humanoid, tmp_path):
    pin = pytest.importorskip("pinocchio")
    humanoid[0].save(tmp_path, report=False)
    model = pin.buildModelFromUrdf(str(tmp_path / "calibrated.urdf"))
    data, values = (
        model.createData(),
        yaml.safe_load((tmp_path / "calibration.yaml").read_text())["parameters"],
    )
    exact, errors = cases.case("humanoid", "exact")[1], []
    for (_, camera, target), series in exact.streams.items():
        info = yaml.safe_load((tmp_path / "camera_info" / f"{camera}.yaml").read_text())
        K, D = (
            np.reshape(info["camera_matrix"]["data"], (3, 3)),
            np.array(info["distortion_coefficients"]["data"]),
        )
        for sample, pixel in zip(series.t.astype(int), series.values[:, :2], strict=True):
            sag = {
                n: values.get(f"{n}.compliance", {"value": 0})["value"] * e.values[sample]
                for n, e in exact.efforts.items()
            }
            q = np.array(
                [exact.positions[name].values[sample] - sag.get(name, 0) for name in list(model.names)[1:]]
            )
            pin.framesForwardKinematics(model, data, q)
            eye, marker = (
                data.oMf[model.getFrameId(link)] for link in (f"{camera}_optical", f"autocalib_{target}")
            )
            point = eye.actInv(marker).translation
            errors.append(cv2.projectPoints(point[None], np.zeros(3), np.zeros(3), K, D)[0].ravel() - pixel)
    assert np.sqrt(2 * np.mean(np.square(errors))) < 0.15


def test_a_fifth_of_gross_outliers_at_most_doubles_the_error(humanoid):
    clean = autocalib.evaluate(humanoid[0], cases.case("humanoid", "exact")[1])["pixel_rms"]
    assert error_with_outliers(0.2) < 2 * clean


def test_tiago_offsets(shared):
    result = autocalib.solve(*cases.case("tiago"))
    assert autocalib.evaluate(result, cases.case("tiago", "held_out")[1])["pixel_rms"] < 9
    assert result.verdict == "warn"
    assert any("estimate: auto" in reason for reason in result.reasons)


def test_tiago_auto_is_accurate_and_says_so_honestly(shared):
    config, recording = cases.tiago_all_postures(auto=True)
    measured, _ = k_fold(config, recording, "pixel_rms")
    assert measured < 2.25
    assert autocalib.solve(config, recording).errors["held_out_all_rows"]["pixel_rms"] == pytest.approx(
        measured, rel=0.1
    )


def test_tiago_poses(shared):
    assert autocalib.solve(*cases.tiago_poses()).errors["held_out_all_rows"]["point_rms"] < 0.007


def test_auto_does_no_harm_on_justin(shared):
    plain, auto = (autocalib.solve(*cases.justin_wrists(auto=auto)[:2]) for auto in (False, True))
    assert (plain.verdict, auto.verdict) == ("pass", "pass")
    focal = plain.parameters["left.f"]
    assert auto.parameters["left.f"].value == pytest.approx(focal.value, abs=0.3 * focal.sigma)
    assert auto.errors["held_out"]["pixel_rms"] < 1.1 * plain.errors["held_out"]["pixel_rms"]
