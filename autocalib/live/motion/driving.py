"""Driving a wheeled base through its pattern, under supervision."""

from __future__ import annotations

import cmath
import math
from collections import deque

import numpy as np

from autocalib.config import Config
from autocalib.errors import RunAbortedError
from autocalib.geometry import Array
from autocalib.live.motion.lookout import Lookout
from autocalib.live.motion.watchdog import Watchdog
from autocalib.live.world import World
from autocalib.model.rig import Rig
from autocalib.planning.paths.base_pattern import Stroke
from autocalib.robot.odometry import chords, steps_of

_COMMAND_PERIOD = 0.03  # s
_OLDEST_SCAN = 0.5  # s, or three periods of a slower laser
_SLACK = 0.03  # m at a wheel's rim
_GAIN_ERROR = 0.3  # of a wheel's travel: the controller's geometry need not be the config's
_CREEP = 1e-3  # m at a wheel's rim within the rest time
_REST_TIME = 0.3  # s


class Driver:
    """Sends velocities, and believes only the wheels and the lasers about what came of them."""

    def __init__(self, world: World, config: Config, rig: Rig) -> None:
        assert config.base is not None
        assert world.wheels is not None
        self._world, self._wheels, self._base, self._safety = world, world.wheels, config.base, config.safety
        self._watchdog = Watchdog(world, config, rig.robot, self._base.wheels)
        self._lookout = Lookout(rig, world.senses)
        self._readings = self._read()
        self._position, self._heading = 0j, 0.0
        # Travel at the left and right rims in m, and the speeds last asked of them in m/s.
        self._rolled, self._asked, self._speeds = np.zeros(2), np.zeros(2), np.zeros(2)
        self._began = self._now = world.now()
        self._began_wall, self._sent = world.wall(), -math.inf

    def run(self, strokes: list[Stroke]) -> None:
        """Drive the strokes. However that ends, the base is then told to stop until it has."""
        total, done = sum(stroke.duration + _REST_TIME for stroke in strokes), 0.0
        try:
            for number, stroke in enumerate(strokes, 1):
                message = f"Driving stroke {number} of {len(strokes)}"
                progress = {"progress": done / total, "time_left": total - done}
                serial = self._world.report(phase="recording", message=message, moving=True, **progress)
                self._drive(stroke, serial)
                done += stroke.duration + _REST_TIME
        except BaseException as error:
            if not self._stop():
                raise RunAbortedError(f"The wheels were not seen to stop: keep clear. {error}") from error
            raise

    def _drive(self, stroke: Stroke, serial: int) -> None:
        self._watchdog.wait(lambda: self._step(0.0, 0.0) and self._world.is_answered(serial))
        began, origin = self._world.now(), (self._rolled.copy(), self._asked.copy())
        fastest = np.abs(self._rims(*map(float, stroke.velocity(stroke.duration / 2)))).max()
        recent: deque[tuple[float, Array]] = deque()

        def has_ended() -> bool:
            t = self._world.now() - began
            self._step(*map(float, stroke.velocity(t)))
            self._check_tracking(self._rolled - origin[0], self._asked - origin[1], fastest)
            if t > stroke.duration + self._safety.arrival_timeout:
                raise RunAbortedError("The base does not come to rest. Check what else drives it.")
            return t > stroke.duration and self._is_at_rest(recent)

        self._watchdog.wait(has_ended)

    def _step(self, speed: float, turn_rate: float) -> bool:
        """Check that it is safe to go on, and only then send a velocity."""
        self._follow_wheels()
        if abs(self._position) > self._base.reach:
            raise RunAbortedError(
                f"The base is {abs(self._position):.2f} m from where it began, past 'base.reach'. "
                "Check what else drives it, or lower 'base.speed'."
            )
        self._check_sensors()
        if self._now >= self._sent + _COMMAND_PERIOD:
            self._wheels.send(speed, turn_rate)
            self._sent, self._speeds = self._now, self._rims(speed, turn_rate)
        return True

    def _stop(self) -> bool:
        """Send zeros until fresh joint states show rest, and return whether they did."""
        world = self._world
        recent: deque[tuple[float, Array]] = deque()
        self._wheels.send(0.0, 0.0)
        began, began_wall, timeout = world.now(), world.wall(), self._safety.arrival_timeout
        # A simulator's clock may be slow, or may have stopped.
        while (waited := world.wall() - began_wall) < timeout or (
            0 < world.now() - began < timeout and waited < 5 * timeout
        ):
            world.tick()
            self._wheels.send(0.0, 0.0)
            self._follow_wheels()
            if self._is_at_rest(recent):
                return True
        return False

    def _rims(self, speed: float, turn_rate: float) -> Array:
        lead = turn_rate * self._base.track / 2
        return np.array([speed - lead, speed + lead])

    def _read(self) -> Array:
        positions = self._world.senses.joints.latest()
        return np.array([positions[name] for name in self._base.wheels])

    def _follow_wheels(self) -> None:
        now, readings, base = self._world.now(), self._read(), self._base
        self._asked += self._speeds * (now - self._now)
        turned = readings - self._readings
        if np.abs([readings, self._readings]).max() <= 2 * math.pi:  # the driver may wrap its angles
            turned = (turned + math.pi) % (2 * math.pi) - math.pi
        sides = np.array([side.mean() for side in np.split(turned, [len(base.left_wheel)])])
        distance, turn = steps_of(sides[None], np.full(2, base.radius), base.track)
        self._position += chords(distance, turn)[0] * cmath.exp(1j * self._heading)
        self._heading += turn[0]
        self._rolled += sides * base.radius
        self._now, self._readings = now, readings

    def _is_at_rest(self, recent: deque[tuple[float, Array]]) -> bool:
        """Add the wheels' travel to `recent`, and tell whether it has stood still by their own stamps."""
        stamp = self._world.senses.joints.stamp(self._base.wheels)
        if recent and stamp < recent[-1][0]:
            recent.clear()
        recent.append((stamp, self._rolled.copy()))
        while np.abs(recent[0][1] - self._rolled).max() > _CREEP:
            recent.popleft()
        return stamp - recent[0][0] >= _REST_TIME

    def _check_tracking(self, rolled: Array, asked: Array, fastest: float) -> None:
        allowed = _SLACK + _GAIN_ERROR * np.abs(asked).max() + 2 * self._safety.tracking_lag * fastest
        for side, has, should in zip(("left", "right"), rolled, asked, strict=True):
            if abs(has - should) > allowed:
                raise RunAbortedError(
                    f"Tracking error: the {side} wheel has rolled {has:.2f} m, not {should:.2f} m. "
                    f"Check that it is free, and that the controller obeys {self._base.topic}."
                )

    def _check_sensors(self) -> None:
        world = self._world
        for item in world.senses.of_kind("laser", "tracker"):
            limit = (
                max(_OLDEST_SCAN, 3 * item.period) if item.kind == "laser" else self._safety.sensor_timeout
            )
            silences = (
                self._now - max(item.heard, self._began),
                world.wall() - max(item.heard_wall, self._began_wall),
            )
            # As long as the simulated robot moves on, a fast simulator's short wall time excuses nothing.
            if silences[0] > limit and (silences[1] > limit or silences[0] > 3 * limit):
                raise RunAbortedError(f"{item.topic} has been silent for {limit:g} s. Restart its driver.")
        laser, distance = self._lookout.nearest()
        if distance < self._base.clearance:
            raise RunAbortedError(
                f"'{laser}' sees an obstacle {distance:.2f} m from the base's centre. Clear the floor."
            )
