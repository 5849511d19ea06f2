"""Robots whose joints move a camera among landmarks, through `solve`."""

from dataclasses import replace

import bag_making as bags
import cv2
import numpy as np
import pytest
import yaml

import autocalib
from autocalib.config import parse_config
from autocalib.errors import InputError
from autocalib.estimation.landmark_guess import with_triangulated
from autocalib.model.parameters import Values
from autocalib.model.rig import build_rig
from autocalib.pipeline.binding import build_problem
from autocalib.pipeline.detecting import load_recording
from autocalib.recording.bags.rests import REST_TOPIC
from autocalib.recording.model import Series, Stream
from autocalib.robot.description import robot_for
from benchmarks import landmarks_real
from benchmarks.landmarks import Robot, errors_in_sigma

pytestmark = pytest.mark.slow
LEFT = Stream("tracks", "left")
POSITION = ("left.dx", "left.dy", "left.dz")


def made(folder, robot, left=(), **sections):
    """Return a robot's config, with some changes, its recording and its true values."""
    truth = robot.write(folder)
    content = yaml.safe_load((folder / "config.yaml").read_text()) | {"robot": str(folder / "robot.urdf")}
    content["cameras"]["left"] |= dict(left)
    config = parse_config(content | sections)
    return config, load_recording(config, None, folder), truth


def assert_true(result, truth, fewest):
    errors = errors_in_sigma(result, truth)
    assert len(errors) >= fewest
    assert np.abs(list(errors.values())).max() < 4, errors


def codes(result):
    return [finding.code for finding in result.findings]


def test_jacobian(tmp_path):
    terms = {"estimate": ["pose", "intrinsics", "time_offset", "readout_time"]}
    config, recording, _ = made(tmp_path, Robot("arm", moving=True, points=40, views=12), terms)
    problem = build_problem(build_rig(config, robot_for(config)), recording)
    (tracks,), start = problem.measurements, problem.initial_values()
    # Between the knots of the joints' readings, where their rates are smooth.
    shared = start.shared + 0.004 * (np.arange(len(start.shared)) == tracks.time_column)
    at = with_triangulated([tracks], Values(shared, start.nuisance))
    J = tracks.evaluate(at, derive=True).jacobian
    steps = [(np.eye(len(shared))[column], 0) for column in tracks.columns]
    steps += [(0, np.eye(6)[column]) for column in tracks.nuisance_columns]
    for column, (of_shared, of_nuisance) in enumerate(steps):
        above, below = (
            tracks.evaluate(Values(shared + h * of_shared, at.nuisance + h * of_nuisance)).residual
            for h in (1e-8, -1e-8)
        )
        np.testing.assert_allclose(J[:, :, column], (above - below) / 2e-8, rtol=1e-3, atol=0.05)


def test_an_arm_needs_no_guess_of_how_its_camera_is_turned(tmp_path):
    config, recording, truth = made(tmp_path, Robot("arm", stereo=True, twist=(0, 0, 2.0)))
    result = autocalib.solve(config, recording)
    assert [f.code for f in result.findings if f.severity in ("warn", "fail")] == ["frame_not_optical"]
    assert_true(result, truth, 26)
    assert max(result.parameters[name].sigma for name in POSITION) < 0.003
    assert result.parameters["turn.offset"].gauge  # the scene turns with it
    scores = autocalib.evaluate(result.save(tmp_path / "out"), recording)
    assert scores["pixel_rms"] == pytest.approx(20 * np.sqrt(2 * 0.02), rel=0.1)  # the outliers' own


def test_sigma_is_the_scatter(tmp_path):
    errors = []
    for seed in range(6):
        config, recording, truth = made(tmp_path, Robot("arm", seed, points=120))
        errors += errors_in_sigma(autocalib.solve(config, recording), truth).values()
    assert 0.55 < np.sqrt(np.mean(np.square(errors))) < 1.4


def test_a_clock_that_is_far_off_is_found(tmp_path):
    config, recording, truth = made(tmp_path, Robot("arm", moving=True, views=100, points=120))
    late = Series(recording.streams[LEFT].t + 0.7, recording.streams[LEFT].values)
    result = autocalib.solve(config, replace(recording, streams={LEFT: late}))
    truth["left.time_offset"] -= 0.7
    assert_true(result, truth, 15)
    assert result.parameters["left.time_offset"].sigma < 1e-3


