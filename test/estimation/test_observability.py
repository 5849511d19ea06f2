"""Where the data say nothing, the result says so."""

from dataclasses import replace

import numpy as np
import pytest
from core_rigs import humanoid_config, simulate, static_config, static_humanoid, timed_humanoid

import autocalib
from autocalib.recording.model import Series

pytestmark = pytest.mark.slow


def postures():
    recording, _ = static_humanoid()
    return [
        {name: s.values[k] for name, s in recording.positions.items()} for k in range(len(recording.samples))
    ]


def assert_nothing_confident_is_wrong(result, truth):
    for name, estimate in result.parameters.items():
        if estimate.status in ("estimated", "weak"):
            assert abs(estimate.value - truth[name]) < 4.5 * estimate.sigma, name


def test_gauge_terms_are_held_and_name_their_twins():
    result = autocalib.solve(static_config(), static_humanoid()[0])
    held = result.parameters["left_arm_7.offset"]
    assert (held.status, held.value) == ("undetermined", 0)
    assert all(name.startswith("left_marker.") for name in held.confounded_with)
    assert result.parameters["head_tilt.offset"].status == "undetermined"
    assert result.parameters["head_pan.offset"].status == "estimated"
    assert result.verdict == "pass"


def test_the_same_offset_is_measured_once_the_poses_are_known():
    known = {"estimate": ["intrinsics"]}
    config = static_config(cameras={"left": known, "right": known})
    recording, _ = simulate(config, truth={"head_tilt.offset": 0.01})
    tilt = autocalib.solve(config, recording).parameters["head_tilt.offset"]
    assert tilt.status == "estimated"
    assert tilt.value == pytest.approx(0.01, abs=4 * tilt.sigma)


def test_a_head_that_never_tilted():
    waypoints = [posture | {"head_tilt": 0.3} for posture in postures()]
    config = humanoid_config(motion={"imu_speed": 1.0})
    recording, truth = simulate(config, timed=True, waypoints=waypoints)
    t, tilt = recording.positions["head_tilt"].t, recording.positions["head_tilt"].values
    end = t[np.argmax(np.abs(tilt - 0.3) > 1e-3)] - 0.2
    recording = replace(recording, streams={stream: s[s.t < end] for stream, s in recording.streams.items()})
    result = autocalib.solve(config, recording)
    assert result.verdict != "pass"
    assert result.parameters["head_pan.offset"].status == "undetermined"
    assert result.parameters["head_imu.dz"].status == "undetermined"
    assert abs(result.parameters["head_imu.dz"].value) < 0.02  # noise must not drag it off the first guess
    assert any("head_tilt" in reason and "never moved" in reason for reason in result.reasons)
    assert_nothing_confident_is_wrong(result, truth)


def test_a_single_posture():
    first = postures()[0]
    swings = np.random.default_rng(0).uniform(-0.2, 0.2, (40, 2))
    waypoints = [
        first | {"head_pan": first["head_pan"] + a, "head_tilt": first["head_tilt"] + b} for a, b in swings
    ]
    recording, truth = simulate(waypoints=waypoints)
    result = autocalib.solve(static_config(), recording)
    assert result.verdict == "fail"
    assert all(
        e.status != "estimated" for name, e in result.parameters.items() if "arm" in name or "marker" in name
    )
    assert any("never moved" in reason for reason in result.reasons)
    assert_nothing_confident_is_wrong(result, truth)


def test_efforts_that_are_all_zero():
    recording, truth = static_humanoid()
    recording = replace(
        recording, efforts={name: Series(s.t, 0 * s.values) for name, s in recording.efforts.items()}
    )
    result = autocalib.solve(static_config(), recording)
    assert {e.status for name, e in result.parameters.items() if name.endswith("compliance")} == {
        "undetermined"
    }
    assert any("all zero" in reason and "torque: model" in reason for reason in result.reasons)

    left_to_us = autocalib.solve(static_config(joints={"*_arm_*": {"torque": None}}), recording)
    assert set(left_to_us.torque_sources.values()) == {"model"}
    assert left_to_us.parameters["left_arm_2.compliance"].status == "estimated"
    assert_nothing_confident_is_wrong(left_to_us, truth)


def test_a_time_offset_at_rest_and_a_camera_that_saw_nothing():
    recording, _ = static_humanoid()
    streams = {stream: series for stream, series in recording.streams.items() if stream.sensor == "left"}
    result = autocalib.solve(humanoid_config(imus=None), replace(recording, streams=streams))
    assert "at rest" in result.parameters["left.time_offset"].hint
    assert {e.status for name, e in result.parameters.items() if name.startswith("right.")} == {
        "undetermined"
    }
    assert result.verdict == "fail"


def test_a_gap_in_the_joint_states_is_not_bridged():
    recording, truth = timed_humanoid()
    t = recording.positions["head_pan"].t
    heard = (t - t[0]) % 20 > 4
    result = autocalib.solve(
        humanoid_config(), replace(recording, positions={n: s[heard] for n, s in recording.positions.items()})
    )
    assert any("have no joint readings" in reason for reason in result.reasons)
    assert max(rows.outliers.mean() for rows in result.assessment.residuals) < 0.06
    assert_nothing_confident_is_wrong(result, truth)
