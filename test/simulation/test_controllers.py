"""The trajectory controller, the built-in plant that it drives, and the pacing of their clock."""

import numpy as np
import pytest
from scipy.interpolate import BPoly

from autocalib.config import load_config
from autocalib.recording.model import Stream
from autocalib.robot.description import robot_for
from autocalib.share import share_path
from autocalib.simulation.builtin import BuiltinPlant
from autocalib.simulation.controllers import Goal, GoalOutcome, Point, SimulatedController
from autocalib.simulation.noise import Noise, Rates
from autocalib.simulation.pacing import Consumer, Throttle
from autocalib.simulation.recordings import Options, simulate_recording
from autocalib.simulation.tour import WaypointMotion
from autocalib.simulation.world import TrueRobot

ZERO, ONE = np.zeros(1), np.ones(1)


def following(**fields):
    controller, outcomes = SimulatedController(["a"], ZERO), []
    controller.follow(Goal(["a"], [Point(1.0, [1.0])], **fields), 0.0, ZERO, ZERO, outcomes.append)
    return controller, outcomes


@pytest.mark.parametrize("depth", [1, 2, 3])
def test_interpolation_is_linear_cubic_or_quintic(depth):
    states = np.random.default_rng(depth).normal(size=(4, depth, 2))
    states[0, 1:] = 0
    times = np.array([0, 0.5, 1.7, 2.0])
    controller = SimulatedController(["a", "b"], states[0, 0])
    points = [Point(t, *state[:, ::-1]) for t, state in zip(times[1:], states[1:], strict=True)]
    controller.follow(Goal(["b", "a"], points), 10.0, states[0, 0], np.zeros(2), print)
    t = np.linspace(0, 2, 41)
    assert controller.command(10 + t) == pytest.approx(BPoly.from_derivatives(times, states)(t), abs=1e-9)
    assert controller.command(np.array([99.0]))[0] == pytest.approx(states[-1, 0])


@pytest.mark.parametrize(
    ("goal", "reason"),
    [
        (Goal(["b"], [Point(1, [0])]), "joints"),
        (Goal([], [Point(1, [])]), "joints"),
        (Goal(["a"], []), "no points"),
        (Goal(["a"], [Point(1, [0], [0, 0])]), "number"),
        (Goal(["a"], [Point(1, [0], efforts=[1])]), "efforts"),
        (Goal(["a"], [Point(1, [np.nan])]), "finite"),
        (Goal(["a"], [Point(1, [0]), Point(1, [1])]), "increase"),
        (Goal(["a"], [Point(1, [0], [0.1])]), "rest"),
        (Goal(["a"], [Point(1, [0])], start=3.0), "past"),
    ],
)
def test_rejections(goal, reason):
    controller = SimulatedController(["a"], ZERO)
    assert reason in controller.objection(goal, 5.0)
    assert controller.objection(Goal(["a"], [Point(1, [0], [0])], start=4.5), 5.0) is None


def test_success_needs_rest_but_does_not_prove_arrival():
    controller, outcomes = following()
    controller.supervise(0.9, ZERO, ZERO)
    controller.supervise(1.1, ONE, ONE)
    assert not outcomes
    controller.supervise(1.2, ZERO, ZERO)
    assert outcomes == [GoalOutcome.SUCCEEDED]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"path_tolerance": {"a": 0.1}}, [GoalOutcome.OFF_PATH]),
        ({"path_tolerance": {"a": 0.1, "typo": 0.1}}, [GoalOutcome.SUCCEEDED]),
        ({"goal_tolerance": {"a": 0.1}}, []),
        ({"goal_tolerance": {"a": -1.0}}, [GoalOutcome.SUCCEEDED]),
        ({"goal_tolerance": {"a": 0.1}, "goal_time_tolerance": 0.5}, [GoalOutcome.OFF_GOAL]),
    ],
)
def test_tolerances_on_a_stuck_joint(fields, expected):
    controller, outcomes = following(**fields)
    for now in (0.5, 1.1, 60.0):
        controller.supervise(now, ZERO, ZERO)
    assert outcomes == expected
    assert controller.command(np.array([61.0]))[0, 0] == (expected in ([], [GoalOutcome.SUCCEEDED]))


