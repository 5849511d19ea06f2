"""Checkerboards: OpenCV finds the grid, and each corner is then placed by its symmetry."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import cv2
import numpy as np

from autocalib.config.targets import Target
from autocalib.detection.boards import patterns
from autocalib.detection.boards.board import Board, board_of, refine_corners
from autocalib.detection.sampling import Floats, Grey, sample, smooth

_SEARCH_WIDTH = 900  # px; the search's time grows much faster than the image
_WINDOW = 0.45  # of a square


def find_checkerboards(image: Grey, target: Target, count: int = 1) -> list[Board]:
    """Return up to `count` checkerboards like `target`."""
    boards: list[Board] = []
    while len(boards) < count and (board := _find(image, target)):
        boards.append(board)
        image = cv2.fillConvexPoly(image.copy(), cv2.convexHull(board.pixels.astype(np.int32)), (128,))
    return boards


def explain_checkerboard(image: Grey, target: Target) -> str | None:
    """Say which similar board is in an image that does not show `target`, if any."""
    columns, rows = target.corners or (0, 0)
    # Counting squares for corners is the usual slip. Swapped counts are the same board, turned.
    changes = [(-1, -1), (1, 1), *((a, b) for a, b in itertools.product((0, -1, 1), repeat=2) if a != b)]
    for across, down in ((columns + a, rows + b) for a, b in changes):
        if min(across, down) >= 3 and _find(image, target.model_copy(update={"corners": (across, down)})):
            return (
                f"a checkerboard with {across}x{down} inner corners is in view, not {columns}x{rows}. "
                f"Write 'corners: [{across}, {down}]'."
            )
    return None


def _find(image: Grey, target: Target) -> Board | None:
    for rough in _rough_grids(image, *target.corners or (0, 0)):
        corners, quarter_turns = _upright(image, rough)
        pixels, sigma = refine_corners(image, corners.reshape(-1, 2), _WINDOW * _steps(corners))
        board = board_of(pixels, patterns.points(target)[:, :2], sigma, len(pixels), quarter_turns)
        if board and board.quality > 0.7 and _is_regular(pixels.reshape(corners.shape)):
            return board
    return None


def _rough_grids(image: Grey, columns: int, rows: int) -> Iterator[Floats]:
    """Yield the corners (rows, columns, 2) that each search finds, the quickest search first."""
    shrink = math.ceil(max(image.shape) / _SEARCH_WIDTH)
    flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK
    if min(image.shape) < 20 * shrink:
        return
    image = smooth(image)  # noise makes so many contours that the search takes thirty times as long
    small = cv2.resize(image, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
    classic = functools.partial(cv2.findChessboardCorners, flags=flags)
    searches: list[tuple[Callable[..., Any], Grey]] = [(classic, small), (cv2.findChessboardCornersSB, small)]
    if shrink > 1:  # a board too far away for the shrunken image
        searches.append((classic, image))
    for search, searched in searches:
        found, flat = search(searched, (columns, rows))
        if found:
            scale = shrink if searched is small else 1
            corners = (flat.reshape(rows, columns, 2).astype(float) + 0.5) * scale - 0.5
            if _is_whole_board(image, corners):
                yield corners


def _is_regular(corners: Floats) -> bool:
    """Whether each step is much like the next, as it is under any lens unless a corner was skipped."""
    for axis in (0, 1):
        steps = np.moveaxis(np.diff(corners, axis=axis), axis, 0)
        if np.any(
            np.linalg.norm(steps[1:] - steps[:-1], axis=2)
            > 0.25 * np.linalg.norm(steps[1:] + steps[:-1], axis=2)
        ):
            return False
    return True


def _steps(corners: Floats) -> Floats:
    """Return (n, 2, 2) whose columns lead from each corner to its neighbours, across and down."""
    return np.stack([np.gradient(corners, axis=1), np.gradient(corners, axis=0)], axis=-1).reshape(-1, 2, 2)


def _widened(corners: Floats) -> Floats:
    """Return the grid with one more row or column on each side."""
    return np.pad(corners, ((1, 1), (1, 1), (0, 0)), "reflect", reflect_type="odd")


def _crossing(image: Grey, corners: Floats, across: float = 0.2, down: float = 0.2) -> Floats:
    """Return by how much the squares before and after each corner are brighter than the other two."""
    offsets = np.array([[across], [down]]) * [[1, -1, 1, -1], [1, -1, -1, 1]]
    probes = corners.reshape(-1, 2, 1) + _steps(corners) @ offsets
    grey = sample(image, probes[:, 0], probes[:, 1])
    brighter = np.maximum(grey[:, :2].min(axis=1) - grey[:, 2:].max(axis=1), 0)
    darker = np.maximum(grey[:, 2:].min(axis=1) - grey[:, :2].max(axis=1), 0)
    return np.asarray((brighter - darker).reshape(corners.shape[:2]))


def _is_whole_board(image: Grey, corners: Floats) -> bool:
    """Whether the grid's cells are the squares, and all of them: OpenCV may return a part, or a skew grid."""
    wide = _widened(corners)
    parity = (-1) ** np.indices(wide.shape[:2]).sum(axis=0)
    crossings = parity * np.array([_crossing(image, wide, *probe) for probe in ((0.4, 0.2), (0.2, 0.4))])
    typical = np.median(crossings[:, 1:-1, 1:-1])
    alternates = np.all(crossings * np.sign(typical) > 0.2 * abs(typical), axis=0)
    # Nearer probes beyond the grid, as the outer squares may be cut short.
    goes_on = parity * _crossing(image, wide) * np.sign(typical) > 0.2 * abs(typical)
    sides = (goes_on[0], goes_on[-1], goes_on[:, 0], goes_on[:, -1])
    return bool(alternates[1:-1, 1:-1].mean() > 0.7 and all(side[1:-1].mean() < 0.55 for side in sides))


def _upright(image: Grey, corners: Floats) -> tuple[Floats, tuple[int, ...]]:
    """Order the corners as seen from the front, from a black corner square; return the turns left open."""
    if np.linalg.det(_steps(corners)[0]) < 0:
        corners = corners[::-1]
    turns = [turn for turn in range(4) if np.rot90(corners, turn).shape == corners.shape]
    parity = (-1) ** np.indices(corners.shape[:2]).sum(axis=0)
    black_first = [t for t in turns if np.median(_crossing(image, np.rot90(corners, t)) * parity) < 0]
    turns = black_first or turns
    return np.rot90(corners, turns[0]), tuple(turn - turns[0] for turn in turns)