def test_a_reversed_joint_is_named(tmp_path):
    config, recording, _ = made(tmp_path, Robot("arm", points=120))
    twist = recording.positions["twist"]
    positions = {**recording.positions, "twist": Series(twist.t, -twist.values)}
    result = autocalib.solve(config, replace(recording, positions=positions))
    assert result.verdict == "fail"
    assert (codes(result)[0], result.findings[0].subjects) == ("joint_reversed", ("twist",))


@pytest.mark.parametrize("terms", ["offset", "auto"])
def test_a_head_gives_no_scale_and_does_not_shrink(tmp_path, terms):
    config, recording, truth = made(tmp_path, Robot("head"), joints={"*": {"estimate": [terms]}})
    urdf = tmp_path / "robot.urdf"  # its axes truly meet, but are said not to
    urdf.write_text(urdf.read_text().replace('<origin xyz="0 0 0"/>', '<origin xyz="0.004 0 0"/>'))
    result = autocalib.solve(config, recording)
    assert result.verdict == "warn"
    assert "no known size" in result.reasons[0]
    for name in POSITION:
        assert result.parameters[name].status == "undetermined"
        assert abs(result.parameters[name].value - truth[name]) < 0.04
    assert_true(result, truth, 8)


def test_photographs_and_a_bag_of_rests_give_the_same(tmp_path):
    config, recording, truth = made(tmp_path, Robot("arm", images=True, views=24), {"topic": "image"})
    result = autocalib.solve(config, recording)
    assert result.verdict != "fail", result.reasons
    assert_true(result, truth, 13)
    assert result.parameters["left.rz"].sigma < 0.01

    messages, names = [], list(recording.positions)
    for view in range(4):
        grey, t = cv2.imread(str(tmp_path / "left" / f"{view}.bmp"), cv2.IMREAD_GRAYSCALE), 10.0 * view
        readings = [recording.positions[name].values[view] for name in names]
        for when in (t + 1, t + 2):
            image = replace(bags.image(when, "left"), width=640, height=480, step=640, data=grey.ravel())
            messages += [
                ("/image", when, image),
                ("/joint_states", when, bags.joint_state(when, names, readings)),
            ]
        messages.append((REST_TOPIC, t + 3, bags.header(t, str(view))))
    from_bag = load_recording(config, None, bags.write_bag(tmp_path / "bag", messages)).streams[LEFT]
    from_folder = recording.streams[LEFT][recording.streams[LEFT].t < 4]
    np.testing.assert_array_equal(from_bag.t, from_folder.t)
    np.testing.assert_array_equal(from_bag.values, from_folder.values)


def test_what_cannot_be_fitted_is_refused(tmp_path):
    config, recording, _ = made(tmp_path, Robot("arm", views=10))
    tracks = recording.streams[LEFT]
    unmatched = Series(tracks.t, np.column_stack([tracks.values[:, :2], np.arange(len(tracks))]))
    with pytest.raises(InputError, match="lasts through 3 different views"):
        autocalib.solve(config, replace(recording, streams={LEFT: unmatched}))
    unread, _, _ = made(tmp_path, Robot("arm", views=10), joints={"wrist": {"estimate": ["angle"]}})
    with pytest.raises(InputError, match="does not tell how the cameras moved"):
        autocalib.solve(unread, recording)


@pytest.mark.skipif(not landmarks_real.TIAGO.exists(), reason="needs AUTOCALIB_DATA")
def test_tiagos_corners_as_landmarks_agree_with_its_board():
    board, landmarks = landmarks_real.tiago()
    assert landmarks.verdict != "fail"
    measured = {
        name: own for name, own in landmarks.parameters.items() if own.status in ("estimated", "weak")
    }
    assert len(measured) > 10
    for name, own in measured.items():
        other = board.parameters[name]
        assert abs(own.value - other.value) < 2.5 * np.hypot(own.sigma, other.sigma), name