def test_a_new_goal_takes_over_from_the_measured_position():
    controller, outcomes = following()
    controller.follow(Goal(["a"], [Point(1.0, [0.0])]), 0.5, 0.4 * ONE, ONE, outcomes.append)
    assert outcomes == [GoalOutcome.PREEMPTED]
    assert controller.command(np.array([0.5, 1.0]))[:, 0] == pytest.approx([0.4, 0.2])


def test_the_plant_reports_what_a_direct_recording_does():
    config = load_config(share_path("config", "humanoid_tiny.yaml"))
    config = config.model_copy(update={"motion": config.motion.model_copy(update={"imu_duration": 0})})
    robot, quiet = robot_for(config), Noise(gyro=0, accel=0, vibration=0, jitter=0, joint=0, effort=0)
    goal = {"head_pan": 0.4, "head_tilt": 0.3, "left_arm_1": 0.5}
    options = Options(waypoints=[{}, goal], noise=quiet, rates=Rates(5, 1000, 1000))
    direct, truth = simulate_recording(config, 0, options, robot)
    plant = BuiltinPlant(TrueRobot.nominal(config, robot).changed(truth), Rates(12.5, 512, 1000), quiet, 0)
    waypoints = np.array([np.zeros(16), [goal.get(name, 0) for name in plant.joints]])
    tour = WaypointMotion.through(plant.joints, waypoints, np.full(2, config.motion.speed))
    ticks = 0.001 * np.arange(1, 1401).reshape(-1, 40)
    reports = [plant.advance(np.column_stack(list(tour.at(t)[0].values()))) for t in ticks]

    def expected(series, t):  # the servo lags by 10 ms
        return np.column_stack(
            [np.interp(1000 + t - 0.01, series.t, c) for c in np.atleast_2d(series.values.T)]
        )

    t = np.concatenate([report.joints.t for report in reports])
    assert t == pytest.approx(ticks.ravel())
    for field, series in (("positions", direct.positions), ("efforts", direct.efforts)):
        values = np.concatenate([getattr(report.joints, field)[:, [2]] for report in reports])
        assert values == pytest.approx(expected(series["left_arm_1"], t), rel=1e-3, abs=1e-3)
    imus = [report.imus["head_imu"] for report in reports]
    stamps, rows = np.concatenate([imu.t for imu in imus]), np.concatenate([imu.values for imu in imus])
    assert np.diff(stamps) == pytest.approx(1 / 512)
    assert rows[:, :3] == pytest.approx(
        expected(direct.streams[Stream("imu", "head_imu")], stamps)[:, :3], abs=3e-4
    )
    assert rows == pytest.approx(expected(direct.streams[Stream("imu", "head_imu")], stamps), abs=0.004)
    frames = [
        (f.stamp, end)
        for r, end in zip(reports, ticks[:, -1], strict=True)
        for f in r.frames
        if f.camera == "left"
    ]
    stamps, sent = np.transpose(frames)
    assert stamps + truth["left.time_offset"] == pytest.approx(0.08 * np.arange(1, len(stamps) + 1))
    assert (stamps <= sent).all()
    assert plant.positions.tolist() == waypoints[1].tolist()


def test_a_consumer_holds_the_clock_only_while_it_answers():
    consumer = Consumer(allowance=2, patience=5.0)
    for stamp in range(10):
        consumer.sent(stamp)
    assert not consumer.holds_up(0.0)
    consumer.answered(6)
    assert consumer.holds_up(100.0)
    assert consumer.holds_up(104.0)
    consumer.answered(7)
    assert not consumer.holds_up(104.5)
    consumer.sent(10)
    assert consumer.holds_up(106.0)
    assert not consumer.holds_up(112.0)


@pytest.mark.parametrize(
    ("settings", "moving", "watched", "speed"),
    [
        ({}, True, True, np.inf),
        ({}, True, False, 1),
        ({}, False, True, 1),
        ({"max_speed": 4}, True, False, 4),
        ({"idle_speed": 2}, False, True, 2),
        ({"max_speed": 0.5}, False, True, 0.5),
    ],
)
def test_speeds(settings, moving, watched, speed):
    throttle = Throttle(**settings)
    for _ in range(100):
        throttle.stepped(0.0, 0.04, moving=moving, watched=watched)
    assert throttle.wait(0.0) == pytest.approx(4 / speed)
