"""A table's numbers in SI units, by the units that its header names."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from autocalib.errors import InputError
from autocalib.files.table import Table
from autocalib.geometry import GRAVITY, Array

_DEGREE = math.pi / 180
_TO_SI = {
    **dict.fromkeys(
        ("", "-", "s", "m", "rad", "px", "pixel", "pixels", "rad/s", "n", "nm", "n·m", "n m"), 1.0
    ),
    **dict.fromkeys(("m/s²", "m/s^2", "m/s2", "m s^-2", "rad s^-1"), 1.0),
    **dict.fromkeys(("deg", "degree", "degrees", "°", "deg/s", "°/s"), _DEGREE),
    "mm": 1e-3,
    "cm": 1e-2,
    "mrad": 1e-3,
    "g": GRAVITY,
}


def si_numbers(table: Table, columns: Sequence[int]) -> Array:
    """Return (rows, columns) numbers, with NaN for a cell without a value."""
    for column in columns:
        if table.units[column].lower() not in _TO_SI:
            problem = f"column '{table.names[column]}' has the unknown unit '{table.units[column]}'"
            raise InputError(table.path, problem, "Convert it to SI units (m, rad, s, N).")
    values = table.numbers(columns)
    values *= [_TO_SI[table.units[column].lower()] for column in columns]
    return values


def refuse_cells(table: Table, columns: Sequence[int], bad: Array) -> None:
    """Raise an error about the first cell that `bad` (rows, columns) marks as lacking a number."""
    if bad.any():
        line, index = np.argwhere(bad)[0]
        cell = table.cells(columns[index])[line]
        problem = f"{cell!r} is not a finite number" if cell else "the cell is empty"
        raise table.error(line, columns[index], problem, "Correct it, or delete the row.")
