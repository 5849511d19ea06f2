"""Where and when a ball meets a plane or enters a sphere.

An error δ of the ball's position at that time moves the time by −n·δ / (n·v) and the point by
(I − v nᵀ / (n·v)) δ, where n is the surface's normal and v the ball's velocity.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array
from autocalib.tracking.balls.flight import fly, predict
from autocalib.tracking.balls.settings import Settings
from autocalib.tracking.balls.unscented import Gaussians

_STEP, _STEPS = 0.1, 30  # s; so catches up to 3 s ahead are found
_SHARES = np.linspace(0, 1, 11)


class Surface(Protocol):
    """Where balls are caught, in the world."""

    def height(self, positions: Array) -> Array:
        """Return the signed distances (...) of positions (..., 3), in m."""

    def normal(self, position: Array) -> Array:
        """Return the direction (3,) in which `height` grows."""

    @property
    def is_two_sided(self) -> bool:
        """Whether a ball also counts when its height rises through zero."""


@dataclass(frozen=True)
class Plane:
    """Where the coordinate `axis` is `offset` m. A level plane catches only balls that fall."""

    axis: int
    offset: float

    @classmethod
    def parse(cls, text: str) -> Plane:
        """Read 'x=0.6'."""
        name, _, number = text.replace(" ", "").lower().partition("=")
        offset = _numbers(number)
        if name not in ("x", "y", "z") or len(offset) != 1:
            raise InputError("catch plane", f"'{text}' is no plane", "Give an axis and metres, like x=0.6.")
        return cls("xyz".index(name), offset[0])

    @property
    def is_two_sided(self) -> bool:
        return self.axis != 2

    def height(self, positions: Array) -> Array:
        return positions[..., self.axis] - self.offset

    def normal(self, position: Array) -> Array:
        return np.asarray(np.eye(len(position))[self.axis])


@dataclass(frozen=True)
class Sphere:
    """An arm's reach, in m."""

    centre: tuple[float, float, float]
    radius: float
    is_two_sided = False

    @classmethod
    def parse(cls, text: str) -> Sphere:
        """Read 'x,y,z,radius'."""
        numbers = _numbers(text)
        if len(numbers) != 4 or numbers[3] <= 0:
            cure = "Give its centre and its radius in metres, like 0,0,-0.3,0.8."
            raise InputError("catch sphere", f"'{text}' is no sphere", cure)
        return cls((numbers[0], numbers[1], numbers[2]), numbers[3])

    def height(self, positions: Array) -> Array:
        return np.asarray(np.linalg.norm(positions - self.centre, axis=-1) - self.radius)

    def normal(self, position: Array) -> Array:
        return np.asarray((position - self.centre) / np.linalg.norm(position - self.centre))


def surface_of(plane: str | None, sphere: str | None) -> Surface | None:
    """Return the surface that a user's text gives, if any."""
    if plane and sphere:
        raise InputError("catch plane", "is given with a catch sphere", "Give one of them.")
    return Plane.parse(plane) if plane else Sphere.parse(sphere) if sphere else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Catch:
    """A time in s with its σ, and the ball's `position`, its `covariance` (3, 3) and its `velocity` then."""

    t: float
    t_sigma: float
    position: Array
    covariance: Array
    velocity: Array

    def widened(self, covariance: Array, surface: Surface) -> Catch:
        """Return this catch with a further uncertainty (3, 3) of the ball's position at its time."""
        normal = surface.normal(self.position)
        by_time = normal / (normal @ self.velocity)
        onto_surface = np.eye(3) - np.outer(self.velocity, by_time)
        return replace(
            self,
            t_sigma=math.sqrt(self.t_sigma**2 + by_time @ covariance @ by_time),
            covariance=self.covariance + onto_surface @ covariance @ onto_surface.T,
        )


def time_to_reach(state: Array, surface: Surface, drag: float) -> float | None:
    """Return after how many s a ball in a state (9,) meets a surface, or None if it does not."""
    side = -1.0 if surface.is_two_sided and surface.height(state[:3]) < 0 else 1.0
    for step in range(_STEPS):
        following = fly(state, _STEP, drag)
        # A fast ball can cross a sphere within one step, so look along a parabola between the two states.
        bend = following[:3] - state[:3] - _STEP * state[3:6]
        path = state[:3] + np.outer(_SHARES, _STEP * state[3:6]) + np.outer(_SHARES**2, bend)
        heights = side * surface.height(path)
        crossings = np.flatnonzero((heights[:-1] > 0) & (heights[1:] <= 0))
        if len(crossings):
            earliest, latest = _STEP * _SHARES[crossings[0] : crossings[0] + 2]
            before, after = heights[crossings[0] : crossings[0] + 2]
            delay = earliest + (latest - earliest) * before / (before - after)
            there = fly(state, delay, drag)
            newton = surface.height(there[:3]) / (surface.normal(there[:3]) @ there[3:6])
            return float(step * _STEP + delay - np.clip(newton, earliest - latest, latest - earliest))
        state = following
    return None


def predict_catch(state: Gaussians, t: float, surface: Surface, settings: Settings) -> Catch | None:
    """Return the catch of a ball whose state at time `t` is given, or None if it will not get there."""
    delay = time_to_reach(state.mean[0], surface, settings.drag)
    if delay is None:
        return None
    there = fly(state.mean[0], delay, settings.drag)
    position, velocity = there[:3], there[3:6]
    if position[2] < settings.floor:
        return None
    exact = Catch(t=t + delay, t_sigma=0.0, position=position, covariance=np.zeros((3, 3)), velocity=velocity)
    return exact.widened(predict(state, delay, settings).covariance[0, :3, :3], surface)


def _numbers(text: str) -> list[float]:
    """Return the finite numbers between commas, or none if anything else is there."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []
