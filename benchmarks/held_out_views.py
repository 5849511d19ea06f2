"""One measure for every tool's lens. It needs only numpy and scipy, so that mrcal's Python can import it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation


def view_errors(project: Callable[[Any], Any], points: Any, pixels: Any, pose: Any) -> Any:
    """Return the errors (n,) in px of a board's `points` (n, 3), after refitting only its `pose` (6,)."""

    def residuals(at: Any) -> Any:
        return np.ravel(project(Rotation.from_rotvec(at[:3]).apply(points) + at[3:]) - pixels)

    return np.linalg.norm(least_squares(residuals, pose, method="lm").fun.reshape(-1, 2), axis=1)


def held_out_rms(project: Callable[[Any], Any], views: Sequence[tuple[Any, Any, Any]]) -> float:
    """Return the RMS in px over views of points, pixels and a rough pose."""
    return float(np.sqrt(np.mean(np.concatenate([view_errors(project, *view) for view in views]) ** 2)))


def shaped_errors(
    project: Callable[[Any], Any], displace: Callable[[Any], Any], points: Any, pixels: Any, pose: Any
) -> Any:
    """Return `view_errors` for a board whose points `displace` (n, 3) moves, lying whichever way fits best.

    A view does not say which way round a symmetric board is, so that belongs to its pose.
    """
    size = np.ptp(points, axis=0)
    options = []
    for quarter_turns in range(0, 4, 1 if np.isclose(size[0], size[1]) else 2):
        turn = Rotation.from_rotvec([0, 0, quarter_turns * np.pi / 2])
        moved = points + turn.inv().apply(displace(turn.apply(points)))
        options.append(view_errors(project, moved, pixels, pose))
    return min(options, key=np.linalg.norm)


def shaped_rms(
    project: Callable[[Any], Any], displace: Callable[[Any], Any], views: Sequence[tuple[Any, Any, Any]]
) -> float:
    """Return the RMS in px of `shaped_errors` over views."""
    errors = np.concatenate([shaped_errors(project, displace, *view) for view in views])
    return float(np.sqrt(np.mean(errors**2)))
