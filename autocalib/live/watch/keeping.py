"""Which views to keep, and their file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from autocalib.errors import InputError
from autocalib.files.arrays import read_arrays, write_arrays
from autocalib.geometry import Array
from autocalib.live.watch.changes import Judgement, shares_of, without_view
from autocalib.live.watch.views import View
from autocalib.recording.model import Stream

_VERSION = 1
_NEWEST = 1 / 3  # of the store
_BY_JOINT = ("readings", "efforts", "directions", "travel")
_CURE = "Remove the file."


def newest(count: int, capacity: int) -> Array:
    """Return which of so many views (V,) stay whatever they tell."""
    return np.arange(count) >= count - round(_NEWEST * capacity)


def worth_keeping(judgement: Judgement, capacity: int) -> Array:
    """Return which views (V,) stay: the newest, and those with the most leverage on the values and changes.

    The least go one by one, so of two that tell the same, one stays.
    """
    prediction, count = judgement.prediction, len(judgement.is_stray)
    is_new = newest(count, capacity)
    kept = is_new | ~judgement.is_stray
    P, pulls = prediction.precision, prediction.precision @ prediction.signal
    while kept.sum() > capacity:
        least = int(np.where(kept & ~is_new, shares_of(P, pulls, count), np.inf).argmin())
        kept[least] = False
        P, pulls = without_view(P, pulls, least, count)
    return kept


def write_views(path: Path, result_id: str, joints: Sequence[str], views: Sequence[View]) -> None:
    """Store the views that test a result."""
    arrays = {key: np.array([getattr(view, key) for view in views]) for key in ("stream", "time", *_BY_JOINT)}
    arrays |= {
        "result": np.array(result_id),
        "joints": np.array(joints, str),
        "shapes": np.array([view.rows.shape for view in views]),
        "rows": np.concatenate([np.zeros(0), *(view.rows.ravel() for view in views)]),
    }
    write_arrays(path, _VERSION, arrays)


def read_views(path: Path, result_id: str, joints: Sequence[str]) -> list[View]:
    """Return the stored views; none if they tested another result."""
    if not path.exists():
        return []
    arrays = read_arrays(path, _VERSION, _CURE)
    try:
        if arrays["result"].item() != result_id or not len(arrays["time"]):
            return []
        columns = [arrays["joints"].tolist().index(name) for name in joints]
        rows = np.split(arrays["rows"], np.cumsum(arrays["shapes"].prod(axis=1))[:-1])
        return [
            View(
                stream=Stream(*arrays["stream"][place].tolist()),
                time=float(time),
                rows=rows[place].reshape(arrays["shapes"][place]),
                **{key: arrays[key][place, columns] for key in _BY_JOINT},
            )
            for place, time in enumerate(arrays["time"])
        ]
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(path, f"is damaged ({type(error).__name__}: {error})", _CURE) from error
