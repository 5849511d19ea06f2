"""The base's pattern and all that stops it, against a robot without ROS."""

import math
import struct

import numpy as np
import pytest

from autocalib.config.base import Base
from autocalib.errors import RunAbortedError
from autocalib.live.inputs import inputs_for
from autocalib.live.motion.driving import Driver
from autocalib.live.preflight.base_checks import check_base
from autocalib.live.protocol import CancelledError
from autocalib.live.status import ERROR, OK, WARN
from autocalib.live.world import VELOCITY_TYPES, Senses
from autocalib.model.rig import build_rig
from autocalib.planning.paths.base_pattern import pattern
from autocalib.recording.scans import Scan
from autocalib.robot.description import robot_for
from benchmarks.rigs_scenes import shipped_config

STEP = 0.04
RING = np.exp(1j * np.linspace(-2, 2, 40))


class FakeBase:
    """Both the world and its wheels. `fault` is called once, at `fault_time`."""

    def __init__(self, fault=None, fault_time=1.5, **changes):
        self.config = shipped_config("base", **changes)
        self.rig = build_rig(self.config, robot_for(self.config))
        self.senses, self.wheels = Senses(inputs_for(self.config)), self
        self.t, self.clock_shift, self.angles, self.sent = 0.0, 0.0, np.zeros(2), []
        self.gains, self.drift, self.room, self.silent = np.ones(2), np.zeros(2), 3 * RING, set()
        self.is_cancelled, self.wraps, self.answers = False, False, True
        self.types, self.rivals, self.fault, self.fault_time = {VELOCITY_TYPES[1]}, [], fault, fault_time
        for _ in range(5):
            self.tick()

    def now(self):
        return 100 + self.t + self.clock_shift

    def wall(self):
        return self.t

    def tick(self):
        self.t += STEP
        if self.fault and self.t > self.fault_time:
            self.fault(self)
            self.fault = None
        _, speed, turn = self.sent[-1] if self.sent else (0, 0, 0)
        self.angles += STEP * (self.gains * (speed + turn * np.array([-0.21, 0.21])) + self.drift) / 0.096
        for item in self.senses.inputs.values():
            if item.kind not in self.silent:
                stamp = struct.pack("<4BiI", 0, 1, 0, 0, *divmod(round(1e9 * self.now()), 10**9))
                item.add([stamp], self.now(), self.t)
        if "joints" not in self.silent:
            angles = (self.angles + math.pi) % math.tau - math.pi if self.wraps else self.angles
            news = self.senses.joints.add(self.now(), self.config.base.wheels, angles.tolist())
            self.senses.joints_heard.update(dict.fromkeys(news, (self.now(), self.t)))
        if self.config.lasers and "laser" not in self.silent:
            self.senses.scans["laser"] = Scan(self.now(), self.room, np.zeros(len(self.room)))

    def raise_if_stopped(self):
        if self.is_cancelled:
            raise CancelledError("Cancelled.")

    def report(self, **_):
        return 0

    def is_answered(self, _serial):
        return self.answers

    def send(self, speed, turn_rate):
        self.sent.append((self.t, speed, turn_rate))

    def listened_types(self):
        return set(self.types)

    def other_publishers(self):
        return self.rivals

    def is_connected(self):
        return True

    def drive(self):
        Driver(self, self.config, self.rig).run(pattern(self.config.base, 1))

    def checks(self):
        return {check.item: check for check in check_base(self, self.config, self.rig.robot, {})}


def setting(**values):
    return lambda world: vars(world).update(values)


@pytest.mark.parametrize("seed", range(8))
def test_the_pattern_keeps_its_bounds_and_returns(seed):
    rng = np.random.default_rng(seed)
    limits = dict(zip(("reach", "speed", "turn_speed", "ramp_time"), rng.uniform(0.2, 2, 4), strict=True))
    base = Base(left_wheel="l", right_wheel="r", radius=0.1, track=0.4, **limits)
    strokes = pattern(base, 1 + seed % 3)
    speed, turn = np.hstack([stroke.velocity(np.arange(0, stroke.duration, 0.002)) for stroke in strokes])
    heading = 0.002 * np.cumsum(turn)
    path = 0.002 * np.cumsum(speed * np.exp(1j * heading))
    assert len(strokes) == 8 * (1 + seed % 3)
    assert 0.7 * base.reach < np.abs(path).max() < 0.8 * base.reach
    assert max(abs(path[-1]), abs(heading[-1])) < 0.01
    for velocity, limit in ((speed, base.speed), (turn, base.turn_speed)):
        assert np.abs(velocity).max() <= limit * (1 + 1e-9)
        assert np.abs(np.diff(velocity)).max() / 0.002 <= 1.58 * limit / base.ramp_time


