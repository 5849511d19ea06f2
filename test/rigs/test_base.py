"""A wheeled base, from its recording to the controller's multipliers."""

from dataclasses import replace

import numpy as np
import pytest

from autocalib import InputError, evaluate, load_result, solve
from autocalib.files.yaml_io import read_yaml
from autocalib.geometry import invert, transform_from_origin
from autocalib.live.jobs.verifying import verify
from autocalib.pipeline.reading import write_tables
from autocalib.recording.model import Series, Stream
from autocalib.recording.scans import Scan, motions_of
from autocalib.robot.description import robot_for
from autocalib.simulation import wheeled
from autocalib.simulation.world import TrueRobot
from benchmarks import rigs_scenes as scenes
from benchmarks.rigs_scenes import misses, shipped_config

LASER, MARKERS = Stream("motions", "laser"), Stream("poses", "mocap", "markers")
WITHOUT_MOCAP = {"trackers": None, "targets": None}


@pytest.mark.parametrize(("changes", "count"), [({}, 13), (WITHOUT_MOCAP, 7), ({"lasers": None}, 9)])
def test_sigma_is_honest(changes, count):
    config, found = shipped_config("base", **changes), []
    for seed in range(6):
        recording, truth = scenes.base(config, seed)
        result = solve(config, recording)
        assert result.verdict == "pass"
        found += misses(result.parameters, truth).values()
    assert len(found) == 6 * count
    assert max(map(abs, found)) < 4
    assert 0.6 < np.sqrt(np.mean(np.square(found))) < 1.3


def test_multipliers_from_tables(tmp_path):
    config = shipped_config("base", base={"controller": "/robot/drive"})
    sizes = {"base.left_radius": 0.0992, "base.right_radius": 0.097, "base.track": 0.4299}
    write_tables(scenes.base(config, 0, sizes)[0], tmp_path / "tables")
    out = solve(config, tmp_path / "tables").save(tmp_path / "out")
    expected = {
        "wheel_radius": 0.096,
        "wheel_separation": 0.42,
        "left_wheel_radius_multiplier": 0.0992 / 0.096,
        "right_wheel_radius_multiplier": 0.097 / 0.096,
        "wheel_separation_multiplier": 0.4299 / 0.42,
    }
    content = read_yaml(out / "controller.yaml")
    assert content == {"/robot/drive": {"ros__parameters": pytest.approx(expected, rel=1e-3)}}
    assert evaluate(load_result(out), tmp_path / "tables")["shift_rms"] < 0.002


def test_verification_notices_a_flat_tyre():
    config = shipped_config("base", **WITHOUT_MOCAP)
    recording, truth = scenes.base(config, 0)
    result = solve(config, recording)
    assert verify(config, result, scenes.base(config, 1, truth)[0])[0]
    flat = truth | {"base.left_radius": 0.97 * truth["base.left_radius"]}
    assert not verify(config, result, scenes.base(config, 1, flat)[0])[0]


def test_only_what_is_listed_is_estimated_and_priors_hold():
    recording, _ = scenes.base(shipped_config("base"), 0)
    result = solve(
        shipped_config("base", base={"estimate": ["radius"], "priors": {"left_radius": 1e-7}}), recording
    )
    assert "base.track" not in result.parameters
    assert result.parameters["base.left_radius"].value == pytest.approx(0.096, abs=1e-6)


@pytest.mark.parametrize("rpy", [(0.3, -1.2, 2.5), (np.pi, 0, 0), (0, 0, 3.1), (1.57, 0, -1.57)])
def test_a_marker_set_needs_no_first_guess_of_its_rotation(rpy):
    built = shipped_config("base", lasers=None, targets={"markers": {"rpy": list(rpy), "estimate": []}})
    result = solve(shipped_config("base", lasers=None), scenes.base(built, 0)[0])
    expected = transform_from_origin([-0.1, 0.05, 0.3], rpy)
    np.testing.assert_allclose(result.frames["markers"].T_parent_frame, expected, atol=2e-3)


def test_wrapped_wheel_angles_gaps_and_wild_motions_do_no_harm():
    config = shipped_config("base", **WITHOUT_MOCAP)
    recording, truth = scenes.base(config, 1)
    positions = {
        name: Series(one.t, (one.values + np.pi) % (2 * np.pi) - np.pi)[(one.t < 20) | (one.t > 21)]
        for name, one in recording.positions.items()
    }
    motions = recording.streams[LASER]
    motions.values[::15, :3] += 0.3
    result = solve(config, replace(recording, positions=positions))
    assert max(map(abs, misses(result.parameters, truth).values())) < 4
    assert result.parameters["base.track"].sigma < 1e-3


