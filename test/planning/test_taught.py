from itertools import pairwise

import cv2
import numpy as np
import pytest
from planning_rigs import (
    BOARD,
    CAMERA,
    HOME,
    HUMANOID,
    HUMANOID_ROBOT,
    LEFT,
    RIGHT,
    TAUGHT,
    arm,
    humanoid,
    joint,
    link,
    peak,
    planner_for,
    urdf,
)

from autocalib.config import load_config
from autocalib.config.motion import Posture
from autocalib.errors import InputError
from autocalib.planning import Planner, read_postures, write_postures
from autocalib.robot.kinematics import relative_pose


@pytest.fixture(scope="module")
def planner():
    return Planner(load_config(HUMANOID), HUMANOID_ROBOT, HOME)


@pytest.fixture(scope="module")
def plan(planner):
    return planner.plan()


def of_phase(plan, phase):
    return [segment for segment in plan.segments if segment.phase == phase]


def assert_unbroken(segments, start, end=HOME):
    assert segments[0].at(0) == pytest.approx(start)
    assert all(a.goal == pytest.approx(b.at(0), abs=1e-9) for a, b in pairwise(segments))
    assert segments[-1].goal == pytest.approx(end)


def swept_pixels(plan, camera="left"):
    """Where OpenCV projects the markers during the sweeps, as shares of the image."""
    config, points = load_config(HUMANOID), []
    for segment in of_phase(plan, "sweep"):
        target = config.targets[segment.target]
        path = dict(zip(segment.joints, np.linspace(*segment.positions[[0, -1]], 30).T, strict=True))
        T = relative_pose(HUMANOID_ROBOT, path, f"{camera}_optical", target.frame) @ target.T_frame_guess
        points.append(T[:, :3, 3])
    lens, size = config.cameras[camera].intrinsics, config.cameras[camera].size
    K = np.array([[lens["f"], 0, lens["cx"]], [0, lens["f"], lens["cy"]], [0, 0, 1]])
    return cv2.projectPoints(np.vstack(points), np.zeros(3), np.zeros(3), K, None)[0][:, 0] / size


def test_a_run_visits_each_posture_then_turns_the_imu_then_returns(plan):
    assert_unbroken(plan.segments, HOME)
    visited = [segment.posture for segment in of_phase(plan, "sweep")]
    assert visited == sorted(visited)
    assert set(visited) == set(range(len(plan.postures)))
    assert [s.phase for s in plan.segments if s.posture is None][-2:] == ["imu", "return"]
    for segment in of_phase(plan, "sweep"):
        assert set(segment.moving) <= {"head_pan", "head_tilt"}
        assert segment.goal[segment.target.replace("marker", "arm_1")] != 0
    assert plan.notes == ()


@pytest.mark.parametrize(("phase", "degrees"), [("sweep", 24), ("imu", 60)])
def test_the_head_turns_at_the_papers_speeds(plan, phase, degrees):
    fastest = max(np.linalg.norm(segment.velocities, axis=1).max() for segment in of_phase(plan, phase))
    assert np.degrees(fastest) == pytest.approx(degrees, abs=0.2)


def test_sweeps_cover_both_images_and_always_show_the_marker(plan):
    shares = [swept_pixels(plan, camera) for camera in ("left", "right")]
    assert np.any([np.abs(own - 0.5).max(axis=1) < 0.5 for own in shares], axis=0).all()
    for own in shares:
        assert np.mean(np.histogram2d(*own.T, bins=4, range=[[0, 1], [0, 1]])[0] > 0) > 0.85


def test_sweep_options():
    plan = humanoid(postures=TAUGHT, coverage=0.3, views=6, sweep_speed=0.2, sweep_joints="head_pan").plan()
    assert {segment.moving for segment in of_phase(plan, "sweep")} == {("head_pan",)}
    assert peak(of_phase(plan, "sweep"))[0] == pytest.approx(0.2)
    assert max(len(posture.views) for posture in plan.postures) == 6
    narrow = humanoid(postures=TAUGHT[:1], coverage=0.3).plan()
    assert np.abs(swept_pixels(narrow) - 0.5).max() == pytest.approx(0.15, abs=0.01)


