"""Reading a recording that is a folder of tables."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from autocalib.errors import InputError
from autocalib.files.table import Table, read_table
from autocalib.geometry import Array
from autocalib.recording.model import SIGMA, Recording, Series, Stream, TableKind
from autocalib.recording.publishers import rival_readings
from autocalib.recording.tables.rotations import QUATERNION, with_quaternions
from autocalib.recording.tables.units import refuse_cells, si_numbers

JOINTS = "joints"
EFFORT_SUFFIX = ".effort"
_POSITION_SUFFIX = ".position"

_TIME, _SAMPLE = "t", "sample"
_TIME_EXPONENTS = {"s": 0, "sec": 0, "ms": -3, "us": -6, "µs": -6, "μs": -6, "ns": -9}
_SINCE_1970 = ((1e17, "ns"), (1e14, "µs"), (1e11, "ms"))
_WIDEST_BOARD, _WIDEST_ROOM, _LONGEST_BAR = 30, 100, 40  # m
_GYRO_RANGE = 15, 2100  # faster than a robot turns in rad/s, and within a gyroscope's range in °/s
_LONGEST_STEP = 1e5  # s: rows that are further apart than a day were not stamped in seconds


def table_paths(folder: Path, kinds: Mapping[str, TableKind]) -> dict[str, Path]:
    """Return the tables in a folder by kind, joints first."""
    files = {path.name.lower(): path for path in sorted(folder.iterdir())}
    return {kind: files[f"{kind}.csv"] for kind in (JOINTS, *kinds) if f"{kind}.csv" in files}


def read_tables(
    folder: Path, kinds: Mapping[str, TableKind], joints: Container[str] = (), poses: Table | None = None
) -> Recording:
    """Read `joints.csv` and one table for each kind of measurement, whichever are there.

    `joints` are the robot's, which tell a joint named T from the time. `poses` stands for `poses.csv`.
    """
    paths = {
        kind: path for kind, path in table_paths(folder, kinds).items() if poses is None or kind != "poses"
    }
    tables = {kind: read_table(path, (_TIME, _SAMPLE)) for kind, path in paths.items()}
    if poses is not None:
        tables["poses"] = poses
    if JOINTS in tables:
        tables[JOINTS] = _with_joints_marked(tables[JOINTS], joints)
    notes = [note for table in tables.values() for note in table.notes]
    notes += [f"{table.path.name} has no rows." for table in tables.values() if not table]
    tables = {kind: table for kind, table in tables.items() if table}
    if not tables:
        raise InputError(folder, "the recording is empty: no table has a row", "Record again.")
    samples = None
    if _is_at_rest(list(tables.values())):
        labels = {kind: table.labels(table.require(_SAMPLE)) for kind, table in tables.items()}
        spellings: dict[str, str] = {}
        for label in dict.fromkeys(label for own in labels.values() for label in own):
            spellings.setdefault(_sample_key(label), label)
        samples = tuple(spellings.values())
        index = {key: float(number) for number, key in enumerate(spellings)}
        times = {kind: np.array([index[_sample_key(label)] for label in own]) for kind, own in labels.items()}
    else:
        times = {kind: _stamps(table, notes) for kind, table in tables.items()}

    positions: dict[str, Series] = {}
    efforts: dict[str, Series] = {}
    streams: dict[Stream, Series] = {}
    for kind, table in tables.items():
        if kind == JOINTS:
            positions, efforts = _joints(table, times[kind], samples is not None, notes)
        else:
            has_poses = set(QUATERNION) <= set(kinds[kind].columns)
            own = with_quaternions(table, notes) if has_poses else table
            streams.update(_streams(kind, kinds[kind].with_sigma(), own, times[kind]))
    return Recording(folder, samples, positions, efforts, streams, notes=tuple(notes))


def _with_joints_marked(table: Table, joints: Container[str]) -> Table:
    """Rename the joints whose names would pass for the table's key, as Yaskawa's axis T does."""
    keys = [index for index, name in enumerate(table.names) if name.lower() in (_TIME, _SAMPLE)]
    marked = [index for index in keys if table.names[index] in joints]
    marked = marked[1:] if marked == keys else marked
    names = (name + _POSITION_SUFFIX if index in marked else name for index, name in enumerate(table.names))
    return replace(table, names=tuple(names)) if marked else table


def _sample_key(label: str) -> str:
    """A table that went through a data frame numbers its samples 0.0, 1.0."""
    return label[:-2] if label.endswith((".0", ",0")) and label[:-2].isdigit() else label


def _is_at_rest(tables: Sequence[Table]) -> bool:
    # With both columns, the first one decides.
    keys = [
        next((n for n in map(str.lower, table.names) if n in (_TIME, _SAMPLE)), _TIME) for table in tables
    ]
    for table, key in zip(tables, keys, strict=True):
        if key != keys[0] and table.find(keys[0]) is None:
            problem = f"its header has the column '{key}', but {tables[0].path.name} has '{keys[0]}'"
            raise InputError(table.path, problem, "Use 't' in all tables, or 'sample' in all.")
    return keys[0] == _SAMPLE


def _stamps(table: Table, notes: list[str]) -> Array:
    """Return the column `t` in s."""
    column = table.require(_TIME)
    stamps = table.numbers([column])[:, 0]
    refuse_cells(table, [column], ~np.isfinite(stamps)[:, None])
    zero = stamps == 0
    if zero.any() and len(stamps) > 1 and (zero.all() or _is_alone(stamps[~zero])):
        cure = "Stamp every row with the time of its measurement; for a robot at rest, use 'sample'."
        raise table.error(int(zero.argmax()), column, "the stamp is zero", cure)
    unit = table.units[column].lower() or _guess_time_unit(table, column, stamps)
    if unit not in _TIME_EXPONENTS:
        raise InputError(table.path, f"column 't' has the unknown unit '{unit}'", "Use s, ms, us or ns.")
    if not _TIME_EXPONENTS[unit]:
        return stamps
    notes.append(f"{table.path.name}: stamps were read as {unit}.")
    # Scaling the digits, not the float, gives exactly what the same stamp in seconds would.
    digits = (Decimal(cell.replace(",", ".").replace("−", "-")) for cell in table.cells(column))
    return np.array([float(number.scaleb(_TIME_EXPONENTS[unit])) for number in digits])


def _is_alone(others: Array) -> bool:
    """Whether a zero is far from the other stamps, and so not where their clock began."""
    return bool(others.min() > 1e8 and others.min() > 10 * np.ptp(others))


def _guess_time_unit(table: Table, column: int, stamps: Array) -> str:
    steps = np.diff(np.unique(stamps))
    typical = float(np.median(stamps))
    step = float(np.median(steps)) if len(steps) else 0.0
    if step >= 2 * _LONGEST_STEP and not 1e15 <= typical < 5e15:
        return "ns"  # also from a clock that starts at zero, as a simulator's does
    unit = next((unit for lowest, unit in _SINCE_1970 if typical >= lowest), "s")
    if unit == "s" and step >= 500 and np.all(stamps == np.round(stamps)):
        problem = f"stamps are {step:g} apart, which does not look like seconds"
        raise table.error(0, column, problem, "Name the unit in the header: 't [ms]', 't [us]' or 't [s]'.")
    return unit


def _joints(
    table: Table, t: Array, at_rest: bool, notes: list[str]
) -> tuple[dict[str, Series], dict[str, Series]]:
    columns = [
        column
        for column, name in enumerate(table.names)
        if name and name.lower() not in (_TIME, _SAMPLE) and not name.lower().endswith(".velocity")
    ]
    columns = [column for column in columns if not _is_remarks(table, column, notes)]
    names = [table.names[column] for column in columns]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(table.path, f"two columns are named '{twice}'", "Remove or rename one.")
    values = np.asfortranarray(si_numbers(table, columns))  # all that follows goes by columns
    order, is_rising = np.argsort(t, kind="stable"), (np.diff(t) > 0).all()
    is_stray = np.zeros_like(values, bool)
    if not at_rest:
        read = [index for index, name in enumerate(names) if not name.lower().endswith(EFFORT_SUFFIX)]
        is_stray[:, read], note = rival_readings(t, values[:, read], [names[index] for index in read])
        notes += [f"{table.path.name}: {note}"] if note else []
    positions: dict[str, Series] = {}
    efforts: dict[str, Series] = {}
    for index, (column, name) in enumerate(zip(columns, names, strict=True)):
        known = np.isfinite(values[:, index])
        is_effort = name.lower().endswith(EFFORT_SUFFIX)
        if not is_effort and not known.all():
            # An empty cell says that this joint was not read then; a NaN says that something broke.
            refuse_cells(table, [column], (~known & (np.array(table.cells(column)) != ""))[:, None])
        series, is_used = Series(t, values[:, index]), known & ~is_stray[:, index]
        if not (is_rising and is_used.all()):
            lines = order[is_used[order]]
            if at_rest:
                _check_repeats(table, column, series[lines], lines)
            series = series[lines[np.diff(t[lines], prepend=-np.inf) > 0]]
        if len(series):
            joint = name[: -len(EFFORT_SUFFIX)] if is_effort else name.removesuffix(_POSITION_SUFFIX)
            (efforts if is_effort else positions)[joint] = series
    return positions, efforts


def _check_repeats(table: Table, column: int, readings: Series, lines: Array) -> None:
    """Refuse two different `readings` of one sample, which stand on the table's `lines`."""
    differs = (np.diff(readings.t) == 0) & (np.diff(readings.values) != 0)
    if differs.any():
        problem = "this sample has another value in an earlier row"
        raise table.error(lines[differs.argmax() + 1], column, problem, "Give each posture its own label.")


