"""Stop-and-go recordings: markers of when the robot stood still, and one average for each."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from autocalib.geometry import Array
from autocalib.recording.bags.bag import Bag, open_bag
from autocalib.recording.model import Series

REST_TOPIC, REST_TYPE = "/calibrate/rest", "std_msgs/msg/Header"

_STRAY = 6  # times the median distance from the typical row
_UNMOVED = 1e-4  # rad or m


class Rest(NamedTuple):
    """All that was received from `start` to `end`, in s, was measured at rest."""

    label: str
    start: float
    end: float


def read_rests(bag: Bag) -> list[Rest]:
    """Return a bag's rests in the order taken. Of a label that was taken twice, the later one counts."""
    rests: dict[str, Rest] = {}
    for _, end, header in bag.messages(bag.matches(REST_TOPIC.lstrip("/"), [REST_TYPE])):
        start = header.stamp.sec * 10**9 + header.stamp.nanosec
        rests.pop(header.frame_id, None)
        rests[header.frame_id] = Rest(header.frame_id, start / 1e9, end / 1e9)
    return list(rests.values())


def rest_labels(folder: Path) -> list[str]:
    """Return the labels of the rests that a recording has so far."""
    return [rest.label for rest in read_rests(open_bag(folder))]


def average(kind: str, series: Series, rests: list[Rest]) -> Series:
    """Average a series, timed by reception, over each rest. `kind` is a table's, "position" or "effort"."""
    samples, rows = [], []
    for sample, rest in enumerate(rests):
        first, last = np.searchsorted(series.t, rest.start), np.searchsorted(series.t, rest.end, "right")
        window = series.values[first:last]
        if kind == "position" and not len(window) and 0 < first < len(series):
            around = series.values[first - 1 : first + 1]  # a slow publisher
            window = around if np.ptp(around) < _UNMOVED else window
        if len(window):
            means = _means(kind, window)
            samples += [sample] * len(means)
            rows += means
    return Series(np.array(samples, float), np.array(rows).reshape(-1, *series.values.shape[1:]))


def _means(kind: str, window: Array) -> list[Array]:
    if kind == "position":
        return [np.unwrap(window).mean()]
    if kind == "pixels":
        points = np.nan_to_num(window[:, 2:])
        _, first, point = np.unique(points, axis=0, return_index=True, return_inverse=True)
        return [_robust_mean(window[point.ravel() == index], 2) for index in np.argsort(first)]
    if kind == "poses":
        window = window.copy()
        window[window[:, 3:7] @ window[0, 3:7] < 0, 3:7] *= -1
        mean = _robust_mean(window, 3)
        mean[3:7] /= np.linalg.norm(mean[3:7])
        return [mean]
    return [_robust_mean(window, 3) if kind == "points" else window.mean(axis=0)]


def _robust_mean(rows: Array, width: int) -> Array:
    """Average the rows whose first `width` columns lie near the most typical row's."""
    where = rows[:, :width]
    typical = np.linalg.norm(where - np.median(where, axis=0), axis=1).argmin()
    distances = np.linalg.norm(where - where[typical], axis=1)
    near = rows[distances <= _STRAY * np.median(distances)]
    mean: Array = near[0] + (near - near[0]).mean(axis=0)  # leaves a board's points exactly as they are
    return mean