def test_without_durations_each_motion_begins_where_the_last_ended():
    config = shipped_config("base", **WITHOUT_MOCAP)
    recording, _ = scenes.base(config, 2)
    given = solve(config, recording)
    recording.streams[LASER].values[:, 3] = np.nan
    np.testing.assert_allclose(solve(config, recording).values, given.values, atol=1e-4)


def test_swapped_or_reversed_wheels_fail():
    config = shipped_config("base")
    recording, _ = scenes.base(config, 0)
    left, right = recording.positions.values()
    for one, other in ((right, left), (Series(left.t, -left.values), right)):
        positions = dict(zip(recording.positions, (one, other), strict=True))
        assert solve(config, replace(recording, positions=positions)).verdict == "fail"


def test_driving_straight_does_not_reveal_the_track():
    config = shipped_config("base", **WITHOUT_MOCAP)
    recording, _ = scenes.base(config, 0, {"base.left_radius": 0.096, "base.right_radius": 0.096})
    motions = recording.streams[LASER]
    result = solve(config, replace(recording, streams={LASER: motions[motions.t < 8]}))
    assert result.verdict != "pass"
    assert result.parameters["base.track"].status != "estimated"
    assert "on curves" in result.parameters["base.track"].hint


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"base": {"left_wheel": "left_whel"}}, "left_wheel_joint"),
        ({"base": {"frame": "base_lnk"}}, "base_link"),
        ({"base": {"left_wheel": "right_wheel_joint"}}, "listed twice"),
        ({"base": {"radius": 96}}, "base.radius"),
        ({"base": None}, "Add the section 'base'"),
        ({"lasers": {"laser": {"frame": "free"}}}, "not on a wheeled base"),
        ({"controllers": {"arm": {"action": "a", "joints": ["j"]}}}, "its own config"),
    ],
)
def test_bad_configs_are_explained(changes, words):
    recording, _ = scenes.base(shipped_config("base", base={"rounds": 1}), 0)
    with pytest.raises(InputError, match=words):
        solve(shipped_config("base", **changes), recording)


def test_bad_recordings_are_explained():
    config = shipped_config("base", base={"rounds": 1})
    recording, _ = scenes.base(config, 0)
    poses, motions = recording.streams[MARKERS], recording.streams[LASER]
    for changes, words in (
        ({"positions": dict([*recording.positions.items()][:1])}, "right_wheel_joint"),
        (
            {"streams": {Stream("points", "mocap", "markers"): Series(poses.t, poses.values[:, :3])}},
            "whole pose",
        ),
        ({"streams": {LASER: Series(motions.t, -motions.values)}}, "not positive"),
    ):
        with pytest.raises(InputError, match=words):
            solve(config, replace(recording, **changes))


def swerve(walls=wheeled.ROOM):
    """Five seconds of a quick curve that tightens."""
    config = shipped_config("base")
    floor = wheeled.Floor(
        TrueRobot.nominal(config, robot_for(config)), wheeled.FloorNoise(), np.random.default_rng(0)
    )
    floor.walls, t = walls, 0.01 * np.arange(1, 500)
    floor.roll(t, 0.01 * floor.wheel_speeds(np.full(len(t), 0.3), 0.25 * t))
    return floor, scenes.scans_of(floor, "laser", t[-1])


def matching_error(floor, motions):
    T = invert(floor.T_room_mount("laser", motions.t - motions.values[:, 3])) @ floor.T_room_mount(
        "laser", motions.t
    )
    truth = np.column_stack([T[:, :2, 3], np.arctan2(T[:, 1, 0], T[:, 0, 0])])
    return np.abs(motions.values[:, :3] - truth).max()


def test_scan_matching_undoes_the_motion_during_a_sweep():
    pytest.importorskip("small_gicp")
    floor, scans = swerve()
    motions = motions_of(scans)
    assert len(motions) >= 3
    assert matching_error(floor, motions) < 0.004
    assert matching_error(floor, motions_of(replace(scan, delays=0 * scan.delays) for scan in scans)) > 0.008


def test_scan_matching_ignores_the_robots_body_within_min_range():
    pytest.importorskip("small_gicp")
    _, scans = swerve()
    body = -0.5 + 0.3j + np.append(np.linspace(0, 0.8, 50), -1j * np.linspace(0, 0.6, 50))
    cluttered = [Scan(s.t, np.append(s.points, body), np.append(s.delays, np.zeros(100))) for s in scans]
    clean = motions_of(scans).values
    np.testing.assert_allclose(motions_of(cluttered, 0.6).values, clean)
    assert not np.allclose(motions_of(cluttered).values, clean, atol=1e-4)


def test_a_bare_corridor_gives_no_motions():
    pytest.importorskip("small_gicp")
    _, scans = swerve(np.array([[-99 + 2j, 99 + 2j], [-99 - 2j, 99 - 2j]]))
    assert not len(motions_of(scans))
