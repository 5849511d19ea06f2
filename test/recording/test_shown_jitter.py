"""Stamps are evened out only where they jitter, and not where they are exact but uneven."""

from dataclasses import replace

import numpy as np
import pytest
from core_rigs import humanoid_config, humanoid_robot, timed_humanoid

from autocalib.model.rig import build_rig
from autocalib.model.trajectories import joint_trajectories
from autocalib.recording.model import Series
from autocalib.recording.stamps import dejitter, is_jittered


def motion(t):
    return np.column_stack([np.sin(1.3 * t), np.cos(0.7 * t) * (t > 8)])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("if_unsure", [False, True])
def test_the_values_tell_jitter_from_uneven_sampling(seed, if_unsure):
    rng = np.random.default_rng(seed)
    beat = np.delete(np.arange(0, 20, 0.01), [300, 900])
    stamps, noise = beat + rng.uniform(-2e-3, 2e-3, len(beat)), rng.normal(0, 1e-4, (len(beat), 2))
    noise[::100] += 0.3
    for sampled, expected in ((beat, True), (stamps, False)):
        track = Series(stamps, motion(sampled) + noise)
        assert is_jittered(stamps, dejitter(stamps), [track], if_unsure=if_unsure) is expected
    still = Series(stamps, np.zeros((len(stamps), 2)))
    assert is_jittered(stamps, dejitter(stamps), [still], if_unsure=if_unsure) is if_unsure


@pytest.mark.parametrize("is_exact", [False, True])
def test_joints_are_where_they_were_at_any_time(is_exact):
    beat = np.arange(0, 30, 0.01)
    stamps = beat + np.random.default_rng(0).uniform(-2.5e-3, 2.5e-3, len(beat))
    positions = {"head_pan": Series(stamps, motion(stamps if is_exact else beat)[:, 0])}
    recording = replace(timed_humanoid()[0], positions=positions, efforts={})
    trajectories = joint_trajectories(build_rig(humanoid_config(), humanoid_robot()), recording, 0.0, {})
    t = np.linspace(1, 29, 500)
    found = trajectories.values_at([trajectories.readings["head_pan"]], t)[:, 0]
    assert np.abs(found - motion(t)[:, 0]).max() < 6e-4


@pytest.mark.parametrize("dropped", [0.4, 0.6])
def test_stamps_are_evened_out_behind_a_detector_that_drops_many(dropped):
    rng = np.random.default_rng(0)
    beat = np.arange(0, 60, 1 / 15)
    beat = beat[rng.random(len(beat)) > dropped]
    stamps = beat + rng.normal(0, 5e-4, len(beat))
    assert np.std(dejitter(stamps) - beat) < 2e-4
