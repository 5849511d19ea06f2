"""Cameras and IMUs that are waved by hand, through `solve`."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from handheld_rigs import EXTRINSICS, LANDMARKS, changed, content, errors_in_sigma, handheld

import autocalib
from autocalib.cli.main import main
from autocalib.config import parse_config
from autocalib.diagnosis.free_rig import diagnose_free_rig
from autocalib.errors import InputError
from autocalib.estimation.continuous.assessment import assess_free_rig
from autocalib.estimation.continuous.fit import fit_free_rig
from autocalib.geometry import invert, vector_from_transform
from autocalib.pipeline.free_binding import build_free_problem
from autocalib.pipeline.reading import write_tables
from autocalib.recording.model import Recording, Series, Stream
from autocalib.simulation.handheld import NOISE, Gesture
from autocalib.simulation.room import RoomCamera
from benchmarks import free_rig

pytestmark = pytest.mark.slow
IMU = [f"imu.{label}" for label in EXTRINSICS]
BASIC = ["pose", "time_offset", "gyro_bias", "accel_bias"]


def solved(world, seconds=6, change=lambda recording: recording):
    return autocalib.solve(world.rig.config, change(world.recording(seconds, 10)))


def codes(result):
    return [finding.code for finding in result.findings]


def assert_true(result, world, names=IMU):
    assert result.verdict == "pass", result.reasons
    assert np.abs(errors_in_sigma(result, world, names)).max() < 4.5


@pytest.fixture(scope="module")
def upside_down():
    world = handheld(truth={"imu.rx": 2.5, "imu.ry": -1.0, "imu.dx": 0.15, "imu.time_offset": 0.27})
    return world, solved(world, 8)


def test_it_needs_no_guess_and_finds_the_noise(upside_down):
    world, result = upside_down
    assert_true(result, world, list(world.truth))
    assert result.parameters["imu.time_offset"].sigma < 2e-4
    for key in list(NOISE)[:2]:
        assert result.parameters[f"imu.{key}"].value == pytest.approx(NOISE[key], rel=0.06)
    assert result.errors["held_out"]["pixel_rms"] == pytest.approx(0.3 * np.sqrt(2), rel=0.15)


def test_sigma_is_the_scatter():
    worlds = [handheld(seed=seed) for seed in range(6)]
    errors = [errors_in_sigma(solved(world, 5), world, IMU) for world in worlds]
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) < 1.4


def test_the_result_is_stored_scored_and_exported(upside_down, tmp_path):
    world, result = upside_down
    folder, other = result.save(tmp_path / "out"), replace(world, seed=1).recording(4, 10)
    assert "Measured against predicted" in (folder / "report.html").read_text()
    assert autocalib.evaluate(folder, other)["pixel_rms"] < 0.47
    late = changed(other, "imu", lambda own: Series(own.t + 0.02, own.values))
    assert autocalib.evaluate(folder, late)["pixel_rms"] > 0.6

    T_camera_imu = invert(world.T_world_sensor("camera", np.zeros(1))) @ world.T_world_sensor(
        "imu", np.zeros(1)
    )
    assert main(["export", "kalibr", str(folder), "-o", str(tmp_path / "chain.yaml")]) == 0
    kalibr = yaml.safe_load((tmp_path / "chain.yaml").read_text())["cam0"]
    np.testing.assert_allclose(kalibr["T_cam_imu"], T_camera_imu[0], atol=6e-3)
    assert kalibr["timeshift_cam_imu"] == pytest.approx(-0.27, abs=5e-4)
    assert main(["export", "openvins", str(folder), "-o", str(tmp_path)]) == 0
    T_imu_camera = matrix(tmp_path / "kalibr_imucam_chain.yaml", "cam0", "T_imu_cam")
    np.testing.assert_allclose(T_imu_camera @ kalibr["T_cam_imu"], np.eye(4), atol=1e-6)


def matrix(path, section, key):
    """Read as OpenVINS does, with OpenCV."""
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_READ)
    node = storage.getNode(section).getNode(key)
    return np.array([[node.at(i).at(j).real() for j in range(node.size())] for i in range(node.size())])


def test_openvins_gets_the_same_imu_in_its_own_model(upside_down, tmp_path):
    _, result = upside_down
    errors = {"accel_misalignment_xy": 0.02, "accel_scale_z": 1.03, "gyro_misalignment_zx": -0.04}
    some = result.parameters["imu.dx"]
    result = replace(
        result, parameters=result.parameters | {f"imu.{k}": replace(some, value=v) for k, v in errors.items()}
    )
    assert main(["export", "openvins", str(result.save(tmp_path, report=False)), "-o", str(tmp_path)]) == 0
    Ta, Tw, R = (
        matrix(tmp_path / "kalibr_imu_chain.yaml", "imu0", key) for key in ("Ta", "Tw", "R_IMUtoGYRO")
    )
    theirs = matrix(tmp_path / "kalibr_imucam_chain.yaml", "cam0", "T_imu_cam")[:3, :3]
    ours = result.rig.relative_pose(
        result.values, dict.fromkeys(result.robot.actuated, 0.0), "imu", "camera"
    )[:3, :3]
    np.testing.assert_allclose(Ta @ theirs, [[1, 0.02, 0], [0, 1, 0], [0, 0, 1.03]] @ ours, atol=1e-9)
    np.testing.assert_allclose(Tw @ R @ theirs, [[1, 0, 0], [0, 1, 0], [-0.04, 0, 1]] @ ours, atol=1e-9)
    assert not np.triu([Ta, Tw], 1).any()


def test_more_sensors_a_rolling_shutter_and_scales():
    truth = {"camera.readout_time": 0.025, "imu.gyro_scale_y": 1.02, "imu.accel_scale_z": 0.98}
    truth |= {"side.ry": 0.05, "side.dx": 0.02, "side.time_offset": -0.03, "second.rz": 2.0}
    side = content()["cameras"]["camera"] | {"xyz": [0.1, 0, 0], "estimate": ["pose", "time_offset"]}
    world = handheld(
        truth=truth,
        camera={"estimate": ["readout_time"]},
        imu={"estimate": [*BASIC, "gyro_scale", "gyro_misalignment", "accel_scale"]},
        cameras={"side": side},
        imus={"second": {"frame": "imu_link", "xyz": [0.1, 0.05, 0], "estimate": BASIC}},
    )
    assert_true(solved(world, 8), world, [*IMU, *truth, *(f"second.{label}" for label in EXTRINSICS)])


def test_landmarks_and_a_gimbal():
    world = handheld(Gesture(walks=True), gimbal=True, targets=LANDMARKS, truth={"imu.rz": 2.0})
    assert_true(solved(world), world)


def test_landmarks_from_images(tmp_path):
    world, t = handheld(Gesture(walks=True, rest=-3), targets=LANDMARKS), np.arange(1, 61) / 15
    write_tables(Recording(tmp_path, streams={Stream("imu", "imu"): world.readings("imu", 4)}), tmp_path)
    camera = RoomCamera(world.rig.lenses["camera"])
    for stamp, T in zip(t, world.T_world_sensor("camera", t), strict=True):
        cv2.imwrite(str(tmp_path / f"{stamp:.6f}.bmp"), camera.render(T))
    result = autocalib.solve(world.rig.config, tmp_path)
    assert result.verdict != "fail", result.reasons
    errors = [result.parameters[name].value - world.truth[name] for name in IMU]
    assert np.all(np.abs(errors) < [0.025] * 3 + [5e-3] * 3 + [1e-3])


def test_it_bridges_a_lost_board_and_keeps_stated_noise():
    world = handheld(imu={"gyroscope_noise_density": 5e-4, "accelerometer_random_walk": 0.01})
    result = solved(world, 7, lambda own: changed(own, "pixels", lambda rows: rows[np.abs(rows.t - 3.5) > 1]))
    assert_true(result, world)
    assert result.parameters["imu.gyroscope_noise_density"].value == pytest.approx(5e-4)
    assert result.parameters["imu.accelerometer_random_walk"].value == pytest.approx(0.01)


def test_if_all_poses_are_asked_for_the_first_camera_stays():
    world = handheld(camera={"estimate": ["pose", "time_offset"]})
    result = solved(world)
    assert_true(result, world)
    assert result.parameters["camera.rx"].status == result.parameters["camera.time_offset"].status == "fixed"


def test_the_camera_may_move_instead_of_the_imu():
    truth = {"camera.rx": 1.0, "camera.time_offset": 0.1}
    world = handheld(camera={"estimate": ["pose", "time_offset"]}, imu={"estimate": []})
    true = replace(world, truth={"imu.rx": 1.0, "imu.time_offset": -truth["camera.time_offset"]})
    result = autocalib.solve(world.rig.config, true.recording(6, 10))
    at_zero = dict.fromkeys(result.robot.actuated, 0.0)
    found, wanted = (world.rig.relative_pose(own.values, at_zero, "camera", "imu") for own in (result, true))
    assert np.abs(vector_from_transform(invert(found) @ wanted)).max() < 0.01
    assert result.parameters["camera.time_offset"].value == pytest.approx(0.1, abs=1e-3)


def test_turning_about_one_axis_names_the_missing_motion():
    result = solved(handheld(Gesture(turns=(0.5, 0, 0))))
    assert result.verdict == "fail"
    assert result.parameters["imu.dx"].status == "undetermined"  # along the optical axis
    assert result.parameters["imu.time_offset"].status == "estimated"
    assert "tilt it" in result.reasons[0]
    assert "pan it" in result.reasons[0]
    assert "roll it" not in result.reasons[0]
    assert "move it" not in result.reasons[0]


@pytest.mark.parametrize("keys", [{}, {"targets": LANDMARKS}], ids=["board", "landmarks"])
def test_a_rig_at_rest_shows_no_pose_and_no_offset(keys):
    result = solved(handheld(Gesture(rest=9), **keys), 3)
    assert result.verdict == "fail"
    assert {result.parameters[name].status for name in IMU} == {"undetermined"}
    assert "pan it" in result.reasons[0]
    assert "move it" in result.reasons[0]


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda own: Series(own.t, own.values * [1, -1, 1, 1, -1, 1]), "imu_mirrored"),
        (lambda own: Series(own.t, own.values * np.repeat([57.3, 1], 3)), "gyro_unit"),
        (lambda own: Series(own.t + 1.3, own.values), "motions_disagree"),
        (lambda own: Series(own.t, own.values * np.repeat([1, -1], 3)), "motion_misfit"),
    ],
)
def test_a_fault_of_the_imu_is_named(change, code):
    result = solved(handheld(), 5, lambda own: changed(own, "imu", change))
    assert (result.verdict, codes(result)[0]) == ("fail", code)


@pytest.fixture(scope="module")
def sound():
    world = handheld()
    fit = fit_free_rig(build_free_problem(world.rig, recording := world.recording(5, 10)), lambda _: None)
    return fit, assess_free_rig(fit), recording


def severity(fit, assessment, recording, code):
    return next((f.severity for f in diagnose_free_rig(fit, assessment, recording) if f.code == code), None)


@pytest.mark.parametrize(("factor", "expected"), [(0.9, None), (1.1, "warn"), (4.5, "warn"), (5.5, "fail")])
@pytest.mark.parametrize(("axes", "limit"), [(None, 4e-3), (slice(3), 0.01), (slice(3, 6), 0.1)])
def test_the_limits_on_pixels_and_on_wandering_biases(sound, axes, limit, factor, expected):
    fit, assessment, recording = sound
    if axes is None:
        (lens,) = fit.problem.rig.lenses.values()
        pixels = np.full_like(fit.residuals[0], factor * limit * lens.K[0, 0] / np.sqrt(2))
        fit = replace(fit, residuals=[pixels, *fit.residuals[1:]])
    else:
        walks, t = np.zeros_like(fit.state.walks), fit.state.walk_times
        walks[:, 0, axes] = factor * limit * np.sqrt(t[1] - t[0]) * np.arange(len(t))[:, None]
        fit = replace(fit, state=replace(fit.state, walks=walks))
    assert severity(fit, assessment, recording, "motion_misfit") == expected


@pytest.mark.parametrize(("share", "expected"), [(0.1, None), (0.2, "warn"), (0.4, "fail")])
def test_the_share_of_outliers(sound, share, expected):
    fit, assessment, recording = sound
    rows = assessment.residuals[0]
    spoilt = replace(rows, outliers=np.arange(len(rows.t)) < share * len(rows.t))
    assert severity(fit, replace(assessment, residuals=(spoilt,)), recording, "many_outliers") == expected


@pytest.mark.parametrize(("rate", "expected"), [(0.04, None), (0.06, "fail")])
def test_an_imu_is_accused_only_if_the_rig_turned(sound, rate, expected):
    fit, assessment, recording = sound
    mirrored = {"sensor_rate": rate, "gyro_rate": rate, "mirrored_misfit": 0.0}
    fit = replace(fit, alignments={name: replace(own, **mirrored) for name, own in fit.alignments.items()})
    assert severity(fit, assessment, recording, "imu_mirrored") == expected


def test_what_cannot_be_fitted_is_refused():
    world = handheld(targets=LANDMARKS)
    recording = world.recording(1)
    for broken, words in (
        (
            replace(recording, streams={s: own for s, own in recording.streams.items() if s.kind != "imu"}),
            "an IMU",
        ),
        (replace(recording, streams={Stream("imu", "imu"): world.readings("imu", 1)}), "nor images"),
        (changed(recording, "imu", lambda own: Series(own.t + 100, own.values)), "do not overlap"),
        (changed(recording, "imu", lambda own: Series(own.t, own.values / 9.81)), "reports in g"),
        (changed(recording, "tracks", lambda own: own[own.t < 0.12]), "Record for longer"),
    ):
        with pytest.raises(InputError, match=words):
            autocalib.solve(world.rig.config, broken)
    with pytest.raises(InputError, match="type: landmarks"):
        autocalib.solve(parse_config(content()), recording)


@pytest.mark.skipif(not (free_rig.DATA / "data/euroc-tracks").exists(), reason="needs AUTOCALIB_DATA")
def test_euroc_without_a_target():
    result, errors, _ = free_rig.measure(free_rig.DATA / "data/euroc-tracks")
    assert result.verdict != "fail"
    assert np.linalg.norm(errors[:3]) < 0.03
    assert np.linalg.norm(errors[3:6]) < np.radians(0.5)
    assert abs(errors[6]) < 1.5e-3
