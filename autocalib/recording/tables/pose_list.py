"""A table of one body's poses as an arm's controller or a script wrote it: a label and a pose a row."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from autocalib.config import Config
from autocalib.errors import InputError
from autocalib.files.table import Table, read_table

_POSE_COLUMNS = ("x", "tx", "m11", "t11", "r11")
_LABELS = ("sample", "t", "image", "img", "file", "filename", "name", "frame", "pose", "index", "id")


def read_pose_list(path: Path, tracker: str, target: str) -> Table:
    """Return a file as `poses.csv` would have it. Its label column may have any usual name."""
    table = read_table(path, _POSE_COLUMNS)
    label = next((index for name in _LABELS if (index := table.find(name)) is not None), None)
    if label is None:
        raise InputError(path, "has no column that labels its rows", "Add 'sample', with each image's name.")
    names = list(table.names)
    names[label] = "t" if names[label].lower() == "t" else "sample"
    added = {
        name: value for name, value in (("tracker", tracker), ("target", target)) if table.find(name) is None
    }
    return replace(
        table,
        names=(*added, *names),
        units=("",) * len(added) + table.units,
        lines=[table.separator.join([*added.values(), line]) for line in table.lines],
    )


def configured_pose_list(folder: Path, config: Config) -> Table | None:
    """Return the table that a tracker names, if any does."""
    named = [(name, tracker.table) for name, tracker in config.trackers.items() if tracker.table]
    if not named:
        return None
    tracker, file = named[0]
    bodies = [name for name, target in config.targets.items() if target.type == "body"]
    if len(named) > 1 or len(bodies) != 1:
        problem = f"trackers.{tracker}.table is for one tracker and one target of the type body"
        raise InputError(config.path, problem, "Put all poses into poses.csv, with 'tracker' and 'target'.")
    return read_pose_list(folder / file, tracker, bodies[0])