def _is_remarks(table: Table, column: int, notes: list[str]) -> bool:
    """Whether a column holds words and not one number, so that it cannot be a joint."""
    first = table.lines[0].split(table.separator)[column].strip()
    if first[:1].isdigit() or first[:1] in tuple("+-.−"):
        return False
    cells = {cell.lower() for cell in table.cells(column)} - {"", "nan", "inf"}
    if not cells or any(cell[0].isdigit() or cell[0] in "+-.−" for cell in cells):
        return False
    if not table.names[column].lower().endswith(EFFORT_SUFFIX):
        notes.append(f"{table.path.name}: column '{table.names[column]}' holds no numbers, and was skipped.")
    return True


def _streams(name: str, kind: TableKind, table: Table, t: Array) -> Mapping[Stream, Series]:
    found = {c: table.find(c) if c in kind.optional else table.require(c) for c in kind.columns}
    present = {column: index for column, index in found.items() if index is not None}
    columns = list(present.values())
    numbers = si_numbers(table, columns)
    optional = np.array([column in kind.optional for column in present])
    refuse_cells(table, columns, np.isinf(numbers) | (np.isnan(numbers) & ~optional))

    values = np.full((len(table), len(kind.columns)), math.nan)
    for place, label in enumerate(present):
        given = ~np.isnan(numbers[:, place])
        values[given, kind.columns.index(label)] = numbers[given, place]

    sensors = table.labels(table.require(kind.sensor_column))
    targets = table.labels(table.require("target")) if kind.has_target else [""] * len(table)
    listed = defaultdict(list)
    for line in np.argsort(t, kind="stable").tolist():
        listed[sensors[line], targets[line]].append(line)
    lines = {key: np.array(own) for key, own in listed.items()}
    for own in lines.values():
        _check_gaps(table, kind.columns, values, own)
        _check_units(table, name, found, values, own)
    if kind.has_sigma:
        _check_sigma(table, columns, values[:, -1])
    streams = {}
    for key, own in lines.items():
        lacks_sigma = kind.has_sigma and np.isnan(values[own[0], -1])
        streams[Stream(name, *key)] = Series(t[own], values[own, :-1] if lacks_sigma else values[own])
    return streams


