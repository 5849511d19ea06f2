"""The unknowns of a free rig, and their places in the normal equations."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from autocalib.estimation.continuous.normal_equations import Rows
from autocalib.estimation.continuous.spline import PoseSpline
from autocalib.geometry import Array
from autocalib.model.landmarks import Landmarks


@dataclass(frozen=True, eq=False, kw_only=True)
class State:
    """A point in the search. All its times are the first IMU's stamps, and the spline is that IMU's pose.

    `shared` (P,) are the rig's values. `walks` (B, I, 6) is how far each IMU's biases have wandered at the
    evenly spaced `walk_times` (B,). `angles` (F, A) are those of the joints without encoders, at
    `angle_times`.
    """

    shared: Array
    spline: PoseSpline
    walk_times: Array
    walks: Array
    angle_times: Array
    angles: Array
    landmarks: Landmarks


@dataclass(frozen=True, eq=False, kw_only=True)
class Derivatives:
    """A Jacobian: `local` (N, D, W) by the band's `columns[group]`, `shared` by the rig's `places`."""

    local: Array
    group: Array
    columns: Array
    shared: Array
    places: Array
    point: Array | None = None
    by_point: Array | None = None


class Layout:
    """Sorts what varies in time into one band. The `free` shared values follow it, and then the points."""

    def __init__(self, state: State, free: Array) -> None:
        shapes = (len(state.spline.positions), 6), state.walks.shape, state.angles.shape
        times = state.spline.times, state.walk_times, state.angle_times
        when = [t.repeat(int(np.prod(shape[1:]))) for t, shape in zip(times, shapes, strict=True)]
        ranks = np.argsort(np.argsort(np.concatenate(when), kind="stable"))
        parts = np.split(ranks, np.cumsum([len(own) for own in when])[:-1])
        self.controls, self.walks, self.angles = (p.reshape(s) for p, s in zip(parts, shapes, strict=True))
        self.band, self.free = len(ranks), free
        self.size = self.band + len(free)
        self.shared = np.full(len(state.shared), -1)
        self.shared[free] = self.band + np.arange(len(free))

    def control_columns(self, controls: Array) -> Array:
        """Return the columns (n, 6·k) of control points (n, k): all their shifts, then all their turns."""
        own = self.controls[controls]
        return np.hstack([own[:, :, :3].reshape(len(own), -1), own[:, :, 3:].reshape(len(own), -1)])

    def rows(self, residual: Array, derivatives: Derivatives, scales: Array) -> Rows:
        """Whiten a residual (N, D) by `scales` (N, D), and drop the values that are not free."""
        columns = self.shared[derivatives.places]
        jacobian = np.concatenate([derivatives.local, derivatives.shared[:, :, columns >= 0]], axis=2)
        jacobian *= scales[:, :, None]
        shared_columns = np.tile(columns[columns >= 0], (len(derivatives.columns), 1))
        return Rows(
            residual=residual * scales,
            jacobian=jacobian,
            group=derivatives.group,
            columns=np.hstack([derivatives.columns, shared_columns]),
            point=derivatives.point,
            by_point=None if derivatives.by_point is None else derivatives.by_point * scales[:, :, None],
        )

    def moved(self, state: State, step: Array) -> State:
        shared = state.shared.copy()
        shared[self.free] += step[self.band : self.size]
        return replace(
            state,
            shared=shared,
            spline=state.spline.moved(step[self.controls]),
            walks=state.walks + step[self.walks],
            angles=state.angles + step[self.angles],
            landmarks=state.landmarks.moved(step[self.size :].reshape(-1, 3)),
        )
