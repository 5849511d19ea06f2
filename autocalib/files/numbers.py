"""The quick way through a table that holds nothing but numbers."""

from __future__ import annotations

import struct
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

_NUMBERS = TypeAdapter(list[float])
_BLOCK = 256  # lines, whose numbers still fit the processor's cache
_END = ",NaN"  # of each line, which shows whether it has the right width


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
