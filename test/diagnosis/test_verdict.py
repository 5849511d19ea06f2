"""A broken robot or recording is named."""

from dataclasses import replace

import numpy as np
import pytest
from core_rigs import (
    humanoid_config,
    simulate,
    static_config,
    static_humanoid,
    timed_humanoid,
    with_values,
    worst_error,
)

import autocalib
from autocalib.recording.model import Series, Stream
from benchmarks import cases

pytestmark = pytest.mark.slow

IMU = Stream("imu", "head_imu")


def fails_with(result, *words):
    assert result.verdict == "fail"
    assert any(all(word in reason for word in words) for reason in result.reasons), result.reasons


def spliced(before, after, share):
    """Return the first recording up to a share of its rows, and the second from there."""
    t = np.quantile(np.concatenate([s.t for stream, s in before.streams.items() if stream.target]), share)
    streams = {}
    for stream, series in before.streams.items():
        early, late = series[series.t < t], after.streams[stream][after.streams[stream].t >= t]
        streams[stream] = Series(
            np.concatenate([early.t, late.t]), np.concatenate([early.values, late.values])
        )
    return replace(before, streams=streams)


def test_a_sound_robot_passes():
    recording, truth = timed_humanoid()
    result = autocalib.solve(humanoid_config(), recording)
    assert result.verdict == "pass", result.reasons
    assert worst_error(result, truth)[0] < 4
    assert result.errors["held_out"]["pixel_rms"] < 0.4 < 10 < result.errors["before"]["pixel_rms"]


@pytest.mark.parametrize(("joint", "share"), [("left_arm_4", 0.5), ("head_pan", 0.7), ("right_arm_2", 0.5)])
@pytest.mark.parametrize("timed", [False, True])
def test_a_slipped_encoder(joint, share, timed):
    recording, _ = timed_humanoid() if timed else static_humanoid()
    when = np.quantile(recording.positions[joint].t, share * 0.9)
    recording = with_values(recording, "positions", joint, lambda t, q: q + 0.01 * (t > when))
    fails_with(
        autocalib.solve(humanoid_config() if timed else static_config(), recording), f"'{joint}'", "slipped"
    )


@pytest.mark.parametrize(("name", "value"), [("left_marker.dx", 0.006), ("right.rx", 0.02)])
def test_something_that_moved_mid_run(name, value):
    before, truth = static_humanoid()
    after, _ = simulate(truth={name: truth[name] + value})
    fails_with(
        autocalib.solve(static_config(), spliced(before, after, 0.55)), f"'{name.split('.')[0]}'", "moved"
    )


