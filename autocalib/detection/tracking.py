"""Locking on to targets that look alike, and following them from image to image."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from autocalib.detection.association import DataAssociation, Experience, assign
from autocalib.detection.marker.finding import Spot
from autocalib.detection.sampling import Floats

_CHECK_EVERY = 25  # images between whole-image searches while all is found
_RETRY_EVERY = 3  # and while something stays missing
_CLEAR_MOVE = 0.05  # focal lengths of predicted motion: more than a latency accounts for
_MOST_CANDIDATES = 8
_MOST_TRUST = 7.0
_DOUBT = 0.04  # the trust lost with each search that shows only strays
_FOLLOWS, _FACES_AWAY, _WRONG_SIZE = -3.0, 2.5, 4.0  # costs


@dataclass(frozen=True)
class Forecast:
    """Where a target is predicted, in px. `radius` is None if its size is not known."""

    pixel: Floats
    radius: float | None = None
    faces_camera: bool = True


@dataclass
class _Memory:
    """What is known of one target."""

    lock: tuple[Spot, Floats] | None = None
    """The last image's detection, and the prediction then."""
    earlier: tuple[list[Floats], Floats] | None = None
    """The candidates of an earlier search, and the prediction then."""
    stuck: deque[Floats] = field(default_factory=lambda: deque(maxlen=_MOST_CANDIDATES))
    """Candidates that stayed where they were while the prediction moved."""
    was_seen: bool = False


