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
