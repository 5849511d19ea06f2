"""Whole recorder jobs with the real planner, in simulated time."""

from itertools import pairwise
from types import SimpleNamespace

import pytest
from live.fake_world import TINY, FakeWorld, tiny_config

from autocalib.errors import InputError, RunAbortedError
from autocalib.files.yaml_io import read_yaml
from autocalib.live import background
from autocalib.live.jobs.recorder import run_job
from autocalib.live.jobs.teaching import Teacher
from autocalib.live.protocol import Order
from autocalib.live.store import Store, read_journal
from autocalib.planning import read_postures

POSTURES = read_yaml(TINY)["motion"]["postures"]
FAST = {
    "speed": 2,
    "acceleration": 8,
    "sweep_speed": 1,
    "point_speed": 3,
    "imu_duration": 1,
    "views": 4,
    "postures": POSTURES[:3],
}


def world_for(motion=None, **changes):
    return FakeWorld(tiny_config(robot=None, motion=FAST | (motion or {}), **changes))


def run(world, folder, task="calibrate"):
    run_job(world, world.config, Order(job="1", task=task, output=str(folder), recording=str(folder / "bag")))


def is_home(world):
    return max(map(abs, world.q.values())) < 1e-6


def head_goals(world):
    return sum("head_pan" in goal.joints for goal in world.goals)


@pytest.fixture(scope="module", autouse=True)
def planning_takes_no_simulated_time():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(background, "Thread", lambda target, daemon: SimpleNamespace(start=target))
        yield


@pytest.fixture(scope="module")
def whole_run(tmp_path_factory):
    world, folder = world_for(), tmp_path_factory.mktemp("run")
    run(world, folder)
    return world, folder


def test_a_run_moves_in_short_segments_and_ends_where_it_began(whole_run):
    world, folder = whole_run
    assert is_home(world)
    assert max(goal.times[-1] for goal in world.goals) <= world.config.motion.segment_duration + 1e-3
    assert read_journal(folder / "bag").complete
    assert not world.is_recording
    assert not world.rests


def test_a_failed_preflight_neither_moves_nor_records(tmp_path):
    world = world_for()
    world.senses.inputs["left/image_raw"].publishers = []
    with pytest.raises(RunAbortedError, match="camera left"):
        run(world, tmp_path)
    assert not world.goals
    assert not world.recordings


def test_check_plans_the_run_and_passes_only_if_it_would_start(tmp_path):
    world = world_for()
    run(world, tmp_path, "check")
    assert "3 postures in" in world.last.checks[-1].finding
    assert {name for name, _ in world.offers} == set(world.config.controllers)
    blocked = world_for({"keep_out": {"shelf": {"size": [0.6, 2, 0.8], "xyz": [0.5, 0, 1.2]}}})
    with pytest.raises(RunAbortedError, match=r"motion: posture 1: .*'shelf' touch"):
        run(blocked, tmp_path, "check")
    assert world.goals == world.recordings == blocked.goals == []


def test_a_blind_posture_is_cut_short_and_reported(whole_run, tmp_path):
    world = world_for()
    world.hidden.add("Posture 2 of 3")
    run(world, tmp_path)
    assert "Posture 2 was skipped: left_marker was not seen." in world.last.notes
    assert head_goals(world) < head_goals(whole_run[0])
    assert is_home(world)


@pytest.mark.parametrize(("limit", "where"), [(2, "2 postures in a row"), (4, "any of the 3 postures")])
def test_a_missing_marker_ends_the_run_back_at_the_start(tmp_path, limit, where):
    world = world_for(run={"max_blind_postures": limit})
    world.hidden.update(world.config.targets)
    with pytest.raises(RunAbortedError, match=f"_marker was not seen in {where}"):
        run(world, tmp_path)
    assert is_home(world)
    assert not world.is_recording


def test_a_cancelled_run_stays_put_and_resumes_at_its_posture(whole_run, tmp_path):
    world = world_for()
    report = world.report

    def cancel_at_the_third(**changes):
        if changes.get("message") == "Posture 3 of 3":
            world.at(0.4, lambda: setattr(world, "is_cancelled", True))
        return report(**changes)

    world.report = cancel_at_the_third
    with pytest.raises(RunAbortedError, match="Cancelled"):
        run(world, tmp_path)
    assert not is_home(world)
    assert read_journal(tmp_path / "bag").postures_done == 2

    later = world_for()
    later.q.update(world.q)
    with pytest.raises(RunAbortedError, match="clock has been set back"):
        run(later, tmp_path, "resume")
    later = world_for()
    later.q.update(world.q)
    later.clock_shift = 1e4
    run(later, tmp_path, "resume")
    assert is_home(later)
    assert later.recordings[0][2]
    assert 0 < head_goals(later) < head_goals(whole_run[0]) - 4
    with pytest.raises(RunAbortedError, match="not an unfinished recording"):
        run(later, tmp_path, "resume")


def test_stop_and_go_marks_only_times_at_which_nothing_moves(tmp_path):
    world = world_for({"mode": "stop_and_go", "postures": POSTURES[:1], "dwell": 0.3})
    run(world, tmp_path)
    assert len({label for label, _, _ in world.rests}) == 4
    for _, start, end in world.rests:
        assert end - start >= 0.3 - 1e-6
        # Images from two frames before the start must already show a robot at rest.
        assert all(goal.sent >= end or goal.sent + goal.times[-1] < start - 0.2 for goal in world.goals)
    assert all(a[2] < b[1] for a, b in pairwise(world.rests))


def test_a_rig_without_controllers_is_recorded_for_the_set_time(tmp_path):
    world = world_for(controllers=None, run={"duration": 7})
    run(world, tmp_path)
    assert world.t - world.began == pytest.approx(8, abs=0.3)
    assert world.recordings
    assert not world.goals


def test_taught_postures_pass_the_planners_checks(tmp_path):
    world, path = world_for(), tmp_path / "taught.yaml"
    world.server_count["head"] = 0  # controllers are off while the arm is led by hand
    teacher = Teacher(world, world.config, Store(tmp_path), path)
    world.at(0.05, lambda: world.q.update(POSTURES[0]["positions"]))
    assert "left_marker" in teacher.store(None)
    assert read_postures(path)[0].positions["left_arm_1"] == POSTURES[0]["positions"]["left_arm_1"]

    world.tremor = 0.01
    with pytest.raises(RunAbortedError, match="still moving"):
        teacher.store("shaky")
    world.tremor = 0.0
    world.q["left_arm_4"] = 9.0
    with pytest.raises(InputError, match="left_arm_4"):
        teacher.store("too far")
    world.silent.add("joint_states")
    with pytest.raises(RunAbortedError, match="No fresh joint states"):
        teacher.store("stale")
    assert len(read_postures(path)) == 1
    teacher.undo()
    assert not path.exists()
