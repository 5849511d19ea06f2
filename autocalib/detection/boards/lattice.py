"""Square lattices in an image: from links between neighbours to rows and columns, however distorted.

A grid is a complex array (rows, columns) of pixels u + iv, with NaN where a point is not known. Its columns
and rows turn as u and v do, so it shows a print from the front.
"""

from __future__ import annotations

import numpy as np

from autocalib.detection.sampling import Floats

UNKNOWN = complex(np.nan, np.nan)

_STEPS = ((0, 1), (1, 0), (0, -1), (-1, 0))  # (row, column), by rising angle in the image


def nearest_neighbours(pixels: Floats, count: int) -> Floats:
    """Return for each of the pixels (n,) the indices (n, count) of the nearest others, in no order."""
    u, v = pixels.real.astype(np.float32), pixels.imag.astype(np.float32)
    squared = (u - u[:, None]) ** 2 + (v - v[:, None]) ** 2
    np.fill_diagonal(squared, np.inf)
    count = min(count, len(pixels) - 1)
    return np.argpartition(squared, count - 1, axis=1)[:, :count]


def grids_from_links(pixels: Floats, links: Floats, fewest: int) -> list[Floats]:
    """Return the grids of at least `fewest` points, the largest in the image first.

    That order matters where a screen in view shows the camera's own picture of the board.

    `links` (n, 4) holds each pixel's neighbours by rising angle, and −1 for none. One-sided links and those
    that lie on no closed cell do not join two parts, so clutter beside a board cannot shift its labels.
    """
    neighbour = np.vstack([links, np.full(4, -1)])  # the row −1 leads nowhere
    is_back = neighbour[neighbour] == np.arange(len(neighbour))[:, None, None]
    neighbour[~is_back.any(axis=2)] = -1
    back = is_back.argmax(axis=2)
    start, slot = np.indices(links.shape)
    at = start
    for _ in range(4):
        at, slot = neighbour[at, slot], (back[at, slot] - 1) % 4
    has_cell = at == start
    is_firm = has_cell | np.roll(has_cell, 1, axis=1)

    grids, done = [], set[int]()
    tables = neighbour.tolist(), back.tolist(), is_firm.tolist()
    for seed in np.argsort(-has_cell.sum(axis=1), kind="stable")[: np.sum(has_cell.sum(axis=1) > 1)].tolist():
        if seed not in done and len(cells := _labels(seed, *tables, done)) >= fewest:
            places = np.array(list(cells))
            places -= places.min(axis=0)
            grids.append(np.full(places.max(axis=0) + 1, UNKNOWN))
            grids[-1][tuple(places.T)] = pixels[list(cells.values())]
    return sorted(grids, key=_extent, reverse=True)


def _extent(grid: Floats) -> float:
    known = grid[np.isfinite(grid)]
    return float(np.abs(known - known.sum() / len(known)).sum())


def _labels(
    seed: int, neighbour: list[list[int]], back: list[list[int]], is_firm: list[list[bool]], done: set[int]
) -> dict[tuple[int, int], int]:
    """Walk outward from a seed, and return the point at each (row, column)."""
    cells = {(0, 0): seed}
    done.add(seed)
    waiting = [(seed, 0, 0, 0)]
    for point, row, column, turn in waiting:
        for slot, other in enumerate(neighbour[point]):
            if not is_firm[point][slot] or other in done:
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
    rows, columns = np.nonzero(np.isfinite(grid))
    return grid[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1] if len(rows) else grid[:0, :0]


def expected(grid: Floats) -> Floats:
    """Return where its neighbours put each point, known or not; NaN where there are too few."""
    wide, (rows, columns) = widened(grid, 3), grid.shape

    def shifted(down: int, across: int) -> Floats:
        return wide[3 + down : 3 + down + rows, 3 + across : 3 + across + columns]

    first, second, third = (np.array([shifted(n * r, n * c) for r, c in _STEPS]) for n in (1, 2, 3))
    diagonal = np.array([shifted(r + c, c - r) for r, c in _STEPS])
    with np.errstate(invalid="ignore", divide="ignore"):
        # Each step is the one before it, turned and scaled as that one was: steps never reverse.
        curved = first + (first - second) ** 2 / (second - third)
        parallelogram = first + first[[1, 2, 3, 0]] - diagonal
        guesses = np.concatenate([curved, parallelogram, 2 * first - second])
        weights = np.isfinite(guesses) * np.repeat([1, 1, 0.01], 4)[:, None, None]
        return np.asarray((np.where(weights > 0, guesses, 0) * weights).sum(axis=0) / weights.sum(axis=0))


def steps_of(grid: Floats) -> Floats:
    """Return the steps (2, rows, columns) to the next column and the next row, at each point."""
    wide = widened(grid)
    after = np.array([wide[1:-1, 2:], wide[2:, 1:-1]]) - grid
    before = grid - np.array([wide[1:-1, :-2], wide[:-2, 1:-1]])
    steps = np.where(np.isnan(after), before, np.where(np.isnan(before), after, (after + before) / 2))
    return _filled(steps)


def bends_of(grid: Floats) -> Floats:
    """Return the second differences (2, rows, columns) along a row and along a column."""
    wide = widened(grid)
    bends = np.array([wide[1:-1, 2:] + wide[1:-1, :-2], wide[2:, 1:-1] + wide[:-2, 1:-1]]) - 2 * grid
    filled = _filled(bends)
    return np.where(np.isnan(filled), 0, filled)


def _filled(values: Floats) -> Floats:
    """Return (2, rows, columns) values with each unknown one taken from a neighbour, if any has it."""
    filled = values.copy()
    for to, origin in (
        (np.s_[:, 1:], np.s_[:, :-1]),
        (np.s_[:, :-1], np.s_[:, 1:]),
        (np.s_[:, :, 1:], np.s_[:, :, :-1]),
        (np.s_[:, :, :-1], np.s_[:, :, 1:]),
    ):
        np.copyto(filled[to], values[origin], where=np.isnan(filled[to]))
    return filled


def as_pairs(pixels: Floats) -> Floats:
    """Return complex pixels (...) as (..., 2)."""
    return np.stack([pixels.real, pixels.imag], axis=-1)
