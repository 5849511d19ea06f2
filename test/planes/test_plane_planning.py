"""Planning postures that look at planes, and keeping clear of those."""

import numpy as np
import pytest
from planning_rigs import UR_LIKE, planner_for, six_axis_arm

from autocalib.config.motion import KeepOut, Posture
from autocalib.errors import InputError
from autocalib.planning.range_sight import rays_of
from autocalib.robot.kinematics import link_poses
from benchmarks.cases import merged

LOOKING_DOWN = dict(zip(UR_LIKE, [0, -1.57, 1.57, -1.57, -1.57, 0], strict=True))
STRETCHED_OUT = np.array([0, -0.3, 0.2, -1.47, -1.57, 0])
CONTENT = {
    "trackers": {
        "depth": {"frame": "flange", "xyz": [0, -0.08, 0.04], "topic": "points", "estimate": "pose"}
    },
    "targets": {
        "table": {"type": "plane", "frame": "base", "xyz": [0, 0, 0], "estimate": "pose"},
        "wall": {
            "type": "plane",
            "frame": "base",
            "xyz": [0.8, 0, 0],
            "rpy": [0, np.pi / 2, 0],
            "estimate": "pose",
        },
    },
}


def planner(changes=None, **motion):
    return planner_for(six_axis_arm(), LOOKING_DOWN, content=merged(CONTENT, changes or {}), **motion)


def obstacles(planner, q):
    return {contact.second for contact in planner.scene.checker.contacts(q)}


@pytest.mark.slow
def test_a_plan_shows_both_planes_and_keeps_clear_of_them():
    own = planner(max_postures=8, candidates=60)
    plan = own.plan()
    assert {posture.target for posture in plan.postures} == {"table", "wall"}
    assert plan.hand_sigma < 0.002
    for posture in plan.postures:
        T = link_poses(own.scene.rig.robot, posture.positions, ["flange"])["flange"]
        assert T[2, 2] < -0.1 if posture.target == "table" else T[0, 2] > 0.1
    wall = {"wall": KeepOut(xyz=(1.2, 0, 0), size=(1.0, 4, 4))}  # 0.1 m nearer than guessed
    oracle = pytest.importorskip("benchmarks.planning_oracle")
    assert oracle.Oracle(six_axis_arm(), keep_out=wall).least_gap(plan.segments, step=0.05)[0] > 0.015


def test_a_plane_is_solid_on_the_far_side_whichever_way_it_faces_and_only_within_its_size():
    assert {"wall", "before_wall"} <= obstacles(planner(), STRETCHED_OUT)
    assert "wall" in obstacles(planner({"targets": {"wall": {"rpy": [0, -np.pi / 2, 0]}}}), STRETCHED_OUT)
    assert "before_wall" not in obstacles(planner(plane_clearance=0), STRETCHED_OUT)
    aside = {"targets": {"wall": {"xyz": [0.8, 1.5, 0], "size": [1, 1]}}}
    assert not {"wall", "before_wall"} & obstacles(planner(aside), STRETCHED_OUT)


def test_not_even_a_taught_posture_may_touch_a_plane():
    T = link_poses(
        planner().scene.rig.robot,
        dict(zip(UR_LIKE, [0, -1.2, 1.57, -1.94, -1.57, 0], strict=True)),
        ["flange"],
    )["flange"]
    finger = {"depth": None, "tip": {"frame": "flange", "xyz": [0, 0, T[2, 3]], "estimate": "position"}}
    touch = Posture(positions=dict(zip(UR_LIKE, [0, -1.2, 1.57, -1.94, -1.57, 0], strict=True)))
    with pytest.raises(InputError, match=r"'tip'.*'table'"):
        planner({"trackers": finger}, floor="none").check(touch)


def test_no_posture_is_planned_near_a_plane_that_could_be_anywhere():
    with pytest.raises(InputError, match="nothing says where 'wall' is"):
        planner({"targets": {"wall": {"xyz": None, "rpy": None}}}).plan()


@pytest.mark.parametrize(
    ("keys", "axis", "least_cosine"),
    [
        ({}, 2, 0.8),
        ({"optical": False}, 0, 0.8),
        ({"field_of_view": [2.0, 0]}, 0, 0.54),
        ({"field_of_view": [2.0, 1]}, 2, 0.47),
    ],
)
def test_the_view_follows_its_keys(keys, axis, least_cosine):
    tracker = planner({"trackers": {"depth": keys}}).scene.config.trackers["depth"]
    assert rays_of(tracker)[:, axis].min() == pytest.approx(least_cosine, abs=0.02)
