"""Checkerboards: which of an image's chequered patches is the board, and which part of it."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from autocalib.config.targets import Target
from autocalib.detection.boards.board import Board, board_of, upright
from autocalib.detection.boards.checker_grids import contrast_of, find_grids
from autocalib.detection.boards.lattice import (
    as_pairs,
    expected,
    widened,
)
from autocalib.detection.sampling import Floats, Grey
from autocalib.targets.target_type import grid as centred_grid

_FEWEST = 12  # corners of a part of a board
_USUAL_COUNT = 200  # corners that are looked for when the board is not known
_CRISP, _LEAST_STEP = 0.06, 10.0  # asymmetry, and px
_points = functools.cache(centred_grid)


@dataclass(frozen=True)
class Patch:
    """A `grid` of corners ± `sigma`. `is_closed` tells at which sides the pattern is seen to end.

    The sides are the top, right, bottom and left. `starts_dark` is the colour before the first corner.
    Unless `is_crisp`, it could also be a keyboard or a fabric.
    """

    grid: Floats
    sigma: Floats
    is_closed: tuple[bool, ...]
    starts_dark: bool
    is_crisp: bool

    def turned(self) -> Patch:
        """Return the patch a quarter turn on, as `np.rot90` turns."""
        is_closed = (*self.is_closed[1:], self.is_closed[0])
        starts_dark = self.starts_dark == (self.grid.shape[1] % 2 == 0)
        return Patch(self.grid.T[::-1], self.sigma.T[::-1], is_closed, starts_dark, self.is_crisp)


def find_checkerboards(image: Grey, target: Target, count: int = 1) -> list[Board]:
    """Return up to `count` checkerboards like `target`, whole or running out of the image."""
    columns, rows = target.corners or (0, 0)
    boards: list[Board] = []
    for patch in find_patches(image, count * columns * rows):
        board = _as_board(patch, target)
        if board is not None and not any(_overlap(board, other) for other in boards):
            boards.append(board)
            if len(boards) >= count:
                break
    return boards


def whole_checkerboard(image: Grey) -> tuple[int, int] | None:
    """Return the inner corners of the largest board that is wholly in view, the larger count first."""
    patches = [patch for patch in find_patches(image, _USUAL_COUNT) if all(patch.is_closed)]
    shapes = [patch.grid.shape for patch in patches if np.isfinite(patch.grid).mean() > 0.8]
    return max(
        ((max(shape), min(shape)) for shape in shapes), key=lambda shape: shape[0] * shape[1], default=None
    )


def explain_checkerboard(image: Grey, target: Target) -> str | None:
    """Say which other checkerboard is in an image, if any."""
    columns, rows = target.corners or (0, 0)
    seen = whole_checkerboard(image)
    if seen is None or sorted(seen) == sorted((columns, rows)):
        return None
    across, down = seen if columns >= rows else seen[::-1]
    return (
        f"a checkerboard with {across}x{down} inner corners is in view, not {columns}x{rows}. "
        f"Write 'corners: [{across}, {down}]'."
    )


def find_patches(image: Grey, corner_count: int) -> Iterator[Patch]:
    """Yield the chequered patches of at least 3 × 3 corners, each corner placed to a fraction of a pixel."""
    for grid, sigma, asymmetry in find_grids(image, corner_count):
        kept = _without_fringe(image, grid)
        if min(grid[kept].shape) >= 3 and np.isfinite(grid[kept]).any():
            corners = grid[kept]
            is_crisp = asymmetry < _CRISP and np.nanmean(np.abs(np.diff(corners))) > _LEAST_STEP
            yield Patch(
                corners,
                sigma[kept],
                _closed_sides(image, corners),
                contrast_of(image, corners) < 0,
                bool(is_crisp),
            )


def _in_view(image: Grey, pixels: Floats, margin: Floats | float) -> Floats:
    (height, width), u, v = image.shape, pixels.real, pixels.imag
    return np.asarray((u > margin) & (v > margin) & (u < width - 1 - margin) & (v < height - 1 - margin))


def _without_fringe(image: Grey, grid: Floats) -> tuple[slice, slice]:
    """Leave out outer lines that are in view and mostly empty: a dark surround can feign corners."""
    known = np.isfinite(grid)
    if known.all():
        return slice(None), slice(None)
    should_show = known | _in_view(image, expected(grid), 4.0)
    (top, left), (bottom, right) = (0, 0), grid.shape
    while top < bottom and left < right:
        across, down = slice(left, right), slice(top, bottom)
        sides = ((top, across), (down, right - 1), (bottom - 1, across), (down, left))
        shares = [known[side].sum() / max(should_show[side].sum(), 1) for side in sides]
        if min(shares) > 0.55:
            break
        side = int(np.argmin(shares))
        top, right, bottom, left = (
            top + (side == 0),
            right - (side == 1),
            bottom - (side == 2),
            left + (side == 3),
        )
    return slice(top, bottom), slice(left, right)


def _closed_sides(image: Grey, grid: Floats) -> tuple[bool, ...]:
    """Return at which sides the next row of corners would be in view, if the board had one."""
    beyond = expected(widened(grid))
    shows = _in_view(image, beyond, 4.0)
    sides = (np.s_[0, 1:-1], np.s_[1:-1, -1], np.s_[-1, 1:-1], np.s_[1:-1, 0])
    return tuple(bool(shows[side].sum() >= max(2, 0.5 * np.isfinite(beyond[side]).sum())) for side in sides)


def _offsets(seen: int, whole: int, starts_closed: bool, ends_closed: bool) -> range:
    """Return where `seen` corners in a line may start among the board's `whole` ones."""
    spare = whole - seen
    if spare < 0:
        return range(0)
    return range(spare if ends_closed else 0, (0 if starts_closed else spare) + 1)


