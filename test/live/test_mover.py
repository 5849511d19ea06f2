"""Supervised motion, in simulated time: what stops the robot, and how soon."""

import math

import numpy as np
import pytest
from live.fake_world import FakeWorld, tiny_config
from scipy.interpolate import CubicHermiteSpline

from autocalib.config import parse_config
from autocalib.errors import RunAbortedError
from autocalib.live.motion.mover import Mover, controlled_joints
from autocalib.planning import Planner, Segment
from autocalib.robot.urdf import parse_urdf


def segment_for(world, steps, duration=2.0, start=None):
    joints = tuple(controlled_joints(world.config))
    times = np.linspace(0, duration, 21)
    speeds = np.array([steps.get(joint, 0.0) / duration for joint in joints])
    positions = [(start or world.q)[joint] for joint in joints] + np.outer(times, speeds)
    is_continuous = np.array([world.robot.joints[joint].type == "continuous" for joint in joints])
    return Segment(joints, is_continuous, times, positions, np.tile(speeds, (len(times), 1)))


def mover_for(world):
    return Mover(world, world.config, world.robot, world.q.copy())


def swing(world, settle=True):
    mover_for(world).move(segment_for(world, {"head_pan": 0.8, "left_arm_1": 1.6}), settle=settle)


def test_only_controllers_that_move_get_a_goal_and_it_has_all_their_joints():
    world = FakeWorld(tiny_config())
    swing(world)
    assert [goal.joints for goal in world.goals] == [
        world.config.controllers[name].joints for name in ("head", "left_arm")
    ]
    assert (world.q["head_pan"], world.q["left_arm_1"]) == pytest.approx((0.8, 1.6))


