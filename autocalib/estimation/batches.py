"""Rows in groups, stacked so that one array call serves many groups of unequal size."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.geometry import Array

_GROWTH = 1.5  # of the groups' sizes within a batch
_MOST_ROWS = 1500  # of a batch, so that its copies stay in the processor's cache


def rows_by_group(groups: Array) -> list[Array]:
    """Return the rows of each group number up to the highest in `groups` (R,); some may have none."""
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


def padded_batches(groups: Array, wanted: Array, fewest: int = 1) -> Iterator[tuple[Array, Array]]:
    """Yield the `wanted` of the rows' `groups` (R,) in batches (g,) of like size, with their rows (g, n).

    These are padded to n ≥ `fewest` with −1, which picks the row that `with_zero_row` adds.
    """
    in_order, counts = np.append(np.argsort(groups, kind="stable"), -1), np.bincount(groups)
    starts = np.cumsum(counts) - counts
    classes = np.ceil(np.log(np.maximum(counts[wanted], fewest)) / np.log(_GROWTH))
    for size_class in set(classes.tolist()):
        alike = wanted[classes == size_class]
        ranks = np.arange(max(counts[alike].max(), fewest))
        rows = in_order[np.where(ranks < counts[alike, None], starts[alike, None] + ranks, -1)]
        most = max(_MOST_ROWS // len(ranks), 1)
        for first in range(0, len(alike), most):
            yield alike[first : first + most], rows[first : first + most]


def row_blocks(count: int) -> Iterator[slice]:
    """Yield `count` rows in blocks, whose products need no large array."""
    return (slice(first, first + _MOST_ROWS) for first in range(0, count, _MOST_ROWS))


def with_zero_row(rows: Array) -> Array:
    """Return a copy of `rows` (R, C) with a last row of zeros."""
    return np.concatenate([rows, np.zeros((1, rows.shape[1]))])
