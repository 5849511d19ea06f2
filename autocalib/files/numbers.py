"""The quick way through a table whose rows end in nothing but numbers."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

_NUMBERS = TypeAdapter(list[float])
_BLOCK = 256  # lines, whose numbers still fit the processor's cache
_END = ",NaN"  # of each line, which shows whether it has the right width


class PlainCells(NamedTuple):
    """The `leading` columns as text, up to the last that holds names, and the others as (rows, k) numbers."""

    leading: Sequence[Sequence[str]]
    numbers: NDArray[np.float64]


def plain_cells(lines: Sequence[str], width: int) -> PlainCells | None:
    """Split comma-separated lines. None unless each has just `width` cells, and ends as the first does."""
    first = lines[0].split(",") if lines else []
    count = max((index + 1 for index, cell in enumerate(first) if cell.strip()[:1].isalpha()), default=0)
    if len(first) != width or count == width:
        return None
    rows = [line.split(",", count) for line in lines] if count else []
    if any(len(row) <= count for row in rows):
        return None
    numbers = plain_numbers([row[count] for row in rows] if count else lines, width - count)
    return None if numbers is None else PlainCells([[row[i] for row in rows] for i in range(count)], numbers)


def plain_numbers(lines: Sequence[str], width: int) -> NDArray[np.float64] | None:
    """Return lines of comma-separated cells as (rows, width), stored by columns.

    None unless each has just so many, and JSON allows all as numbers. Its parser rounds as `float` does,
    and takes a quarter of `np.loadtxt`'s time.
    """
    values = np.empty((len(lines), width), order="F")
    for start in range(0, len(lines), _BLOCK):
        block = lines[start : start + _BLOCK]
        try:
            numbers = _NUMBERS.validate_json(f"[{f'{_END},'.join(block)}{_END}]", strict=True)
        except ValidationError:
            return None
        if len(numbers) != len(block) * (width + 1):
            return None
        packed = struct.Struct(f"{len(numbers)}d").pack(*numbers)  # twice as quick as np.array
        rows = np.frombuffer(packed).reshape(len(block), -1)[:, :width]
        if np.isnan(rows).any():
            return None
        values[start : start + _BLOCK] = rows
    return values
