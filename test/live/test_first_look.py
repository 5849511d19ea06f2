"""The first look on an arm whose truth is Pinocchio's, coal's and OpenCV's."""

import numpy as np
import pytest
from planning_rigs import UR_LIKE, six_axis_arm

pytest.importorskip("pinocchio")
pytest.importorskip("coal")

from autocalib.errors import InputError, RunAbortedError
from autocalib.live.first_look.procedure import FirstLook
from autocalib.model.unplaced import with_poses
from autocalib.planning import Planner
from autocalib.robot.description import robot_for
from benchmarks.first_arm_rig import BOARD, Arm, TrueRig, pose

pytestmark = pytest.mark.slow

MARKER = {"type": "marker"}


@pytest.fixture
def rig_for(tmp_path):
    (tmp_path / "arm.urdf").write_text(six_axis_arm())
    postures = ([0, -1.57, 1.57, -1.57, -1.57, 0], [0, -2.1, 2.0, 0.1, 1.57, 0])
    arm = Arm(
        tmp_path / "arm.urdf", None, "base", "flange", *(dict(zip(UR_LIKE, q, strict=True)) for q in postures)
    )
    return lambda in_hand, target=BOARD: TrueRig(
        arm, np.random.default_rng(1), in_hand=in_hand, target=target
    )


def looked(rig, config=None):
    config = config or rig.config
    first_look = FirstLook(rig, Planner(config, robot_for(config), rig.start).scene)
    return first_look.run(), first_look.poses


def turn_away(rig, joint, angle):
    rig.positions[joint] += angle
    rig.start = dict(rig.positions)
    assert not rig.look().pairs


def assert_found(rig, poses, within=0.015):
    truth = {"camera": rig.camera[1], "board": rig.board[1]}
    assert poses
    for name, T in poses.items():
        assert np.linalg.norm(T[:3, 3] - truth[name].translation) < within, name
        assert T[:3, 2] @ truth[name].rotation[:, 2] > 0.8, name
    assert not rig.hits
    assert rig.peak_speed <= 0.25


@pytest.mark.parametrize("in_hand", [True, False])
def test_a_camera_and_a_board_are_found_by_moves_that_begin_tiny_and_a_whole_run_hits_nothing(
    rig_for, in_hand
):
    rig = rig_for(in_hand)
    turns, drive = [], rig.drive
    rig.drive = lambda *move: drive(*move) or turns.append(rig.widest_turn)
    config, poses = looked(rig)
    assert poses.keys() == {"camera", "board"}
    assert turns[3] <= 0.1 < turns[-1] <= 0.7 + 1e-3
    config = config.model_copy(update={"motion": config.motion.model_copy(update={"candidates": 30})})
    rig.drive(Planner(config, robot_for(config), rig.start).plan(positions=rig.positions).segments)
    assert_found(rig, poses)
    assert rig.widest_turn < np.pi / 2
    assert rig.positions == pytest.approx(rig.start)


def test_a_fixed_camera_that_few_postures_suit_does_not_widen_the_range(rig_for):
    rig = rig_for(False)
    config, _ = looked(rig)
    narrow = {"max_slant": 0.15, "candidates": 30}
    config = config.model_copy(update={"motion": config.motion.model_copy(update=narrow)})
    plan = Planner(config, robot_for(config), rig.start).plan(positions=rig.positions)
    rig.drive(plan.segments)
    assert len(plan.postures) >= 8
    assert rig.widest_turn < np.pi / 2


def test_the_doubt_about_poses_widens_the_margin_of_cameras_and_boards_alone(rig_for):
    rig = rig_for(True)
    config, _ = looked(rig)
    assert config.motion.pose_margin > 0.001
    checker = Planner(config, robot_for(config), rig.start).scene.checker
    names = np.array([shape.name for shape in checker.body.shapes])[checker.pairs.shapes]
    margins = dict(zip(map(frozenset, names.tolist()), checker.pairs.margins, strict=True))
    assert margins[frozenset({"forearm", "floor"})] == 0.02
    assert margins[frozenset({"forearm", "board"})] == pytest.approx(0.02 + config.motion.pose_margin)


def test_a_board_out_of_view_is_found_by_looking_around(rig_for):
    rig = rig_for(True)
    turn_away(rig, "wrist_1", 0.75)
    assert_found(rig, looked(rig)[1])


@pytest.mark.parametrize("target", [BOARD, MARKER], ids=["board", "marker"])
def test_a_link_whose_target_faces_away_is_shown_from_several_sides(rig_for, target):
    rig = rig_for(False, target)
    turn_away(rig, "wrist_1", -1.5)
    config = Planner(rig.config, robot_for(rig.config), rig.start).scene.config
    _, poses = looked(rig, with_poses(config, {"camera": rig.camera[1].homogeneous}))
    assert "board" in poses
    assert_found(rig, poses, within=0.03)


def test_a_marker_and_a_camera_are_found_together(rig_for):
    rig = rig_for(False, MARKER)
    assert_found(rig, looked(rig)[1], within=0.03)


def test_with_nothing_to_see_the_robot_goes_back_and_says_so(rig_for):
    rig = rig_for(True)
    rig.board = rig.board[0], rig.board[1] * pose((5, 0, 0))
    with pytest.raises(RunAbortedError, match="board was not seen from the start or from around it"):
        looked(rig)
    assert rig.positions == pytest.approx(rig.start)


def test_links_that_are_swapped_are_noticed_before_any_wide_move(rig_for):
    rig = rig_for(True)
    camera, board = rig.config.cameras["camera"], rig.config.targets["board"]
    swapped = {
        "cameras": {"camera": camera.model_copy(update={"carried_by": "base"})},
        "targets": {"board": board.model_copy(update={"frame": "flange"})},
    }
    with pytest.raises(RunAbortedError, match="Check which links carry"):
        looked(rig, rig.config.model_copy(update=swapped))
    assert rig.widest_turn <= 0.25
    assert not rig.hits


def test_a_camera_and_a_board_on_one_link_are_refused(rig_for):
    rig = rig_for(True)
    board = rig.config.targets["board"].model_copy(update={"frame": "flange"})
    config = rig.config.model_copy(update={"targets": {"board": board}})
    with pytest.raises(InputError, match="no controller's joint moves the camera against the target"):
        Planner(config, robot_for(config), rig.start).opening()
