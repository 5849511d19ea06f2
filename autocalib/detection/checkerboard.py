"""Checkerboards: OpenCV finds the grid, and each corner is then placed by its symmetry."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import cv2
import numpy as np

from autocalib.config.targets import Target
from autocalib.detection import patterns
from autocalib.detection.boards import Board, board_of, refine_corners
from autocalib.detection.sampling import Floats, Grey, sample

_SEARCH_WIDTH = 900  # px; the search's time grows much faster than the image
_WINDOW = 0.45  # of a square


def find_checkerboards(image: Grey, target: Target, count: int = 1) -> list[Board]:
    """Return up to `count` checkerboards like `target`."""
    columns, rows = target.corners or (0, 0)
    boards: list[Board] = []
    remaining = image
    while len(boards) < count and (corners := _find_grid(remaining, columns, rows)) is not None:
        corners, quarter_turns = _upright(image, corners)
        pixels, sigma = refine_corners(image, corners.reshape(-1, 2), _WINDOW * _steps(corners))
        board = board_of(pixels, patterns.points(target)[:, :2], sigma, len(pixels), quarter_turns)
        if board is None or board.quality < 0.7:
            break
        boards.append(board)
        remaining = remaining.copy()
        cv2.fillConvexPoly(
            remaining, cv2.convexHull(_widened(corners).reshape(-1, 2).astype(np.int32)), (128,)
        )
    return boards


def explain_checkerboard(image: Grey, target: Target) -> str | None:
    """Say which similar board is in an image that does not show `target`, if any."""
    columns, rows = target.corners or (0, 0)
    # Counting squares for corners is the usual slip. Swapped counts are the same board, turned.
    changes = [(-1, -1), (1, 1), *((a, b) for a, b in itertools.product((0, -1, 1), repeat=2) if a != b)]
    for across, down in ((columns + a, rows + b) for a, b in changes):
        if min(across, down) >= 3 and _find_grid(image, across, down) is not None:
            return (
                f"a checkerboard with {across}x{down} inner corners is in view, not {columns}x{rows}. "
                f"Write 'corners: [{across}, {down}]'."
            )
    return None


def _find_grid(image: Grey, columns: int, rows: int) -> Floats | None:
    """Return the rough corners (rows, columns, 2) of a board of exactly that size."""
    shrink = math.ceil(max(image.shape) / _SEARCH_WIDTH)
    flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
    if min(image.shape) < 20 * shrink:
        return None
    small = cv2.resize(image, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
    classic = functools.partial(cv2.findChessboardCorners, flags=flags)
    searches: list[tuple[Callable[..., Any], Grey]] = [(classic, small), (cv2.findChessboardCornersSB, small)]
    if shrink > 1:  # a board too far away for the shrunken image
        searches.append((classic, image))
    for search, searched in searches:
        found, flat = search(searched, (columns, rows))
        if found:
            scale = shrink if searched is small else 1
            corners: Floats = (flat.reshape(rows, columns, 2).astype(float) + 0.5) * scale - 0.5
            if _is_whole_board(image, corners):
                return corners
    return None


def _steps(corners: Floats) -> Floats:
    """Return (n, 2, 2) whose columns lead from each corner to its neighbours, across and down."""
    return np.stack([np.gradient(corners, axis=1), np.gradient(corners, axis=0)], axis=-1).reshape(-1, 2, 2)


def _widened(corners: Floats) -> Floats:
    """Return the grid with one more row or column on each side."""
    return np.pad(corners, ((1, 1), (1, 1), (0, 0)), "reflect", reflect_type="odd")


def _crossing(image: Grey, corners: Floats) -> Floats:
    """Return by how much the squares before and after each corner are brighter than the other two."""
    probes = corners.reshape(-1, 2, 1) + _steps(corners) @ (0.3 * np.array([[1, -1, 1, -1], [1, -1, -1, 1]]))
    grey = sample(image, probes[:, 0], probes[:, 1])
    brighter = np.maximum(grey[:, :2].min(axis=1) - grey[:, 2:].max(axis=1), 0)
    darker = np.maximum(grey[:, 2:].min(axis=1) - grey[:, :2].max(axis=1), 0)
    return np.asarray((brighter - darker).reshape(corners.shape[:2]))


def _is_whole_board(image: Grey, corners: Floats) -> bool:
    """Whether the colours alternate, and stop at the grid's edge: OpenCV may return part of a board."""
    crossing = _crossing(image, _widened(corners))
    crossing = crossing * (-1) ** np.indices(crossing.shape).sum(axis=0)
    typical = np.median(crossing[1:-1, 1:-1])
    alternates = crossing * np.sign(typical) > 0.3 * abs(typical)
    sides = (alternates[0], alternates[-1], alternates[:, 0], alternates[:, -1])
    return bool(alternates[1:-1, 1:-1].mean() > 0.8 and all(side[1:-1].mean() < 0.6 for side in sides))


def _upright(image: Grey, corners: Floats) -> tuple[Floats, tuple[int, ...]]:
    """Order the corners as seen from the front, from a black corner square; return the turns left open."""
    if np.linalg.det(_steps(corners)[0]) < 0:
        corners = corners[::-1]
    turns = [turn for turn in range(4) if np.rot90(corners, turn).shape == corners.shape]
    parity = (-1) ** np.indices(corners.shape[:2]).sum(axis=0)
    black_first = [t for t in turns if np.median(_crossing(image, np.rot90(corners, t)) * parity) < 0]
    turns = black_first or turns
    return np.rot90(corners, turns[0]), tuple(turn - turns[0] for turn in turns)