def test_stop_and_go_rests_at_every_view():
    assert not any(segment.dwell for segment in humanoid(postures=TAUGHT).plan().segments)
    plan = humanoid(postures=TAUGHT, mode="stop_and_go", dwell=0.7, views=3).plan()
    assert [(s.posture, s.dwell) for s in plan.segments if s.dwell] == [(0, 0.7)] * 3 + [(1, 0.7)] * 3
    assert plan.duration == pytest.approx(sum(segment.duration for segment in plan.segments) + 6 * 0.7)


def test_without_sweep_joints_a_posture_is_visited_as_taught():
    taught = {**LEFT, "head_pan": 0.3}
    plan = humanoid(postures=[{"positions": taught, "name": "high"}], sweep_joints=[]).plan()
    assert [segment.goal for segment in plan.segments if segment.dwell] == [pytest.approx(HOME | taught)]
    assert "high" in plan.notes[0]


def test_a_marker_that_faces_away_or_is_hidden_is_not_expected():
    planner = humanoid()
    assert planner.check(Posture(positions=LEFT)).target == "left_marker"
    assert planner.check(Posture(positions={**LEFT, "left_arm_7": 0.4})).target is None
    scene = planner.scene
    line = scene.sightlines["left_marker"][0]
    q = scene.space.vector(LEFT | planner.check(Posture(positions=LEFT)).views[0])[None]
    eye, spot, _ = line.frames(q)
    blind = " ".join(map(str, (eye[0, :3, 3] + 3 * spot[0, :3, 3]) / 4))
    parts = link("blind", '<sphere radius="0.005"/>', blind) + joint("weld", "fixed", "base_link", "blind")
    content = scene.config.model_dump(include={"cameras", "targets"}, exclude_defaults=True)
    blinded = planner_for(HUMANOID_ROBOT.urdf.replace("</robot>", parts + "</robot>"), content=content).scene
    assert line.sees(scene.checker.body, q, 1.2)[0]
    assert not line.sees(blinded.checker.body, q, 1.2)[0]


def test_imu_options():
    options = {"imu_duration": 6, "imu_speed": 0.5, "imu_amplitude": 0.2, "imu_joints": ["head_pan"]}
    run = of_phase(humanoid(postures=TAUGHT[:1], **options).plan(), "imu")
    assert 6 <= sum(segment.duration for segment in run) < 7.5
    assert {segment.moving for segment in run} == {("head_pan",)}
    assert peak(run)[0] == pytest.approx(0.5)
    assert 0.14 < max(abs(segment.goal["head_pan"]) for segment in run) <= 0.2


def test_the_imu_run_shrinks_to_the_room_that_it_has():
    def run(y):
        wall = {"wall": {"size": [0.6, 0.1, 0.1], "xyz": [0, y, 1.5]}}
        planner = humanoid(postures=[{"positions": {"head_pan": 0}}], imu_duration=5, keep_out=wall)
        return max(abs(segment.goal["head_pan"]) for segment in of_phase(planner.plan(), "imu"))

    assert run(0.2) < 0.45 < run(0.4)
    with pytest.raises(InputError, match="IMU run has no room"):
        run(0.175)


def test_resume_and_route_start_where_the_robot_is(planner, plan):
    stopped = of_phase(plan, "travel")[3].at(0.7)
    rest = planner.resume(plan, 5, stopped)
    assert_unbroken(rest.segments, stopped)
    assert rest.postures == plan.postures
    assert {segment.posture for segment in rest.segments} == {None, *range(5, len(plan.postures))}
    assert_unbroken(planner.route(stopped), stopped)
    assert {s.posture for s in planner.resume(plan, len(plan.postures), stopped).segments} == {None}


@pytest.mark.parametrize("is_taught", [True, False])
def test_verify_is_three_postures_with_both_hands_and_a_short_imu_run(planner, is_taught):
    plan = (planner if is_taught else humanoid(imu_duration=9)).verify()
    assert_unbroken(plan.segments, HOME)
    assert len(plan.postures) == 3
    assert {posture.target for posture in plan.postures} == {"left_marker", "right_marker"}
    assert 5 <= sum(segment.duration for segment in of_phase(plan, "imu")) < 8


