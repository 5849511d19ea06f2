"""Square lattices in an image: from links between neighbours to rows and columns, however distorted.

A grid is a complex array (rows, columns) of pixels u + iv, with NaN where a point is not known. Its columns
and rows turn as u and v do, so it shows a print from the front.
"""

from __future__ import annotations

import functools

import numpy as np

from autocalib.detection.sampling import Floats

UNKNOWN = complex(np.nan, np.nan)

_STEPS = ((0, 1), (1, 0), (0, -1), (-1, 0))  # (row, column), by rising angle in the image
_LINES = tuple((n * row, n * column) for n in (1, 2, 3) for row, column in _STEPS)
_AROUND = (*_LINES, *_STEPS[1:], _STEPS[0], *((row + column, column - row) for row, column in _STEPS))
_SHIFTS = (
    (np.s_[:, 1:], np.s_[:, :-1]),
    (np.s_[:, :-1], np.s_[:, 1:]),
    (np.s_[:, :, 1:], np.s_[:, :, :-1]),
    (np.s_[:, :, :-1], np.s_[:, :, 1:]),
)
_TRUST = np.repeat([1, 1, 0.01], 4)  # in a curve, a parallelogram and a straight line


def nearest_neighbours(pixels: Floats, count: int) -> Floats:
    """Return for each of the pixels (n,) the indices (n, count) of the nearest others, in no order."""
    u, v = pixels.real.astype(np.float32), pixels.imag.astype(np.float32)
    squared, down = u - u[:, None], v - v[:, None]
    squared *= squared
    squared += np.square(down, out=down)
    squared.ravel()[:: len(pixels) + 1] = np.inf
    # Positive floats sort as their bits do. With the index in the lowest bits, a fast partition will do.
    index_mask = (1 << len(pixels).bit_length()) - 1
    keys = squared.view(np.int32)
    keys &= ~index_mask
    keys |= np.arange(len(pixels), dtype=np.int32)
    count = min(count, len(pixels) - 1)
    keys.partition(count - 1, axis=1)
    return (keys[:, :count] & index_mask).astype(np.intp)


