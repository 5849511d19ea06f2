"""A robot in simulated time with no ROS, whose faults the tests switch on."""

import struct
from collections import deque
from functools import cache
from types import SimpleNamespace

import numpy as np

from autocalib.config import parse_config
from autocalib.files.yaml_io import read_yaml
from autocalib.live.inputs import TYPES, inputs_for
from autocalib.live.protocol import CancelledError, Report
from autocalib.live.world import Senses
from autocalib.robot.description import robot_for
from autocalib.share import share_path

TINY = share_path("config", "humanoid_tiny.yaml")
STEP = 0.01


def merged(base, changes):
    """`changes` laid over `base`, section by section; None removes a key."""
    result = dict(base)
    for key, value in changes.items():
        is_section = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if is_section else value
    return {key: value for key, value in result.items() if value is not None}


def tiny_config(**changes):
    return parse_config(merged(read_yaml(TINY), changes), TINY)


@cache
def humanoid():
    return robot_for(tiny_config())


def stamped(t):
    return b"\0\1\0\0" + struct.pack("<iI", *divmod(round(t * 1e9), 10**9))


class FakeGoal:
    def __init__(self, world, joints, times, positions):
        self.world, self.joints, self.sent = world, joints, world.t
        self.times = np.concatenate([[0], times])
        self.positions = np.vstack([[world.q[joint] for joint in joints], positions])
        self.accepted = self.finished = False
        self.failure = ""
        self.cancelled = None
        self.elapsed = 0.0

    def cancel(self):
        self.cancelled = self.cancelled or self.world.t

    def advance(self):
        world = self.world
        if world.deaf:
            return
        self.accepted = True
        if self.cancelled:
            self.finished, self.failure = True, "cancelled the trajectory."
            return
        self.elapsed += STEP * world.slider
        elapsed = self.elapsed - world.lag + 1e-9
        for joint, column in zip(self.joints, self.positions.T, strict=True):
            if joint not in world.stuck:
                world.q[joint] = float(np.interp(elapsed, self.times, column))
        self.finished = elapsed >= self.times[-1] and not world.never_finishes


class FakeWorld:
    """Joints and IMU at 100 Hz, cameras at 10 Hz. `at(t, action)` schedules a fault."""

    def __init__(self, config, robot=None):
        self.config, self.robot = config, robot or humanoid()
        self.senses = Senses(inputs_for(config), description=self.robot.urdf)
        self.sim_time = False
        self.t = self.began = 1.7e9
        self.ticks = 0
        self.clock_shift = 0.0
        self.q = dict.fromkeys(self.robot.actuated, 0.0)
        self.efforts = dict.fromkeys(self.q, 1.0)
        self.imu = (0, 0, 0, 0, 0, 9.81)
        self.silent, self.stuck, self.unreported, self.hidden = set(), set(), set(), set()
        self.stamp_shift, self.frozen_stamps, self.tf, self.server_count = {}, {}, {}, {}
        self.lag = self.tremor = 0.0
        self.slider = 1.0
        self.offers, self.inactive, self.has_setters = [], set(), True
        self.deaf = self.never_finishes = self.is_cancelled = False
        self.solver_alive = True
        self.answered = 0
        self.goals, self.rests, self.recordings = [], [], []
        self.is_recording = False
        self.last = Report()
        self._events = []
        for item in self.senses.inputs.values():
            item.publishers, item.type_name = ["/driver"], f"msgs/msg/{TYPES.get(item.kind, ['Any'])[0]}"
        for _ in range(30):
            self.tick()

    def at(self, delay, action):
        self._events.append((self.t + delay, action))

    def now(self):
        return self.t + self.clock_shift

    def wall(self):
        return self.t

    def tick(self):
        self.ticks += 1
        self.t = self.began + self.ticks * STEP
        for event in [event for event in self._events if event[0] <= self.t]:
            self._events.remove(event)
            event[1]()
        for goal in self.goals[-len(self.config.controllers) :]:
            if not goal.finished:
                goal.advance()
        if self.solver_alive:
            self.answered = self.last.serial
        for item in self.senses.inputs.values():
            is_due = item.kind in ("joints", "imu") or self.ticks % 10 == 0
            if is_due and item.subscribed and item.publishers and item.topic not in self.silent:
                self._deliver(item)

    def _deliver(self, item):
        senses = self.senses
        stamp = self.frozen_stamps.get(item.topic, self.now() + self.stamp_shift.get(item.topic, 0.0))
        item.add([stamped(stamp)], self.now(), self.t)
        if item.kind == "joints":
            names = [name for name in self.q if name not in self.unreported]
            shake = self.tremor * (-1) ** self.ticks
            news = senses.joints.add(stamp, names, [self.q[name] + shake for name in names])
            senses.joints.add_efforts(list(self.efforts), list(self.efforts.values()))
            senses.joints_heard.update(dict.fromkeys(news, (self.now(), self.t)))
        elif item.kind == "imu":
            senses.imu_samples.setdefault(item.sensor, deque(maxlen=5)).append(self.imu)
        elif item.kind == "detections" and self.last.message not in self.hidden:
            senses.observations.update(name for name in self.config.targets if name not in self.hidden)

    def raise_if_stopped(self):
        if self.is_cancelled:
            raise CancelledError("Cancelled.")

    def report(self, **changes):
        self.last = self.last.model_copy(update={**changes, "serial": self.last.serial + 1})
        return self.last.serial

    def is_answered(self, serial):
        return self.answered >= serial

    def attach(self, frames, links):
        return {frame: self.tf[frame] for frame in frames if frame in self.tf}

    def servers(self, controller):
        return self.server_count.get(controller, 1)

    def offer(self, controller, positions):
        self.offers.append((controller, positions))
        return SimpleNamespace(is_answered=True, accepted=controller not in self.inactive)

    def can_set_lens(self, camera):
        return self.has_setters

    def show_plan(self, volume):
        self.volume = volume

    def send(self, controller, times, positions, velocities):
        self.goals.append(FakeGoal(self, self.config.controllers[controller].joints, times, positions))
        return self.goals[-1]

    def start_recording(self, folder, description, frames, *, resume):
        self.recordings.append((folder, description, resume))
        self.is_recording = True

    def mark_rest(self, label, start, end):
        self.rests.append((label, start, end))

    def stop_recording(self):
        self.is_recording = False
