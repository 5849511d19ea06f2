"""What a robot's shapes hide."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from autocalib.geometry import Array, apply, invert
from autocalib.robot.shapes import Shape

# A target or lens that errors have sunk this far into its mounting, in m, is still not hidden by it.
_CLEARANCE = 0.012


class Occluders:
    """Shapes, ready to be tested against many lines of sight at once."""

    def __init__(self, shapes: Sequence[Shape]) -> None:
        self._links = [shape.link for shape in shapes]
        self._T_link_shape = np.array([shape.T_link_shape for shape in shapes]).reshape(-1, 4, 4)
        self._half = np.array([shape.half for shape in shapes]).reshape(-1, 3)
        # In units of `half`, every shape is a unit ball in its round axes and a unit slab in the others.
        round_axes = {"box": (0, 0, 0), "cylinder": (1, 1, 0), "sphere": (1, 1, 1)}
        self._round = np.array([round_axes[shape.kind] for shape in shapes], bool).reshape(-1, 3)

    def hide(self, T_root_link: Mapping[str, Array], eyes: Array, points: Array) -> Array:
        """Return whether a shape lies between `eyes` and `points` (N, 3), both in the root link.

        The links' poses are (4, 4), or (N, 4, 4) for one posture a point.
        """
        hidden = np.zeros(len(points), bool)
        if not self._links or not len(points):
            return hidden
        T_root_shape = np.stack([T_root_link[link] for link in self._links], axis=-3) @ self._T_link_shape
        T_root_shape = np.broadcast_to(T_root_shape, (len(points), len(self._links), 4, 4))
        sight = points - eyes
        length = np.maximum(np.linalg.norm(sight, axis=1, keepdims=True), 1e-9)
        sight /= length
        eyes = np.broadcast_to(eyes, points.shape)
        to_centre = T_root_shape[..., :3, 3] - eyes[:, None]
        along = np.clip(np.einsum("nsi,ni->ns", to_centre, sight), 0, length)
        error = to_centre - along[..., None] * sight[:, None]
        ray, shape = np.nonzero(np.einsum("nsi,nsi->ns", error, error) < (self._half**2).sum(axis=1))
        T_shape_root = invert(T_root_shape[ray, shape])
        start = apply(T_shape_root, (eyes + _CLEARANCE * sight)[ray]) / self._half[shape]
        end = apply(T_shape_root, (points - _CLEARANCE * sight)[ray]) / self._half[shape]
        enter, leave = _crossing(start, end - start, self._round[shape])
        # A line that starts inside a shape is a camera inside its housing.
        hidden[ray[(enter > 0) & (enter < np.minimum(leave, 1))]] = True
        return hidden


def _crossing(start: Array, step: Array, is_round: Array) -> tuple[Array, Array]:
    """Return the s at which start + s·step enters and leaves a unit shape; enter > leave on a miss."""
    step = np.where(step == 0, 1e-12, step)
    low, high = (-1 - start) / step, (1 - start) / step
    enter, leave = np.minimum(low, high).max(axis=1), np.maximum(low, high).min(axis=1)
    a = np.maximum((is_round * step**2).sum(axis=1), 1e-30)
    b, c = (is_round * start * step).sum(axis=1), (is_round * start**2).sum(axis=1) - 1
    discriminant = b**2 - a * c
    root = np.sqrt(np.maximum(discriminant, 0))
    enter = np.where(discriminant < 0, np.inf, np.maximum(enter, (-b - root) / a))
    return enter, np.minimum(leave, (-b + root) / a)
