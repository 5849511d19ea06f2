"""Each term of the model is recovered, each option acts, and σ is the real spread."""

from dataclasses import replace

import numpy as np
import pytest
from core_rigs import (
    humanoid_config,
    humanoid_robot,
    simulate,
    static_config,
    static_humanoid,
    timed_humanoid,
    worst_error,
)

import autocalib
from autocalib.estimation.accuracy import in_view, positions, workspace
from autocalib.estimation.solver import solve_problem
from autocalib.model.rig import build_rig
from autocalib.pipeline.binding import build_problem
from autocalib.recording.model import Series
from autocalib.simulation.recordings import Options
from benchmarks.honesty import errors_in_sigma

pytestmark = pytest.mark.slow

ARMS = "*_arm_*"


@pytest.mark.parametrize("term", ["gear", "eccentricity", "second_harmonic", "backlash", "play", "origin"])
def test_auto_finds_the_term_that_the_robot_has(term):
    def config(estimate):
        return static_config(joints={"head_*": None, ARMS: None, "left_arm_[2-4]": {"estimate": estimate}})

    recording, truth = simulate(config(["offset", term]), postures=40, views=2)
    told, auto = (autocalib.solve(config(estimate), recording) for estimate in (["offset", term], "auto"))
    gains = {gain.term: gain for gain in auto.terms}
    assert gains[term].chosen
    assert gains[term].rms_without > 1.1 * gains[term].rms_with
    assert sum(gain.chosen for gain in auto.terms) <= 3
    assert auto.errors["held_out"]["pixel_rms"] < 1.15 * told.errors["held_out"]["pixel_rms"] < 0.45
    assert term == "origin" or worst_error(told, truth)[0] < 4  # which origins are held is a convention


def test_auto_takes_nothing_from_a_perfect_robot():
    perfect = static_config(joints=None)
    result = autocalib.solve(
        static_config(joints={ARMS: {"estimate": "auto"}, "head_*": None}), simulate(perfect)[0]
    )
    assert [gain.term for gain in result.terms if gain.chosen] == ["offset"]
    assert result.parameters["left_arm_1.gear"].status == "fixed"


def test_rolling_shutter_and_accelerometer_terms():
    camera = {"estimate": ["intrinsics", "pose", "time_offset", "readout_time"]}
    imu = {
        "estimate": ["pose", "gyro_bias", "time_offset", "accel_bias", "accel_scale", "accel_misalignment"]
    }
    config = humanoid_config(cameras={"left": camera}, imus={"head_imu": imu})
    recording, truth = simulate(config, timed=True, postures=16)
    result = autocalib.solve(config, recording)
    assert worst_error(result, truth)[0] < 4
    assert result.parameters["left.readout_time"].sigma < 0.05 * truth["left.readout_time"]
    assert result.parameters["head_imu.accel_scale_x"].status == "estimated"


def fit(config, recording):
    return solve_problem(build_problem(build_rig(config, humanoid_robot()), recording))


@pytest.mark.parametrize(
    "changes",
    [
        {"solver": {"loss": "squared"}},
        {"solver": {"imu_cutoff": 2.5}},
        {"solver": {"dejitter": False}},
        {"solver": {"max_time_offset": 2.0}},
        {"cameras": {"left": {"noise": 5.0}}},
        {"cameras": {"left": {"readout_time": 0.03}}},
        {"cameras": {"left": {"priors": {"kappa": 1e-4}}}},
        {"joints": {ARMS: {"priors": {"offset": 1e-4}}}},
        {"joints": {ARMS: {"torque": "model"}}, "gravity": [0, -3, -9]},
    ],
)
def test_an_option_changes_the_result(changes):
    usual, changed = (fit(humanoid_config(**given), timed_humanoid()[0]) for given in ({}, changes))
    shift = (changed.values.shared - usual.values.shared)[usual.uncertainty.free]
    assert np.abs(shift / usual.uncertainty.sigma).max() > 0.1


def test_folds_change_the_held_out_error_and_not_the_values():
    two, five = (autocalib.solve(static_config(solver={"folds": n}), static_humanoid()[0]) for n in (2, 5))
    assert (
        two.errors["held_out"]["pixel_rms"]
        > five.errors["held_out"]["pixel_rms"]
        > five.errors["fitted"]["pixel_rms"]
    )
    assert two.parameters == five.parameters


def test_a_known_time_offset_is_used():
    recording, truth = timed_humanoid()
    left = {"estimate": ["intrinsics", "pose"], "time_offset": truth["left.time_offset"] - 100}
    streams = {
        key: Series(s.t + 100 * (key.sensor == "left"), s.values) for key, s in recording.streams.items()
    }
    result = autocalib.solve(humanoid_config(cameras={"left": left}), replace(recording, streams=streams))
    assert result.errors["held_out"]["pixel_rms"] < 0.4


def test_sigma_matches_monte_carlo():
    options = Options(postures=20, views=3, motion_seed=0, pixel_noise=0.3, outlier_share=0.02)
    scores = errors_in_sigma(humanoid_config(robot="../urdf/humanoid.urdf.xacro"), options, range(8))
    for kind in ("cameras", "imus", "joints", "targets"):
        pooled = np.concatenate([found for family, found in scores.items() if family.startswith(kind)])
        assert 0.7 < np.sqrt(np.mean(pooled**2)) < 1.35, kind


def test_sigma_at_the_hand_matches_monte_carlo_when_joints_do_not_repeat():
    fixed = {"estimate": ["pose"]}
    config, errors, sigmas = static_config(cameras={"left": fixed, "right": fixed}), [], []
    for seed in range(6):
        recording, truth = simulate(config, seed, postures=40, views=2, repeatability=5e-4)
        result = autocalib.solve(config, recording)
        for hand in result.hands:
            chain, t = in_view(result.rig, workspace(result.rig), result.values, hand.sensor, hand.target)
            miss = positions(chain, result.values, t) - positions(
                chain, result.rig.parameters.vector(truth), t
            )
            errors.append(np.sum(miss**2, axis=1).mean())
            sigmas.append(hand.sigma**2)
    assert 0.65 < np.sqrt(np.mean(errors) / np.mean(sigmas)) < 1.35
