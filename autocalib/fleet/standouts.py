"""Which robots stand out: by their own verdict, or against the rest of the fleet."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from autocalib.fleet.jobs import Outcome
from autocalib.geometry import Array
from autocalib.report.markup import size
from autocalib.results.figures import unit_of

FEWEST = 8  # robots that make a fleet to compare with
_FALSE_ALARM = 0.01  # chance that a whole fleet with normal scatter has any robot called unusual
_MOST_UNUSUAL = 0.2  # share of the fleet
_OWN_SIGMAS = 4.0
_WORSE = 2.0  # times the median error; errors scatter with a longer tail than values do


@dataclass(frozen=True, eq=False)
class Column:
    """One value or error figure of the `robots` that did not fail; `values` and `unusual` are (N,)."""

    name: str
    unit: str
    is_figure: bool
    robots: tuple[str, ...]
    values: Array
    unusual: Array

    @property
    def median(self) -> float:
        return float(np.median(self.values))

    @property
    def spread(self) -> float:
        """The standard deviation of the usual robots; NaN for just one."""
        usual = self.values[~self.unusual]
        return float(usual.std(ddof=1)) if len(usual) > 1 else np.nan


@dataclass(frozen=True, eq=False)
class Fleet:
    """Each robot's outcome, the comparison, and why some stand out. `skipped` were done by an earlier run."""

    outcomes: Mapping[str, Outcome]
    columns: tuple[Column, ...]
    standouts: Mapping[str, tuple[str, ...]]
    skipped: int = 0

    def standing(self, robot: str) -> str:
        """Return a robot's verdict, or `unusual` if it is unlike the others."""
        return "unusual" if robot in self._unusual else self.outcomes[robot].verdict

    @cached_property
    def _unusual(self) -> set[str]:
        return {column.robots[place] for column in self.columns for place in np.flatnonzero(column.unusual)}


def compare(outcomes: Mapping[str, Outcome], skipped: int = 0) -> Fleet:
    """Find the robots that failed, that are alone with a warning, or that are unlike the others."""
    sound = {name: outcome for name, outcome in outcomes.items() if outcome.verdict in ("pass", "warn")}
    warned = [name for name, outcome in sound.items() if outcome.verdict == "warn"]
    # A warning that most robots get is about the config, and singles out none.
    quiet = sound.keys() - (warned if 2 * len(warned) <= len(sound) else [])
    reasons = {name: [] if name in quiet else list(outcome.reasons) for name, outcome in outcomes.items()}
    columns = tuple(_columns(sound))
    for column in columns:
        for place in np.flatnonzero(column.unusual):
            own, median, spread = (
                size(float(number), column.unit)
                for number in (column.values[place], column.median, column.spread)
            )
            reasons[column.robots[place]].append(
                f"{column.name} is {own}, where the fleet has {median} ± {spread}."
            )
    standouts = {name: tuple(found) for name, found in reasons.items() if found or name not in quiet}
    return Fleet(outcomes, columns, standouts, skipped)


def outliers(values: Array, chance: float, least_spread: float) -> Array:
    """Return which values (N,) are outliers by Rosner's generalised ESD test, in which none masks another.

    `chance` is that of finding any among normal values. A spread under `least_spread` counts as that.
    """
    found = np.zeros(len(values), bool)
    kept = np.ones(len(values), bool)
    for _ in range(int(_MOST_UNUSUAL * len(values)) if len(values) >= FEWEST else 0):
        count = int(kept.sum())
        farthest = np.where(kept, np.abs(values - values[kept].mean()), -1.0).argmax()
        kept[farthest] = False
        spread = max(values[kept].std(ddof=1), least_spread) * np.sqrt(count / (count - 1))
        if abs(values[farthest] - values[kept].mean()) > -stdtrit(count - 2, chance / (2 * count)) * spread:
            found = ~kept
    return found


def _columns(outcomes: Mapping[str, Outcome]) -> Iterator[Column]:
    figures: dict[str, dict[str, float]] = {}
    measured: dict[tuple[str, str], dict[str, tuple[float, float]]] = {}
    for robot, outcome in outcomes.items():
        for name, figure in outcome.figures.items():
            if 0 < figure < np.inf:
                figures.setdefault(name, {})[robot] = figure
        for name, (value, sigma, unit) in outcome.values.items():
            if np.isfinite(value + sigma):
                measured.setdefault((name, unit), {})[robot] = value, sigma
    chance = _FALSE_ALARM / max(len(figures) + len(measured), 1)
    for name, by_robot in figures.items():
        values = np.array(list(by_robot.values()))
        unusual = outliers(np.log(values), chance, 0.0) & (values > _WORSE * np.median(values))
        yield Column(
            name, "m" if name == "hand_sigma" else unit_of(name), True, tuple(by_robot), values, unusual
        )
    for (name, unit), pairs in measured.items():
        values, sigmas = np.array(list(pairs.values())).T
        unusual = outliers(values, chance, float(np.median(sigmas)))
        unusual &= np.abs(values - np.median(values)) > _OWN_SIGMAS * sigmas
        yield Column(name, unit, False, tuple(pairs), values, unusual)