def grids_from_links(pixels: Floats, links: Floats, fewest: int) -> list[Floats]:
    """Return the grids of at least `fewest` points, the largest in the image first.

    That order matters where a screen in view shows the camera's own picture of the board.

    `links` (n, 4) holds each pixel's neighbours by rising angle, and −1 for none. One-sided links and those
    that lie on no closed cell do not join two parts, so clutter beside a board cannot shift its labels.
    """
    neighbour = np.concatenate([links, [[-1] * 4]])  # the row −1 leads nowhere
    is_back = neighbour[neighbour] == np.arange(len(neighbour))[:, None, None]
    back = is_back.argmax(axis=2)
    neighbour[~is_back.any(axis=2)] = -1
    # Numbered as 4 · point + slot, each link is followed by the next one round its cell.
    following = (4 * neighbour + (back - 1) % 4).ravel()
    opposite = following[following]
    has_cell = (opposite[opposite] // 4).reshape(-1, 4)[:-1] == np.arange(len(links))[:, None]
    firm = np.where(has_cell | has_cell[:, [3, 0, 1, 2]], neighbour[:-1], -1)
    cell_counts = has_cell.sum(axis=1)

    grids, done = [], {-1}
    tables = firm.tolist(), back.tolist()
    for seed in (-cell_counts).argsort(kind="stable")[: np.count_nonzero(cell_counts > 1)].tolist():
        if seed not in done and len(cells := _labels(seed, *tables, done)) >= fewest:
            rows, columns = (np.array(own) - min(own) for own in zip(*cells, strict=True))
            grids.append(np.full((rows.max() + 1, columns.max() + 1), UNKNOWN))
            grids[-1][rows, columns] = pixels[list(cells.values())]
    return sorted(grids, key=_extent, reverse=True) if len(grids) > 1 else grids


def _extent(grid: Floats) -> float:
    known = grid[np.isfinite(grid)]
    return float(np.abs(known - known.sum() / len(known)).sum())


def _labels(
    seed: int, neighbour: list[list[int]], back: list[list[int]], done: set[int]
) -> dict[tuple[int, int], int]:
    """Walk outward from a seed, and return the point at each (row, column)."""
    cells = {(0, 0): seed}
    done.add(seed)
    waiting = [(seed, 0, 0, 0)]
    for point, row, column, turn in waiting:
        for slot, other in enumerate(neighbour[point]):
            if other in done:
                continue
            direction = (slot + turn) % 4
            place = row + _STEPS[direction][0], column + _STEPS[direction][1]
            if place not in cells:
                cells[place] = other
                done.add(other)
                waiting.append((other, *place, direction + 2 - back[point][slot]))
    return cells


def widened(grid: Floats, by: int = 1) -> Floats:
    """Return a grid with more unknown rows and columns on each side."""
    wide = np.full((grid.shape[0] + 2 * by, grid.shape[1] + 2 * by), UNKNOWN)
    wide[by:-by, by:-by] = grid
    return wide


def trimmed(grid: Floats) -> Floats:
    """Return a grid without its empty outer rows and columns."""
    rows, columns = np.isfinite(grid).nonzero()
    return grid[rows[0] : rows[-1] + 1, columns.min() : columns.max() + 1] if len(rows) else grid[:0, :0]


def expected(grid: Floats) -> Floats:
    """Return where its neighbours put each point, known or not; NaN where there are too few."""
    first, second, third, beside, diagonal = _shifted(grid, _AROUND).reshape(5, 4, grid.size)
    step = first - second
    with np.errstate(invalid="ignore", divide="ignore"):
        # Each step is the one before it, turned and scaled as that one was: steps never reverse.
        guesses = np.concatenate(
            [step * step / (second - third) + first, first + beside - diagonal, first + step]
        )
        is_known = np.isfinite(guesses)
        return np.asarray(_TRUST @ np.where(is_known, guesses, 0) / (_TRUST @ is_known)).reshape(grid.shape)


def steps_of(grid: Floats) -> Floats:
    """Return the steps (2, rows, columns) to the next column and the next row, at each point."""
    neighbours = _shifted(grid, _STEPS)
    after, before = neighbours[:2] - grid, grid - neighbours[2:]
    steps = np.where(np.isnan(after), before, np.where(np.isnan(before), after, (after + before) / 2))
    return _filled(steps)


def bends_of(grid: Floats) -> Floats:
    """Return the second differences (2, rows, columns) along a row and along a column."""
    neighbours = _shifted(grid, _STEPS)
    filled = _filled(neighbours[:2] + neighbours[2:] - 2 * grid)
    return np.where(np.isnan(filled), 0, filled)


def _shifted(grid: Floats, offsets: tuple[tuple[int, int], ...]) -> Floats:
    """Return the points (k, rows, columns) at k (row, column) offsets from each."""
    return np.asarray(np.concatenate([grid.ravel(), [UNKNOWN]])[_places(*grid.shape, offsets)])


@functools.lru_cache(maxsize=256)
def _places(rows: int, columns: int, offsets: tuple[tuple[int, int], ...]) -> Floats:
    row, column = np.indices((rows, columns))[:, None] + np.transpose(offsets)[:, :, None, None]
    is_inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
    return np.where(is_inside, row * columns + column, -1)


def _filled(values: Floats) -> Floats:
    """Return (2, rows, columns) values with each unknown one taken from a neighbour, if any has it."""
    if not np.isnan(values.sum()):
        return values
    filled = values.copy()
    for to, origin in _SHIFTS:
        np.copyto(filled[to], values[origin], where=np.isnan(filled[to]))
    return filled


def as_pairs(pixels: Floats) -> Floats:
    """Return complex pixels (...) as (..., 2)."""
    return np.array(pixels, complex, order="C")[..., None].view(float)