def test_one_disturbed_posture_is_named_and_does_no_harm():
    recording, truth = static_humanoid()
    for joint in ("left_arm_2", "right_arm_2"):
        recording = with_values(recording, "positions", joint, lambda t, q: q + 0.03 * (t // 3 == 10))
    result = autocalib.solve(static_config(), recording)
    assert result.verdict == "warn"
    assert any("sample '30'" in reason for reason in result.reasons)
    assert worst_error(result, truth)[0] < 4


@pytest.mark.parametrize("timed", [False, True])
def test_a_few_postures_cannot_pass_by_predicting_their_own_views(timed):
    config = humanoid_config(imus=None, joints=None) if timed else static_config(joints=None)
    few, enough = (
        autocalib.solve(config, simulate(config, timed=timed, postures=count, views=4)[0])
        for count in (6, 10)
    )
    assert few.verdict == "warn"
    assert any("in only 6 postures" in reason for reason in few.reasons)
    assert enough.verdict == "pass"


@pytest.mark.parametrize("joint", ["head_pan", "left_arm_4"])
def test_a_joint_that_turns_the_other_way(joint):
    recording = with_values(static_humanoid()[0], "positions", joint, lambda _, q: -q)
    fails_with(autocalib.solve(static_config(), recording), f"'{joint}'", "the other way")


def test_swapped_targets():
    recording, _ = static_humanoid()
    other = {"left_marker": "right_marker", "right_marker": "left_marker"}
    streams = {
        stream._replace(target=other[stream.target]): rows for stream, rows in recording.streams.items()
    }
    result = autocalib.solve(static_config(), replace(recording, streams=streams))
    fails_with(result, "targets", "each other's places")


def test_an_accelerometer_of_the_other_sign():
    recording = with_values(timed_humanoid()[0], "streams", IMU, lambda _, rows: rows * [1, 1, 1, -1, -1, -1])
    fails_with(autocalib.solve(humanoid_config(), recording), "'head_imu'", "sign")


def test_a_reversed_accelerometer_that_fits_perfectly(shared):
    config, recording = cases.case("humanoid")
    recording = with_values(recording, "streams", IMU, lambda _, rows: rows * [1, 1, 1, -1, -1, -1])
    fails_with(autocalib.solve(config, recording), "'head_imu'", "wrong way round")


def test_swapped_cameras():
    recording, _ = static_humanoid()
    other = {"left": "right", "right": "left"}
    streams = {
        stream._replace(sensor=other[stream.sensor]): series for stream, series in recording.streams.items()
    }
    fails_with(autocalib.solve(static_config(), replace(recording, streams=streams)), "each other's places")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda v: v / [1, 1, 1, 9.81, 9.81, 9.81], "reports in g"),
        (lambda v: np.hstack([v[:, :3], 0.1 * (v[:, 3:] - v[:, 3:].mean(axis=0))]), "without gravity"),
        (lambda v: v * [57.3, 57.3, 57.3, 1, 1, 1], "°/s"),
    ],
)
def test_an_imu_in_other_units(change, words):
    recording = with_values(timed_humanoid()[0], "streams", IMU, lambda t, values: change(values))
    result = autocalib.solve(humanoid_config(), recording)
    fails_with(result, "head_imu", words)
    assert result.parameters["head_imu.dx"].status == "undetermined"


def test_an_implausible_offset():
    recording = with_values(static_humanoid()[0], "positions", "left_arm_6", lambda t, q: q + 1.3)
    result = autocalib.solve(static_config(), recording)
    assert result.verdict == "fail", result.reasons


def test_efforts_of_the_other_sign():
    recording, _ = static_humanoid()
    flipped = replace(
        recording, efforts={name: Series(s.t, -s.values) for name, s in recording.efforts.items()}
    )
    result = autocalib.solve(static_config(), flipped)
    assert any("sign of its effort" in reason for reason in result.reasons)
    assert autocalib.solve(static_config(joints={"*_arm_*": {"effort_scale": -1}}), flipped).verdict == "pass"


def test_pixels_that_have_nothing_to_do_with_the_joints():
    recording, rng = static_humanoid()[0], np.random.default_rng(0)
    streams = {stream: Series(s.t, rng.permutation(s.values)) for stream, s in recording.streams.items()}
    assert autocalib.solve(static_config(), replace(recording, streams=streams)).verdict == "fail"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"limits": {"pixel_rms": 0.1}}, "pixel_rms is"),
        ({"limits": {"point_rms": 0.1}}, "cannot be checked"),
        ({"limits": {"hand_sigma": 1e-5}}, "hand_sigma is"),
        ({"limits": {"values": {"*.f": [1000, 1100]}}}, "left.f is"),
        ({"solver": {"max_iterations": 1}}, "did not converge"),
    ],
)
def test_limits(changes, words):
    fails_with(autocalib.solve(static_config(**changes), static_humanoid()[0]), words)


def test_outlier_share():
    recording, _ = simulate(outlier_share=0.2, views=6)
    assert autocalib.solve(static_config(), recording).verdict == "warn"
    fails_with(autocalib.solve(static_config(limits={"outlier_share": 0.1}), recording), "outliers")