FAULTS = {
    "Cancelled": lambda world: setattr(world, "is_cancelled", True),
    "head_pan, .* are stale": lambda world: world.silent.add("joint_states"),
    "of right_arm_3 are stale": lambda world: world.unreported.add("right_arm_3"),
    "are stale": lambda world: world.frozen_stamps.update(joint_states=world.now()),
    "effort of left_arm_2": lambda world: world.efforts.update(left_arm_2=-999.0),
    "Tracking error: right_arm_4": lambda world: world.q.update(right_arm_4=0.2),
    "The clock jumped back": lambda world: setattr(world, "clock_shift", -5.0),
    "clock of imu/data_raw jumped back": lambda world: world.stamp_shift.update({"imu/data_raw": -3.0}),
    "controller left_arm aborted": lambda world: vars(world.goals[1]).update(
        failure="aborted", finished=True
    ),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_stops_every_controller_within_200_ms(message):
    world = FakeWorld(tiny_config())
    struck = world.t + 0.7
    world.at(0.7, lambda: FAULTS[message](world))
    with pytest.raises(RunAbortedError, match=message):
        swing(world)
    assert all(goal.finished and struck <= goal.cancelled < struck + 0.2 for goal in world.goals)
    assert world.q["head_pan"] < 0.4


@pytest.mark.parametrize("limit", [0.05, 0.3])
def test_a_stuck_joint_stops_the_robot_once_it_is_past_the_tracking_limit(limit):
    world = FakeWorld(tiny_config(safety={"tracking_error": limit}))
    world.stuck.add("left_arm_1")
    with pytest.raises(RunAbortedError, match="Tracking error: left_arm_1"):
        swing(world)
    goal = world.goals[0]
    assert goal.cancelled - goal.sent == pytest.approx(limit / 0.8 + 0.2, abs=0.06)


def test_a_slow_servo_passes_only_within_the_allowed_lag():
    def run(**safety):
        world = FakeWorld(tiny_config(safety=safety))
        world.lag = 0.4
        swing(world)

    run(tracking_lag=0.45, min_speed_scale=1)
    with pytest.raises(RunAbortedError, match="Tracking error"):
        run(min_speed_scale=1)


@pytest.mark.parametrize("speed", [0.8, 0.2])
@pytest.mark.parametrize("slider", [0.85, 0.5, 0.1])
def test_a_speed_slider_is_followed(speed, slider):
    config = tiny_config(motion={"speed": speed, "sweep_speed": min(speed, 0.42), "imu_duration": 0})
    world = FakeWorld(config)
    world.slider = slider
    segments = Planner(config, world.robot, world.q).verify().segments[:3]
    mover, began = mover_for(world), world.t
    for segment in segments:
        mover.move(segment, settle=False)
    assert world.t - began == pytest.approx(sum(s.duration for s in segments) / slider, rel=0.1)


def test_the_slider_may_move_during_a_segment_but_not_to_zero():
    def run(setting):
        world = FakeWorld(tiny_config())
        world.at(0.5, lambda: setattr(world, "slider", setting))
        world.at(3.0, lambda: setattr(world, "slider", 1.0))
        swing(world)

    run(0.1)
    with pytest.raises(RunAbortedError, match="no speed slider is under 10%"):
        run(0.0)


@pytest.mark.parametrize("slider", [1.0, 0.3, 0.1])
@pytest.mark.parametrize("steps", [{"left_arm_1": 1.6}, {"left_arm_1": 1.6, "left_arm_4": 1.0}])
def test_a_joint_that_sticks_is_caught_at_any_slider_setting(slider, steps):
    world = FakeWorld(tiny_config())
    world.slider = slider
    world.at(0.5, lambda: world.stuck.add("left_arm_1"))
    with pytest.raises(RunAbortedError, match="Tracking error: left_arm_1"):
        mover_for(world).move(segment_for(world, steps), settle=True)
    commanded = 0.8 * world.goals[0].elapsed
    assert commanded - world.q["left_arm_1"] < 0.3


def test_a_segment_leaves_from_the_measured_position_without_a_jerk():
    config = tiny_config()
    world = FakeWorld(config)
    segment = Planner(config, world.robot, world.q).verify().segments[0]
    sent, send = [], world.send
    world.send = lambda name, *path: sent.append((name, *path)) or send(name, *path)
    world.q[segment.moving[-1]] = -0.025
    world.tick()
    measured = world.q.copy()
    mover_for(world).move(segment, settle=True)
    for name, times, positions, velocities in sent:
        start = [measured[joint] for joint in config.controllers[name].joints]
        path = CubicHermiteSpline([0, *times], [start, *positions], [np.zeros(len(start)), *velocities])
        assert np.abs(path(np.linspace(0, times[-1], 500), 2)).max() < 1.1 * config.motion.acceleration
    assert world.q == pytest.approx(world.q | segment.goal)


def test_a_controllers_success_does_not_prove_arrival():
    def run(**safety):
        world = FakeWorld(tiny_config(safety=safety))
        world.at(2.0, lambda: world.stuck.add("left_arm_1"))
        world.lag = 0.07
        swing(world)

    run(arrival_error=0.2)
    with pytest.raises(RunAbortedError, match="left_arm_1 did not arrive"):
        run()


def test_a_trembling_robot_never_settles_unless_that_is_allowed():
    def run(settle=True, **safety):
        world = FakeWorld(tiny_config(safety=safety))
        world.tremor = 0.003
        swing(world, settle)

    run(settle=False)
    run(rest_motion=0.01)
    with pytest.raises(RunAbortedError, match=r"did not come to rest within 1\.5 s"):
        run(arrival_timeout=1.5)


def test_settling_takes_the_rest_time():
    worlds = [FakeWorld(tiny_config(safety={"rest_time": rest})) for rest in (0.1, 1.1)]
    for world in worlds:
        swing(world)
    assert worlds[1].t - worlds[0].t == pytest.approx(1.0, abs=0.03)


def test_a_goal_that_never_ends_is_cancelled():
    world = FakeWorld(tiny_config())
    world.never_finishes = True
    with pytest.raises(RunAbortedError, match="did not finish its trajectory in time"):
        swing(world)
    assert all(goal.cancelled for goal in world.goals)


def test_a_paused_simulator_is_waited_for_but_not_for_ever():
    world = FakeWorld(tiny_config())
    mover, paused = mover_for(world), world.now()
    world.now = lambda: paused
    with pytest.raises(RunAbortedError, match="The clock has stopped"):
        mover.watchdog.pause(1.0)
    assert world.wall() - paused == pytest.approx(60, abs=0.1)


def test_a_stop_that_is_not_confirmed_is_said_first():
    world = FakeWorld(tiny_config())
    world.at(0.5, lambda: vars(world).update(deaf=True, is_cancelled=True))
    with pytest.raises(RunAbortedError, match=r"^The controller head did not confirm the stop.*Cancelled"):
        swing(world)


def test_an_interrupt_or_a_bug_stops_the_robot_too():
    world = FakeWorld(tiny_config())
    world.at(0.5, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        swing(world)
    assert world.goals
    assert all(goal.cancelled for goal in world.goals)


def test_nothing_is_sent_from_a_place_that_was_not_checked():
    world = FakeWorld(tiny_config())
    segment = segment_for(world, {"head_pan": 0.5}, start=world.q | {"right_arm_1": 0.5})
    with pytest.raises(RunAbortedError, match="right_arm_1 is not where the motion was planned from"):
        mover_for(world).move(segment, settle=True)
    assert not world.goals


@pytest.mark.parametrize("node", ["solver", "detector"])
def test_no_segment_starts_after_a_node_has_died(node):
    world = FakeWorld(tiny_config())
    mover = mover_for(world)
    topics = [item.topic for item in world.senses.of_kind("detections")]
    die = {
        "solver": lambda: setattr(world, "solver_alive", False),
        "detector": lambda: world.silent.update(topics),
    }
    world.at(2.0, die[node])
    world.at(8.0, lambda: setattr(world, "is_cancelled", True))
    mover.move(segment_for(world, {"head_pan": 0.5}), settle=False)
    with pytest.raises(RunAbortedError):
        mover.move(segment_for(world, {"head_pan": 0.5}), settle=False)
    assert len(world.goals) == 1


def test_timeouts_and_effort_limits_come_from_the_config():
    def gap(**safety):
        world = FakeWorld(tiny_config(safety=safety))
        world.at(0.5, lambda: world.silent.add("joint_states"))
        world.at(0.8, world.silent.clear)
        swing(world)

    gap(joint_timeout=0.5)
    with pytest.raises(RunAbortedError, match="stale"):
        gap()
    with pytest.raises(RunAbortedError, match=r"effort of head_pan is 1, past its limit of 0\.5"):
        swing(FakeWorld(tiny_config(safety={"max_efforts": {"head_*": 0.5}})))
    world = FakeWorld(tiny_config(safety={"sensor_timeout": 0.5}))
    world.at(0.5, lambda: world.silent.add("calibrate/detections/left"))
    with pytest.raises(RunAbortedError, match="camera left"):
        swing(world)


TURRET = parse_urdf("""<robot name="turret"><link name="base"/><link name="lift"/><link name="top"/>
<joint name="lift" type="prismatic"><parent link="base"/><child link="lift"/><axis xyz="0 0 1"/>
<limit lower="0" upper="1" effort="0" velocity="1"/></joint>
<joint name="turn" type="continuous"><parent link="lift"/><child link="top"/></joint></robot>""")


def turret_world(joint="turn", robot=TURRET, **sections):
    controllers = {"turret": {"action": "a", "joints": [joint]}}
    return FakeWorld(parse_config({"version": 1, "controllers": controllers, **sections}), robot)


def test_a_continuous_joint_is_commanded_at_the_nearest_turn():
    world = turret_world()
    world.q["turn"] = 3.0 - 2 * math.tau
    world.tick()
    mover_for(world).move(segment_for(world, {"turn": 0.5}, start={"turn": 3.0}), settle=True)
    assert np.ptp(world.goals[0].positions) == pytest.approx(0.5)


def test_a_joint_that_nobody_here_commands_must_stand_still():
    world = turret_world()
    world.at(0.5, lambda: world.q.update(lift=0.02))
    with pytest.raises(RunAbortedError, match=r"lift has moved by 0\.020 m"):
        mover_for(world).move(segment_for(world, {"turn": 0.5}), settle=True)


@pytest.mark.parametrize(
    ("message", "fault"),
    [
        ("turn has moved by 0.300 rad", lambda world: world.q.update(turn=0.3)),
        ("of turn are stale", lambda world: world.unreported.add("turn")),
        ("effort of turn is 9", lambda world: world.efforts.update(turn=9.0)),
    ],
)
def test_an_uncommanded_joint_is_watched_like_any_other(message, fault):
    world = turret_world("lift", safety={"max_efforts": {"turn": 5}})
    world.at(0.5, lambda: fault(world))
    with pytest.raises(RunAbortedError, match=message):
        mover_for(world).move(segment_for(world, {"lift": 0.1}), settle=True)
    assert world.goals[0].cancelled - world.goals[0].sent < 1.1


@pytest.mark.parametrize(("name", "spins_from"), [("left_wheel", 1.0), ("rotor", 0.0)])
def test_wheels_and_rotors_may_turn(name, spins_from):
    world = turret_world("lift", parse_urdf(TURRET.urdf.replace('"turn"', f'"{name}"')))
    for step in range(400):
        world.at(spins_from + step / 100, lambda angle=step / 50: world.q.update({name: angle}))
    for _ in range(30):
        world.tick()
    mover_for(world).move(segment_for(world, {"lift": 0.1}), settle=True)
    assert world.q[name] > 1


def test_the_effort_limit_is_in_the_drivers_unit():
    def run(current):
        world = turret_world(joints={"turn": {"effort_scale": -10}}, safety={"max_efforts": {"turn": 30}})
        world.at(0.5, lambda: world.efforts.update(turn=current))
        mover_for(world).move(segment_for(world, {"turn": 0.5}), settle=True)

    run(2.9)
    with pytest.raises(RunAbortedError, match=r"effort of turn is 3\.1, past its limit of 3"):
        run(3.1)


def test_a_second_publisher_of_a_joint_is_named():
    world = turret_world()
    for step in range(30):
        world.at(step / 10, lambda: world.senses.joints.add(world.now() - 0.005, ["turn"], [0.0]))
    with pytest.raises(RunAbortedError, match="readings of turn jump back and forth, as if two publishers"):
        mover_for(world).move(segment_for(world, {"turn": 0.5}), settle=True)