class TargetTracker:
    """One camera's view of a group of identical targets."""

    def __init__(self, names: Sequence[str], image_size: tuple[int, int], focal_length: float) -> None:
        self.geometry = image_size, focal_length
        self.is_searching = True
        """Whether the last image took a whole-image search."""
        self._memory = {name: _Memory() for name in names}
        self._size, self._focal_length = np.array(image_size, float), focal_length
        self._offsets: deque[Floats] = deque(maxlen=200)
        self._trust = 0.0
        self._since_search = _CHECK_EVERY

    def update(
        self,
        forecasts: Mapping[str, Forecast],
        search_all: Callable[[], Sequence[Spot]],
        search_near: Callable[[Floats, float, float], Spot | None] | None = None,
    ) -> dict[str, Spot]:
        """Return the targets in the next image.

        `forecasts` leaves out what is behind the camera. `search_near` takes a pixel, a radius and a reach;
        without it, images need not follow on from each other.
        """
        had_lock = {name for name, memory in self._memory.items() if memory.lock}
        found = self._follow(forecasts, search_near) if search_near else {}
        missing = {name for name in forecasts if name not in found and self._may_show(forecasts[name])}
        self._since_search += 1
        wait = 1 if not search_near or missing & had_lock else _RETRY_EVERY if missing else _CHECK_EVERY
        self.is_searching = self._since_search >= wait and bool(forecasts)
        if self.is_searching:
            self._since_search = 0
            found = self._reassign(forecasts, found, search_all())
        for name, memory in self._memory.items():
            memory.lock = (found[name], forecasts[name].pixel) if name in found else None
            memory.was_seen |= name in found
        return found

    def _follow(
        self, forecasts: Mapping[str, Forecast], search_near: Callable[[Floats, float, float], Spot | None]
    ) -> dict[str, Spot]:
        found: dict[str, Spot] = {}
        for name, forecast in forecasts.items():
            if (lock := self._memory[name].lock) is None:
                continue
            last, move = lock[0], forecast.pixel - lock[1]
            # An unknown latency shows as an error that grows with the speed.
            reach = min(8 + 0.5 * last.radius + 0.5 * math.hypot(*move), 80)
            spot = search_near(last.pixel + move, last.radius, reach)
            if spot and not any(_coincide(spot, other) for other in found.values()):
                found[name] = spot
        return found

    def _may_show(self, forecast: Forecast) -> bool:
        experience = self._experience()
        shift, slack = (experience.mean, 0.1 + 3 * experience.sigma) if experience else (np.zeros(2), 0.4)
        beyond = np.abs(forecast.pixel + shift * self._focal_length - self._size / 2) - self._size / 2
        return bool(beyond.max() < slack * self._focal_length)

    def _experience(self) -> Experience | None:
        if not self._offsets:
            return None
        offsets = np.array(self._offsets)
        sigma = math.sqrt(offsets.var(axis=0).mean() + 0.01**2)
        # How far off one target's guess is says too little about another's.
        all_seen = all(memory.was_seen for memory in self._memory.values())
        return Experience(offsets.mean(axis=0), sigma, self._trust if all_seen else min(self._trust, 3.0))

    def _reassign(
        self, forecasts: Mapping[str, Forecast], followed: Mapping[str, Spot], spots: Sequence[Spot]
    ) -> dict[str, Spot]:
        """Name the candidates afresh, so that a wrong lock does not last. In doubt, locks stay."""
        new = [spot for spot in spots if not any(_coincide(spot, old) for old in followed.values())]
        spots = [*followed.values(), *new][: _MOST_CANDIDATES + len(forecasts)]
        if not spots:
            return {}
        names = list(forecasts)
        motion = np.array([self._motion_costs(name, forecasts[name], spots) for name in names])
        # All that stands in the room follows the head, so following only counts against what does not.
        lags = motion - motion.min(axis=1, keepdims=True, initial=0.0)
        costs = lags + [[_appearance_cost(forecasts[name], spot) for spot in spots] for name in names]
        association = DataAssociation(
            np.array([forecasts[name].pixel for name in names]) / self._focal_length,
            np.array([forecasts[name].faces_camera for name in names]),
            np.array([spot.pixel for spot in spots]) / self._focal_length,
            costs,
            self._size / self._focal_length,
            self._experience(),
        )
        chosen = assign(association)
        for candidate, name in enumerate(followed):
            target = names.index(name)
            if chosen.get(target, candidate) == candidate and np.isfinite(costs[target, candidate]):
                if candidate not in chosen.values():
                    chosen[target] = candidate
                if chosen.get(target) == candidate:
                    continue
            self._offsets.clear()  # they were learnt from a wrong lock
            self._trust = 0.0
        for target, candidate in chosen.items():
            offset = association.seen[candidate] - association.predicted[target]
            moved_on = motion[target, candidate] < 0
            if moved_on or not self._offsets or math.dist(offset, self._offsets[-1]) > 0.005:
                self._offsets.append(offset)
                self._trust = min(self._trust + 1.5, _MOST_TRUST)
        if not chosen:
            self._trust = max(self._trust - _DOUBT, 0.0)
        return {names[target]: spots[candidate] for target, candidate in chosen.items()}

    def _motion_costs(self, name: str, forecast: Forecast, spots: Sequence[Spot]) -> list[float]:
        """Favour the candidates that moved as predicted, and rule out those that did not move at all."""
        memory = self._memory[name]
        pixels = [spot.pixel for spot in spots]
        before, predicted_then = memory.earlier or (pixels, forecast.pixel)
        move = forecast.pixel - predicted_then
        distance = math.hypot(*move)
        costs = [0.0] * len(spots)
        if distance > _CLEAR_MOVE * self._focal_length:
            for index, pixel in enumerate(pixels):
                if any(math.dist(pixel - move, old) < 4 + 0.25 * distance for old in before):
                    costs[index] = _FOLLOWS
                elif any(math.dist(pixel, old) < 1.5 for old in before):
                    memory.stuck.append(pixel)
            before, predicted_then = pixels, forecast.pixel
        memory.earlier = before, predicted_then
        # A head that starts late or stalls makes the real marker look stuck, but only until it moves on.
        still_stuck = [old for old in memory.stuck if any(math.dist(old, pixel) < 1.5 for pixel in pixels)]
        memory.stuck = deque(still_stuck, _MOST_CANDIDATES)
        return [
            math.inf if any(math.dist(pixel, old) < 1.5 for old in still_stuck) else cost
            for pixel, cost in zip(pixels, costs, strict=True)
        ]


def _appearance_cost(forecast: Forecast, spot: Spot) -> float:
    cost = 0.0 if forecast.faces_camera else _FACES_AWAY
    if forecast.radius:
        cost += min(math.log(spot.radius / forecast.radius) ** 2 / (2 * 0.3**2), _WRONG_SIZE)
    return cost


def _coincide(one: Spot, other: Spot) -> bool:
    return math.dist(one.pixel, other.pixel) < one.radius / 2