def _check_sigma(table: Table, columns: Sequence[int], sigma: Array) -> None:
    column, unit = table.find(SIGMA), table.units[columns[0]]
    if column is None:
        return
    if unit not in ("", "m") and not table.units[column]:
        problem = f"column '{table.names[columns[0]]}' is in {unit}, but '{SIGMA}' names no unit"
        raise InputError(table.path, problem, f"Name it in the header: '{SIGMA} [{unit}]' or '{SIGMA} [m]'.")
    if (sigma <= 0).any():
        cure = "Give a standard deviation above zero, or delete the row."
        raise table.error(int((sigma <= 0).argmax()), column, "σ is not positive", cure)


def _check_gaps(table: Table, labels: Sequence[str], values: Array, lines: Array) -> None:
    """Refuse a stream that fills in only a part of its optional columns, or only some of their rows."""
    missing = np.isnan(values[lines])
    for place in map(int, np.flatnonzero(missing.any(axis=0))):
        # Columns that differ in their last letter alone are one vector: x y z, or wx wy wz.
        axes = [
            index
            for index, label in enumerate(labels)
            if label[:-1] == labels[place][:-1] and label[-1] in "xyz"
        ]
        if not missing[:, [place, *(axes if place in axes else [])]].all():
            bad = np.zeros((len(table), 1), bool)
            bad[lines, 0] = missing[:, place]
            refuse_cells(table, [table.require(labels[place])], bad)


def _check_units(
    table: Table, kind: str, columns: Mapping[str, int | None], values: Array, lines: Array
) -> None:
    """Refuse what is implausible in SI units, unless the header insists on them."""
    own = dict(zip(columns, np.nan_to_num(values[lines]).T, strict=True))
    for label, column in columns.items():
        if column is None or table.units[column]:
            continue
        if label in ("x", "y", "z") and np.ptp(own[label]) > (
            _WIDEST_BOARD if kind == "pixels" else _WIDEST_ROOM
        ):
            problem = f"column '{label}' spans {np.ptp(own[label]):.4g}, which looks like millimetres"
            raise InputError(
                table.path, problem, "Name the unit in the header: 'x [mm]' or 'x [m]', also y and z."
            )
        if label == "distance" and np.median(own[label]) > _LONGEST_BAR:
            problem = f"column '{label}' is about {np.median(own[label]):.4g}, which looks like millimetres"
            raise InputError(
                table.path, problem, "Name the unit in the header: 'distance [mm]' or 'distance [m]'."
            )
        if (
            label in ("wx", "wy", "wz")
            and _GYRO_RANGE[0] < np.percentile(np.abs(own[label]), 99) < _GYRO_RANGE[1]
        ):
            problem = (
                f"column '{label}' reaches {np.abs(own[label]).max():.4g}, which looks like degrees a second"
            )
            cure = "Name the unit in the header: 'wx [deg/s]' or 'wx [rad/s]', also wy and wz."
            raise InputError(table.path, problem, cure)
    if (column := columns.get("qw")) is not None:
        lengths = np.linalg.norm([own[label] for label in ("qx", "qy", "qz", "qw")], axis=0)
        worst = int(np.abs(lengths - 1).argmax())
        if abs(lengths[worst] - 1) > 0.02:
            problem = f"the quaternion's length is {lengths[worst]:.3g}, not 1"
            raise table.error(lines[worst], column, problem, "Correct it, or delete the row.")
