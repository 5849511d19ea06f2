"""The NAO and the gimbal, against their hidden truth."""

from dataclasses import replace

import numpy as np
import pytest

from autocalib import evaluate, solve
from autocalib.cli.main import main
from autocalib.live.apply.angle_tracking import AngleTracker
from autocalib.pipeline.reading import write_tables
from autocalib.recording.detections import Detection
from autocalib.recording.model import Series, Stream
from autocalib.tracking.angles import find_angles
from benchmarks import rigs_scenes as scenes
from benchmarks.rigs_scenes import misses, shipped_config

# The authors' wishes: backlash, elasticity and the limbs' lengths.
WISHES = {
    "?Hip*": {"estimate": ["offset", "backlash", "compliance"], "torque": "model"},
    "?Knee*": {"estimate": ["offset", "backlash", "compliance", "z"], "torque": "model"},
    "?Ankle*": {"estimate": ["offset", "backlash"]},
    "?AnklePitch": {"estimate": ["offset", "backlash", "z"]},
}


def assert_near_truth(result, truth, count):
    found = misses(result.parameters, truth)
    assert (result.verdict, len(found)) == ("pass", count), result.reasons
    assert max(map(abs, found.values())) < 4


def test_nao_has_the_papers_21_values():
    config = shipped_config("nao")
    recording, truth = scenes.nao(
        config, 0, truth={"LHipYawPitch.offset": -0.04, "RHipYawPitch.offset": 0.03}
    )
    result = solve(config, recording)
    assert "RHipYawPitch" not in recording.positions
    assert_near_truth(result, truth, 21)


def test_nao_config_solves_with_the_makers_urdf(shared):
    config = shipped_config("nao", robot=str(shared / "data/urdfs/nao_v50.urdf"))
    recording, truth = scenes.nao(config, 0)
    assert_near_truth(solve(config, recording), truth, 21)


def test_nao_with_backlash_elasticity_and_limb_lengths():
    config = shipped_config("nao", joints=WISHES)
    planted = {"LKneePitch.backlash": 0.02, "RHipPitch.compliance": 0.03, "LKneePitch.origin_dz": 0.003}
    recording, truth = scenes.nao(config, 0, 60, truth=planted)
    recording = replace(recording, efforts={})
    result = solve(config, recording)
    assert max(map(abs, misses(result.parameters, truth).values())) < 4
    for name, value in planted.items():
        assert result.parameters[name].value == pytest.approx(value, rel=0.3)
    plain = solve(shipped_config("nao"), recording)
    assert result.errors["held_out"]["pixel_rms"] < 0.5 * plain.errors["held_out"]["pixel_rms"]


def test_gimbal_with_encoders_from_far_off():
    world = scenes.gimbal_world(shipped_config("gimbal"), 0)
    assert_near_truth(solve(world.config, scenes.gimbal(world, 40, 0, angle_error=0)[0]), world.values, 20)


@pytest.fixture(scope="module")
def encoderless():
    world = scenes.gimbal_world(shipped_config("gimbal_encoderless"), 1)
    return world, solve(world.config, scenes.gimbal(world, 81, 0)[0])


def test_gimbal_without_encoders_reaches_the_noise_floor(encoderless):
    world, result = encoderless
    assert_near_truth(result, world.values, 12)
    assert result.parameters["gimbal.rx"].status == "undetermined"  # the turn about the tilt axis
    rms = evaluate(result, scenes.gimbal(world, 81, 1)[0])["pixel_rms"]
    assert 0.38 < rms / np.sqrt(2) < 0.4


def test_gimbal_needs_no_readings_at_all(encoderless):
    world, _ = encoderless
    assert_near_truth(solve(world.config, scenes.gimbal(world, 40, 3, angle_error=None)[0]), world.values, 12)


def test_angles_command_leaves_out_what_the_images_do_not_fix(encoderless, tmp_path, capsys):
    world, result = encoderless
    recording, truth = scenes.gimbal(world, 6, 2, angle_error=None)
    static, moving = (Stream("pixels", camera, "board") for camera in ("static", "gimbal"))
    one, other = recording.streams[static], recording.streams[moving]
    stretched = other.values.copy()
    stretched[other.t == 4, :2] *= 1.3
    streams = {static: one[one.t != 2], moving: Series(other.t, stretched)}
    write_tables(replace(recording, streams=streams), tmp_path / "new")
    out = result.save(tmp_path / "out", report=False)
    assert main(["angles", str(out), str(tmp_path / "new"), "-o", str(tmp_path / "angles.csv")]) == 0
    assert "4 of 6" in capsys.readouterr().out
    table = np.genfromtxt(tmp_path / "angles.csv", delimiter=",", names=True, encoding="utf-8-sig")
    for joint, angles in truth.items():
        angles[[2, 4]] = np.nan
        np.testing.assert_allclose(table[joint], angles[table["sample"].astype(int)], atol=0.005)


def test_angles_do_not_depend_on_their_first_guess(encoderless):
    world, result = encoderless
    guessed, blind = (
        find_angles(result.rig, result.values, scenes.gimbal(world, 10, 4, error)[0]).positions["pan"]
        for error in (scenes.TEN_DEGREES, None)
    )
    np.testing.assert_allclose(guessed, blind, atol=2e-5)


def test_angles_command_refuses_a_result_with_encoders(tmp_path, capsys):
    world = scenes.gimbal_world(shipped_config("gimbal"), 0)
    out = solve(world.config, scenes.gimbal(world, 8, 0, angle_error=0)[0]).save(
        tmp_path / "out", report=False
    )
    assert main(["angles", str(out), str(tmp_path), "-o", str(tmp_path / "angles.csv")]) == 2
    assert "no joint is without an encoder" in capsys.readouterr().err


@pytest.mark.parametrize(("slop", "answered"), [(0.02, [0, 2]), (0.001, [])])
def test_tracker_pairs_images_by_their_stamps(encoderless, slop, answered):
    world, result = encoderless
    recording, truth = scenes.gimbal(world, 4, 5)

    def seen(camera, view):
        series = recording.streams[Stream("pixels", camera, "board")]
        rows = series.values[series.t == view]
        return [Detection("board", rows[:, :2], rows[:, 2:], np.ones(len(rows)), 1.0)]

    tracker = AngleTracker(result, slop)
    assert [tracker.add("static", 10 + view, seen("static", view)) for view in (0, 2, 3)] == [None] * 3
    answers = {view: tracker.add("gimbal", 10.01 + view, seen("gimbal", view)) for view in range(3)}
    assert tracker.add("gimbal", 13.01, []) is None
    assert [view for view, answer in answers.items() if answer] == answered
    for view in answered:
        assert answers[view][0] == pytest.approx(10.005 + view)
        assert answers[view][1] == pytest.approx({joint: q[view] for joint, q in truth.items()}, abs=0.005)