def test_a_stored_plan_gives_the_same_motion_and_is_checked_again(tmp_path, plan):
    path = tmp_path / "plan.yaml"
    write_postures(path, plan.postures)
    assert read_postures(path) == plan.postures
    motion = load_config(HUMANOID).motion
    stored = humanoid(file=str(path), imu_duration=motion.imu_duration, point_speed=motion.point_speed).plan()
    assert [segment.goal for segment in stored.segments] == [segment.goal for segment in plan.segments]
    with pytest.raises(InputError, match=r"plan.yaml: posture \d+: .* and 'shelf'"):
        humanoid(file=str(path), keep_out={"shelf": {"size": [1, 2, 2], "xyz": [0.75, 0, 1.3]}}).plan()
    path.write_text(path.read_text().replace("version: 1", "version: 2"))
    with pytest.raises(InputError, match="version 2"):
        read_postures(path)


@pytest.mark.parametrize(
    ("motion", "message"),
    [
        ({"postures": [{"positions": {"left_arm_1": 90}}]}, "posture 1: 'left_arm_1' is at 90.*rad"),
        ({"postures": [{"positions": {"left_arm1": 1}}]}, "Did you mean 'left_arm_1'"),
        ({"postures": [{"positions": RIGHT, "target": "rigth_marker"}]}, "Did you mean 'right_marker'"),
        ({"postures": [{"positions": arm("left", 0, -0.5), "name": "hug"}]}, "posture hug: .* touch"),
        ({"postures": [{"positions": RIGHT, "views": [{"left_arm_2": -0.5}]}]}, "posture 1: .* touch"),
        ({"postures": TAUGHT, "limits": {"left_arm_1": {"upper": 1}}}, "limits of -1 to 1"),
        ({"postures": TAUGHT, "sweep_joints": "neck*"}, "sweep_joints: 'neck\\*' matches no joint"),
        ({"postures": "taught.yaml"}, "write 'file: taught.yaml'"),
        ({"postures": TAUGHT, "file": "taught.yaml"}, "Keep one"),
        ({"file": "nowhere.yaml"}, "nowhere.yaml: cannot be read"),
        ({"distance": [1, 0.5]}, "empty range"),
    ],
)
def test_bad_postures_are_refused(motion, message):
    with pytest.raises(InputError, match=message):
        humanoid(**motion).plan()


GIMBAL = urdf(
    link("base", '<box size="0.1 0.1 0.1"/>'),
    link("yoke"),
    link("camera", '<sphere radius="0.03"/>'),
    joint("pan", "revolute", "base", "yoke", xyz="0 0 0.3", axis="0 1 0"),
    joint("tilt", "revolute", "yoke", "camera", axis="1 0 0"),
)


def gimbal(board, **motion):
    cameras = {"eye": {"frame": "camera", "estimate": "pose", **CAMERA}}
    return planner_for(GIMBAL, content={"cameras": cameras, "targets": {"board": BOARD | board}}, **motion)


@pytest.mark.parametrize("frame", ["free", "base"])
def test_a_board_of_unknown_place_is_visited_as_taught_and_cannot_be_planned_for(frame):
    plan = gimbal({"frame": frame}, postures=[{"positions": {"pan": 0.2}}]).plan()
    assert [segment.goal for segment in plan.segments if segment.dwell] == [{"pan": 0.2, "tilt": 0}]
    assert plan.hand_sigma is None
    with pytest.raises(InputError, match="autocalib teach"):
        gimbal({"frame": frame}).plan()


def test_a_gimbal_gets_different_postures_before_a_board_that_no_joint_carries():
    board = {"frame": "base", "xyz": [0, 0, 1], "rpy": [np.pi, 0, 0]}
    plan = gimbal(board, views=1, max_postures=6, candidates=30).plan()
    assert len({tuple(segment.goal.values()) for segment in plan.segments if segment.dwell}) == 6
