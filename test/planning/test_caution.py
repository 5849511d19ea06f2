"""What a plan assumes of a room that it cannot see, and the keys that widen each assumption."""

import numpy as np
import pytest
from planning_rigs import (
    BOARD,
    CAMERA,
    HOME,
    UR_LIKE,
    arm_planner,
    crane,
    humanoid,
    planner_for,
    six_axis_arm,
)

from autocalib.config import load_config
from autocalib.errors import InputError
from autocalib.planning import Planner
from autocalib.planning.picture import draw_swept_volume
from autocalib.planning.postures.candidates import sample_visits
from autocalib.planning.swept import swept_volume
from autocalib.robot.description import robot_for
from autocalib.robot.kinematics import link_poses
from autocalib.share import share_path

LOOKING_DOWN = dict(zip(UR_LIKE, [0, -1.57, 1.57, -1.57, -1.57, 0], strict=True))
IN_HAND = {"frame": "flange", "xyz": [0, -0.08, 0.04], "estimate": "pose", **CAMERA}
ON_TABLE = BOARD | {"frame": "base", "xyz": [0.45, 0.1, 0]}
ON_WALL = BOARD | {"frame": "base", "xyz": [0.7, 0, 0.4], "rpy": [0, -np.pi / 2, 0]}
ON_TRIPOD = {"frame": "base", "xyz": [0.75, 0.1, 0.6], "rpy": [-np.pi / 2, 0, np.pi / 2], **CAMERA}
ON_FLANGE = BOARD | {"frame": "flange", "xyz": [0, 0, 0.04]}


def planner(camera=IN_HAND, board=ON_TABLE, start=LOOKING_DOWN, **motion):
    return arm_planner(camera, board, start, **motion)


def touching(planner, *q):
    return {(contact.first, contact.second) for contact in planner.scene.checker.contacts(np.array(q))}


STRETCHED_DOWN = (-1, 0.35, 0.3, -1.57, -1.57, 0)
STRETCHED_OUT = (0, -0.3, 0.2, -1.47, -1.57, 0)


@pytest.mark.parametrize(
    ("rig", "q", "obstacle", "widened"),
    [
        ({}, STRETCHED_DOWN, "floor", {"floor": "none"}),
        ({}, STRETCHED_DOWN, "floor", {"floor": -0.8}),
        ({"board": ON_WALL}, STRETCHED_OUT, "behind_board", {"behind_boards": True}),
        ({"camera": ON_TRIPOD, "board": ON_FLANGE}, STRETCHED_OUT, "eye_stand", {"stand_radius": 0}),
    ],
)
def test_an_assumed_obstacle_is_there_until_its_key_takes_it_away(rig, q, obstacle, widened):
    assert any(obstacle in pair for pair in touching(planner(**rig), *q))
    assert not any(obstacle in pair for pair in touching(planner(**rig, **widened), *q))


def test_a_cameras_body_is_kept_from_the_arm():
    q = np.random.default_rng(0).uniform(-np.pi, np.pi, (300, 6)) * [0, 0, 0, 1, 1, 1] + [
        0,
        -1.57,
        1.57,
        0,
        0,
        0,
    ]
    usual, bodiless = planner(), planner(camera_body=[0, 0, 0])
    struck = q[bodiless.scene.checker.free_postures(q) & ~usual.scene.checker.free_postures(q)]
    assert len(struck) > 10
    assert all("eye_body" in pair for row in struck[:10] for pair in touching(usual, *row))


def test_a_camera_that_would_see_its_stand_has_none():
    overhead = ON_TRIPOD | {"xyz": [0.4, 0, 1.3], "rpy": [np.pi, 0, 0]}
    assert "eye_stand" not in {shape.name for shape in planner(overhead, ON_FLANGE).scene.checker.body.shapes}


def test_joints_keep_to_a_quarter_turn_and_to_their_branch():
    start = LOOKING_DOWN | {"elbow": 1.0, "wrist_1": -1.0, "wrist_2": -1.2}

    def drawn(**motion):
        visits = sample_visits(planner(start=start, **motion).scene, 60, np.random.default_rng(0))
        q = np.vstack([visit.views for visit in visits])
        return np.abs(q - list(start.values())).max(), bool((q[:, 2] < 0).any() or (q[:, 4] > 0).any())

    assert drawn() == (pytest.approx(1.5, abs=0.06), False)
    assert drawn(max_turn=2.8) == (pytest.approx(2.7, abs=0.1), False)
    assert drawn(max_turn=2.8, allow_flips=True)[1]


@pytest.mark.slow
def test_the_range_grows_only_as_far_as_needed():
    plan = humanoid(max_turn=0.3, max_postures=4, candidates=12).plan()
    widest = max(abs(q) for segment in plan.segments for q in segment.goal.values())
    assert 0.3 < widest < 1.6
    assert sum("cannot be seen well within motion.max_turn" in note for note in plan.notes) == 2


