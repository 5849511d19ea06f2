"""A bad first guess ends where a good one does."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from core_rigs import humanoid_config, simulate, timed_humanoid
from scipy.spatial.transform import Rotation

import autocalib
from autocalib.estimation.first_guess import hand_eye
from autocalib.geometry import invert, transform_from_vector, vector_from_transform
from autocalib.recording.model import Series


def direction(rng):
    vector = rng.normal(size=3)
    return vector / np.linalg.norm(vector)


def assert_same_frames(found, expected, tolerance):
    for name, frame in expected.frames.items():
        apart = vector_from_transform(invert(frame.T_parent_frame) @ found.frames[name].T_parent_frame)
        assert np.abs(apart[: 3 if name.endswith("marker") else 6]).max() < tolerance, name


@cache
def from_a_good_guess():
    return autocalib.solve(humanoid_config(), timed_humanoid()[0])


@pytest.mark.parametrize("seed", range(4))
def test_everything_far_off_at_once(seed):
    rng = np.random.default_rng(seed)
    cameras = {
        name: {
            "xyz": (0.2 * direction(rng)).tolist(),
            "rpy": Rotation.from_rotvec(np.radians(30) * direction(rng)).as_euler("xyz").tolist(),
            "intrinsics": {"f": 1800 * rng.choice([0.65, 1.35])},
        }
        for name in ("left", "right")
    }
    config = humanoid_config(
        cameras=cameras,
        imus={"head_imu": {"rpy": rng.uniform(-3, 3, 3).tolist()}},
        targets={name: {"xyz": None, "rpy": None} for name in ("left_marker", "right_marker")},
    )
    recording, truth = timed_humanoid()
    late = {
        stream: Series(series.t + 0.3 + truth[f"{stream.sensor}.time_offset"], series.values)
        for stream, series in recording.streams.items()
    }
    result = autocalib.solve(config, replace(recording, streams=late))
    assert result.verdict == from_a_good_guess().verdict, result.reasons
    assert_same_frames(result, from_a_good_guess(), 1e-3)
    for sensor in config.sensors:
        assert result.parameters[f"{sensor}.time_offset"].value == pytest.approx(-0.3, abs=1e-3)


@pytest.mark.parametrize("kind", ["marker", "body"])
@pytest.mark.parametrize("timed", [False, True])
def test_a_tracker_anywhere_in_the_room(kind, timed):
    def config(tracker, target):
        tracker = {
            "frame": "base_link",
            "estimate": ["pose", "time_offset"] if timed else ["pose"],
            **tracker,
        }
        tool = {"type": kind, "frame": "left_wrist", "estimate": ["pose"], **target}
        return humanoid_config(
            cameras=None,
            imus=None,
            trackers={"mocap": tracker},
            targets={"left_marker": None, "right_marker": None, "tool_marker": tool},
            joints={"head_*": None, "*_arm_*": None, "left_arm_*": {"estimate": ["offset"]}},
        )

    known = config({"xyz": [4, -3, 2], "rpy": [2.5, -1, 3]}, {"xyz": [0.1, 0.05, 0], "rpy": [3, 0.5, -2]})
    rng = np.random.default_rng(0)
    waypoints = [{f"left_arm_{k}": rng.uniform(-1, 1) for k in range(1, 8)} for _ in range(20)]
    recording, _ = simulate(
        known, timed=timed, waypoints=waypoints, truth={"mocap.time_offset": -0.3 * timed}
    )
    result = autocalib.solve(config({}, {}), recording)
    assert result.errors["held_out"]["point_rms"] < 5e-4
    assert_same_frames(result, autocalib.solve(known, recording), 1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_hand_eye_closed_form_shrugs_off_wrong_pairs(seed):
    rng = np.random.default_rng(seed)
    X, Y, *A = transform_from_vector(rng.normal(size=(32, 6)))
    B = invert(Y) @ np.array(A) @ X
    B[:3] = transform_from_vector(rng.normal(size=(3, 6)))
    np.testing.assert_allclose(hand_eye(np.array(A), B), [X, Y], atol=1e-8)
