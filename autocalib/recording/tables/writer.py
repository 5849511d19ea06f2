"""Writing a recording as a folder of tables."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from autocalib.files.table import write_table
from autocalib.geometry import Array
from autocalib.recording.model import Recording, Series, TableKind
from autocalib.recording.tables.reader import EFFORT_SUFFIX, JOINTS


def write_recording(recording: Recording, folder: Path, kinds: Mapping[str, TableKind]) -> None:
    """Write the joints and the streams so that reading them back gives the same numbers."""
    key = "t" if recording.samples is None else "sample"
    joints = {**recording.positions, **{name + EFFORT_SUFFIX: s for name, s in recording.efforts.items()}}
    if joints:
        t = np.unique(np.concatenate([series.t for series in joints.values()]))
        if recording.samples is not None:
            t = np.arange(len(recording.samples))  # this table fixes the samples' order
        values = np.full((len(t), len(joints)), np.nan)
        for column, series in enumerate(joints.values()):
            values[np.searchsorted(t, series.t), column] = series.values
        rows = ([when, *row] for when, row in zip(_keys(recording, t), values.tolist(), strict=True))
        write_table(folder / f"{JOINTS}.csv", [key, *joints], rows)
    for name, kind in kinds.items():
        _write_kind(recording, name, kind.with_sigma(), key, folder / f"{name}.csv")


def _keys(recording: Recording, t: Array) -> list[str | float]:
    samples = recording.samples
    return list(t.tolist()) if samples is None else [samples[int(index)] for index in t]


def _all_columns(series: Series, kind: TableKind) -> Array:
    if kind.has_sigma and series.values.shape[1] < len(kind.columns):
        return np.column_stack([series.values, np.full(len(series), np.nan)])
    return series.values.reshape(-1, len(kind.columns))


def _write_kind(recording: Recording, name: str, kind: TableKind, key: str, path: Path) -> None:
    streams = {stream: series for stream, series in recording.streams.items() if stream.kind == name}
    if not streams:
        return
    width = 2 if kind.has_target else 1
    names = [(stream.sensor, stream.target)[:width] for stream, series in streams.items() for _ in series.t]
    t = np.concatenate([series.t for series in streams.values()])
    values = np.concatenate([_all_columns(series, kind) for series in streams.values()])
    used = [
        i for i, c in enumerate(kind.columns) if c not in kind.optional or not np.isnan(values[:, i]).all()
    ]
    header = [key, *(kind.sensor_column, "target")[:width], *(kind.columns[index] for index in used)]
    keys, numbers = _keys(recording, t), values[:, used].tolist()
    write_table(path, header, ([keys[i], *names[i], *numbers[i]] for i in np.argsort(t, kind="stable")))