def _as_board(patch: Patch, target: Target) -> Board | None:
    """Label a patch as the board, turned and shifted so that it ends and is coloured as the board is."""
    columns, rows = target.corners or (0, 0)
    if np.isfinite(patch.grid).sum() < min(max(_FEWEST, 0.5 * patch.grid.size), columns * rows):
        return None
    if not patch.is_crisp and sorted(patch.grid.shape) != sorted((columns, rows)):
        return None
    placements = []
    for turn in range(4):
        (height, width), (top, right, bottom, left) = patch.grid.shape, patch.is_closed
        placements += [
            (turn, row, column, patch)
            for row in _offsets(height, rows, top, bottom)
            for column in _offsets(width, columns, left, right)
        ]
        patch = patch.turned()
    # A print that starts with a white square has no placement of the usual colour, or only its half turn.
    usual = [own for own in placements if own[3].starts_dark == ((own[1] + own[2]) % 2 == 0)]
    placements = usual or placements
    if not placements:
        return None
    first_turn, row, column, patch = placements[0]
    height, width = patch.grid.shape
    points = _points(columns, rows, target.square_size)[row : row + height, column : column + width]
    sigma = np.where(np.isfinite(patch.grid), patch.sigma, np.nan)
    board = board_of(as_pairs(patch.grid.ravel()), points.reshape(-1, 2), sigma.ravel(), columns * rows)
    # Twice the way from the board's middle to the patch's, turned back with the patch.
    middles = {
        complex(2 * column + own.grid.shape[1] - columns, 2 * row + own.grid.shape[0] - rows) * 1j**turn
        for turn, row, column, own in placements
    }
    quarter_turns = tuple(dict.fromkeys(turn - first_turn for turn, *_ in placements))
    is_anchored = len(middles) == 1 and (columns == rows or all(turn % 2 == 0 for turn in quarter_turns))
    if board is None:
        return None
    return (
        upright(replace(board, quarter_turns=quarter_turns))
        if is_anchored
        else replace(board, is_anchored=False)
    )


def _overlap(board: Board, other: Board) -> bool:
    return bool(np.abs(board.pixels[:, None] - other.pixels).sum(axis=2).min() < 2)