@pytest.mark.parametrize("speed", [0.25, 0.1])
def test_no_point_is_faster_than_allowed(speed):
    own = planner(**({} if speed == 0.25 else {"point_speed": speed}))
    speeds = []
    for segment in own.route(LOOKING_DOWN, {"pan": 1.2, "lift": -1.0, "elbow": 0.8, "wrist_1": -0.5}):
        t = np.linspace(0, segment.duration, 50)
        q = {name: np.array([segment.at(at)[name] for at in t]) for name in segment.joints}
        camera = link_poses(own.scene.space.robot, q)["flange"] @ [0, -0.08, 0.04, 1]
        speeds.append(np.linalg.norm(np.diff(camera, axis=0), axis=1).max() / t[1])
    assert 0.75 * speed < max(speeds) <= speed


def test_taught_postures_overrule_the_assumptions_but_not_a_stated_floor():
    taught = [
        {"positions": dict(zip(UR_LIKE, q, strict=True))} for q in (STRETCHED_DOWN, (3, *STRETCHED_OUT[1:]))
    ]
    plan = planner(postures=taught, sweep_joints=[]).plan()
    assert [list(s.goal.values()) for s in plan.segments if s.dwell] == [
        pytest.approx(list(posture["positions"].values())) for posture in taught
    ]
    assert any("Taught postures show" in note and "floor" in note for note in plan.notes)
    with pytest.raises(InputError, match=r"posture 1: .*'floor' touch"):
        planner(postures=taught, floor=0.0).plan()


def test_a_gimbal_that_hangs_may_dip_as_far_as_its_sweeps_need():
    config = load_config(share_path("config", "gimbal.yaml"))
    plan = Planner(config, robot_for(config), {"pan": 0, "tilt": 0}).plan()
    assert len(plan.postures[0].views) >= 24
    assert any("dipping up to 2.5 cm" in note for note in plan.notes)


def test_a_refusal_lists_every_pair_that_touches():
    boxes = {name: {"size": [0.1] * 3, "xyz": [1, 0, 0]} for name in ("lamp", "mug")}
    with pytest.raises(InputError, match="'tip' and 'lamp' touch; 'tip' and 'mug' touch"):
        planner_for(crane(), keep_out=boxes)


def test_a_refusal_names_what_blocks_the_postures_that_show_the_target():
    lid = {"lid": {"size": [3, 3, 3], "xyz": [0, 0, 2.15]}}
    with pytest.raises(
        InputError, match=r"in view and free\. Where it is in view, these are too close: .*'lid'"
    ):
        sample_visits(
            planner(keep_out=lid, distance=[0.75, 2], max_slant=0.3).scene, 5, np.random.default_rng(0)
        )


@pytest.mark.slow
def test_the_plan_says_which_limit_costs_accuracy():
    tight = planner(max_turn=0.45, max_postures=6, candidates=30, views=1)
    assert any("widening motion.max_turn would cut" in note for note in tight.explain(tight.plan()).notes)


def test_the_swept_volume_holds_the_path_and_little_else(tmp_path):
    own = planner_for(crane('<sphere radius="0.05"/>'))
    volume = swept_volume(own.scene, own.route({"turn": 0, "lift": 0}, {"turn": 1.5}))
    x, y, z = volume.centres.T
    assert np.hypot(np.hypot(x, y) - 1, z).max() < 0.05 + volume.cell
    assert np.histogram(np.arctan2(y, x), np.linspace(0, 1.5, 16))[0].all()
    draw_swept_volume(volume, tmp_path / "plan.svg")
    assert "swept volume" in (tmp_path / "plan.svg").read_text()


def test_the_markers_show_the_volume_and_the_assumptions():
    markers = pytest.importorskip("autocalib.nodes.plan_markers", exc_type=ImportError)
    own = humanoid()
    volume = swept_volume(own.scene, own.route(HOME, {"left_arm_1": 1.0}))
    _, cells, *obstacles = markers.marker_array(volume).markers
    assert (cells.header.frame_id, len(cells.points)) == ("base_link", len(volume.centres))
    assert {"floor", "left_body", "left_marker"} <= {marker.ns for marker in obstacles}


def test_what_no_camera_detects_needs_no_first_look():
    targets = {"board": ON_TABLE, "rigid": {"type": "body", "frame": "flange", "estimate": "pose"}}
    content = {"cameras": {"eye": IN_HAND}, "targets": targets}
    assert not planner_for(six_axis_arm(), LOOKING_DOWN, content=content).needs_first_look
    assert planner(board=BOARD | {"frame": "base"}).needs_first_look
