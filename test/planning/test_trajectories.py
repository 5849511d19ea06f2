from itertools import pairwise

import numpy as np
import pytest
from planning_rigs import crane, joint, link, peak, planner_for
from scipy.interpolate import CubicHermiteSpline

from autocalib.errors import InputError

REST = {"turn": 0.0, "lift": 0.0}
BALL = '<sphere radius="0.01"/>'


def test_any_move_is_cut_into_short_exact_segments_within_the_limits():
    rng = np.random.default_rng(0)
    for _ in range(40):
        speed, acceleration, longest = 10 ** rng.uniform([-1, -1, -0.6], [0.2, 1.5, 0.7])
        goal = {"turn": 3 * 10 ** rng.uniform(-5, 0), "lift": rng.choice([0, 0.01, 0.2])}
        limits = {"speed": speed, "acceleration": acceleration, "segment_duration": longest}
        segments = planner_for(crane(), **limits).route(REST, goal)
        assert segments[0].at(0) == REST
        assert segments[-1].goal == pytest.approx(goal, abs=1e-12)
        assert all(a.goal == pytest.approx(b.at(0), abs=1e-12) for a, b in pairwise(segments))
        assert np.all(np.array(peak(segments, "turn")) <= np.array([speed, acceleration]) * (1 + 1e-9))
        assert np.all(np.array(peak(segments, "lift")) <= np.array([0.1, 0.25]) * (1 + 1e-9))
        for segment in segments:
            assert segment.duration <= longest + 1e-3
            assert np.diff(segment.times).min() > 9e-4
            assert not segment.velocities[[0, -1]].any()
        t = rng.uniform(0, segment.duration)
        followed = CubicHermiteSpline(segment.times, segment.positions, segment.velocities)(t)
        np.testing.assert_allclose(list(segment.at(t).values()), followed, atol=1e-12)


@pytest.mark.parametrize(
    ("motion", "name", "expected"),
    [
        ({}, "turn", (0.8, 2)),
        ({"speed": 5, "acceleration": 9}, "turn", (1.8, 9)),  # the URDF's 2 rad/s, with headroom
        ({"limits": {"t*": {"speed": 0.3}, "turn": {"speed": 0.6, "acceleration": 0.5}}}, "turn", (0.3, 0.5)),
        ({"linear_speed": 0.05, "linear_acceleration": 0.1}, "lift", (0.05, 0.1)),
    ],
)
def test_moves_go_as_fast_as_the_tightest_limit(motion, name, expected):
    segments = planner_for(crane(), point_speed=9, **motion).route(
        REST, {name: {"turn": 3, "lift": 0.5}[name]}
    )
    assert peak(segments, name) == pytest.approx(expected)
    assert segments[0].moving == (name,)


def test_a_continuous_joint_takes_the_nearest_turn():
    planner = planner_for(crane(), {"turn": 3.0})
    (segment,) = planner.route({**REST, "turn": 3.0}, {"turn": -3.0})
    assert segment.goal["turn"] == pytest.approx(2 * np.pi - 3)
    assert segment.nearest_turn({"turn": 3 - 4 * np.pi}).goal["turn"] == pytest.approx(-3 - 2 * np.pi)
    assert planner.route({**REST, "turn": 3 + 2 * np.pi}) == ()


@pytest.mark.parametrize(
    ("kind", "limits"), [("revolute", {}), ("continuous", {"turn": {"lower": -3.1, "upper": 3.1}})]
)
def test_a_limited_joint_goes_the_long_way(kind, limits):
    segments = planner_for(crane(BALL, kind), limits=limits).route({**REST, "turn": 3.0}, {"turn": -3.0})
    assert segments[-1].goal["turn"] == pytest.approx(-3)


def test_a_mimic_joint_limits_its_driver_is_checked_and_is_commanded():
    mimic = '<mimic joint="turn" multiplier="-4" offset="0.1"/>'
    parts = link("flag", BALL, "0.5 0 0"), joint("wave", "revolute", "base", "flag", xyz="0 0 1", extra=mimic)
    robot, owned = crane(BALL, "revolute", *parts), ["turn", "lift", "wave"]
    planner = planner_for(robot, controlled=owned, point_speed=9)
    segments = planner.route(REST, {"turn": 0.7})
    assert segments[-1].goal["wave"] == pytest.approx(-2.7)
    assert peak(segments, "wave")[0] == pytest.approx(1.8)
    with pytest.raises(InputError, match=r"outside its limits of -0.725 to 0.775"):
        planner.route(REST, {"turn": 0.8})
    with pytest.raises(InputError, match="only mimics 'turn'"):
        planner.route(REST, {"wave": 0.1})
    with pytest.raises(InputError, match="no free way"):
        planner_for(robot, keep_out={"pole": {"size": [0.1] * 3, "xyz": [0, -0.5, 1]}}).route(
            REST, {"turn": 0.7}
        )


def test_a_blocked_move_is_routed_round_by_a_joint_that_need_not_move():
    wall = {"wall": {"size": [0.05, 0.6, 0.4], "xyz": [0, 1, 0]}}
    segments = planner_for(crane(), keep_out=wall).route(REST, {"turn": 3.0})
    path = np.array([list(s.at(t).values()) for s in segments for t in np.linspace(0, s.duration, 300)])
    assert path[np.abs(path[:, 0] - np.pi / 2) < 0.03, 1].min() > 0.23
    assert path[:, 1].max() <= 0.5
    assert segments[-1].goal == pytest.approx({"turn": 3, "lift": 0})


def test_a_joint_that_no_controller_owns_is_fixed_where_it_stands():
    wall = {"wall": {"size": [0.05, 0.6, 0.4], "xyz": [0, 1, 0]}}
    raised = planner_for(crane(), {"lift": 0.4}, controlled=["turn"], keep_out=wall)
    assert {s.joints for s in raised.route({"turn": 3.0, "lift": 0.4})} == {("turn",)}
    with pytest.raises(InputError, match="no free way"):
        raised.route({"turn": 3.0, "lift": 0.0})  # it has sunk since


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": {"turn": np.nan}}, "position of 'turn' is not known"),
        ({"start": {"turn": np.nan}, "controlled": ["lift"]}, "position of 'turn' is not known"),
        ({"controlled": ["trun"]}, "Did you mean 'turn'"),
        ({"controlled": []}, "no joint to move"),
        ({"limits": {"trun": {"speed": 1}}}, "Did you mean 'turn'"),
        ({"limits": {"lift": {"lower": 0.6}}}, "no range"),
    ],
)
def test_bad_joints_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        planner_for(crane(), **options)