@pytest.mark.parametrize("wraps", [False, True])
def test_a_controller_with_other_geometry_is_driven_to_the_end(wraps):
    world = FakeBase(setting(gains=np.array([1.1, 1.05]), wraps=wraps), fault_time=0)
    world.drive()
    assert world.t > 30
    assert world.sent[-1][1:] == (0, 0)
    assert np.abs(world.angles).max() < 0.1


@pytest.mark.parametrize(
    ("fault", "words", "within"),
    [
        (setting(is_cancelled=True), "Cancelled", 0.05),
        (setting(room=np.append(3 * RING, [0.3] * 3)), "obstacle 0.38 m", 0.05),
        (setting(silent={"laser"}), "scan has been silent", 0.6),
        (setting(silent={"tracker"}), "markers/pose has been silent", 3.1),
        (setting(silent={"joints"}), "not seen to stop.*stale", 0.25),
        (setting(clock_shift=-5.0), "clock jumped back", 0.05),
        (setting(gains=np.array([0, 1])), "left wheel has rolled", 1.5),
        (setting(gains=np.array([1, -1])), "right wheel has rolled", 0.7),
        (setting(drift=np.full(2, 0.5)), "not seen to stop.*has rolled", 0.5),
        (setting(gains=np.full(2, 1.6)), "past 'base.reach'", 1.5),
    ],
)
def test_every_fault_stops_the_base(fault, words, within):
    world = FakeBase(fault)
    with pytest.raises(RunAbortedError, match=words):
        world.drive()
    moving = [t for t, *velocity in world.sent if any(velocity)]
    assert 1.4 < moving[-1] < 1.5 + within
    assert world.sent[-1][0] > moving[-1] + 0.25


def test_a_crash_stops_the_base_too():
    world = FakeBase(setting(report=None))
    with pytest.raises(TypeError):
        world.drive()
    assert world.sent[-1][1:] == (0, 0)


def test_no_stroke_starts_without_the_solvers_answer():
    world = FakeBase(setting(is_cancelled=True))
    world.answers = False
    with pytest.raises(CancelledError):
        world.drive()
    assert not any(speed or turn for _, speed, turn in world.sent)


@pytest.mark.parametrize(
    ("state", "changes", "item", "level"),
    [
        ({}, {}, "floor", OK),
        ({}, {}, "base controller", OK),
        ({"room": np.append(3 * RING, [0.3] * 2)}, {}, "floor", OK),
        ({"room": 0.9 * RING}, {}, "floor", ERROR),
        ({"room": 0.9 * RING}, {"base": {"reach": 0.3}}, "floor", OK),
        ({"room": 0.9 * RING}, {"base": {"clearance": 0.2}}, "floor", OK),
        ({"room": np.append(3 * RING, 0.1 * RING)}, {}, "floor", ERROR),
        ({"room": np.append(3 * RING, 0.1 * RING)}, {"lasers": {"laser": {"min_range": 0.15}}}, "floor", OK),
        ({"room": RING[:0]}, {}, "floor", ERROR),
        ({}, {"lasers": None}, "floor", WARN),
        ({"types": set()}, {}, "base controller", ERROR),
        ({"types": set(VELOCITY_TYPES)}, {}, "base controller", ERROR),
        ({"types": {"std_msgs/msg/String"}}, {}, "base controller", ERROR),
        ({"rivals": ["/teleop"]}, {}, "base controller", WARN),
        ({"silent": {"joints"}}, {}, "wheels", ERROR),
    ],
)
def test_preflight(state, changes, item, level):
    assert FakeBase(setting(**state), fault_time=0, **changes).checks()[item].level == level
