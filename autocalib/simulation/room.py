"""Images of the hand-held rig's room: mottled walls, and perhaps a checkerboard."""

from __future__ import annotations

import cv2
import numpy as np

from autocalib.config.targets import Target
from autocalib.geometry import Array, invert
from autocalib.lenses import Lens
from autocalib.simulation.handheld import ROOM, T_WORLD_BOARD

_WALL_PIXELS, _BOARD_PIXELS = 64, 600  # a metre
_DARK, _LIGHT = 30, 220


class RoomCamera:
    """Renders what a lens sees, by following each pixel's ray to the board or to a wall."""

    def __init__(self, lens: Lens, board: Target | None = None) -> None:
        pixels = np.stack(np.meshgrid(*map(np.arange, lens.size)), axis=-1).astype(float)
        self._rays = np.nan_to_num(lens.unproject(pixels)).astype(np.float32).reshape(-1, 3).T.copy()
        self._shape = pixels.shape[:2]
        side, rng = int(np.ptp(ROOM) * _WALL_PIXELS), np.random.default_rng(0)
        layers = (rng.random((side // grain,) * 2, np.float32) for grain in (7, 19, 47))
        mottled = sum(cv2.resize(layer, (side, side), interpolation=cv2.INTER_NEAREST) for layer in layers)
        self._wall = cv2.GaussianBlur(np.asarray(mottled * 85, np.uint8), (0, 0), 1.0)
        self._print = None if board is None else _printed(board)

    def render(self, T_world_camera: Array) -> Array:
        """Return a grey image (height, width)."""
        T = T_world_camera.astype(np.float32)
        rays, centre, (low, high) = (
            T[:3, :3] @ self._rays + 1e-9,
            T[:3, 3:],
            ROOM.astype(np.float32)[:, :, None],
        )
        distances = np.maximum((low - centre) / rays, (high - centre) / rays)
        nearest = distances.min(axis=0)
        x, y, z = (centre - low + rays * nearest) * _WALL_PIXELS
        image = self._sampled(
            self._wall, np.where(distances[0] == nearest, y, x), np.where(distances[2] == nearest, y, z)
        )
        if self._print is not None:
            T = (invert(T_WORLD_BOARD) @ T_world_camera).astype(np.float32)
            rays = T[:3, :3] @ self._rays
            x, y = (T[:2, 3:] - rays[:2] * T[2, 3] / np.minimum(rays[2], -1e-3)) * _BOARD_PIXELS
            height, width = self._print.shape
            seen = self._sampled(self._print, (width - 1) / 2 + x, (height - 1) / 2 - y)
            is_on = ((np.abs(x) < width / 2 - 1) & (np.abs(y) < height / 2 - 1)).reshape(self._shape)
            image[is_on] = seen[is_on]
        return image

    def _sampled(self, texture: Array, u: Array, v: Array) -> Array:
        u, v = u.reshape(self._shape), v.reshape(self._shape)
        return cv2.remap(texture, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _printed(board: Target) -> Array:
    """Return the print about its middle, blurred enough not to alias from where the rig is held."""
    assert board.bounds is not None
    fine = 4 * _BOARD_PIXELS
    width, height = (2 * round(half * _BOARD_PIXELS) for half in board.bounds[1])
    x, y = (np.arange(4 * width) + 0.5) / fine, (np.arange(4 * height) + 0.5) / fine
    x, y = x - x.mean(), y.mean() - y
    image = np.full((len(y), len(x)), _LIGHT, np.uint8)
    for square in board.kind.black_polygons(board):
        (left, bottom), (right, top) = square.min(axis=0), square.max(axis=0)
        image[np.ix_((y > bottom) & (y < top), (x > left) & (x < right))] = _DARK
    return cv2.GaussianBlur(cv2.resize(image, (width, height), interpolation=cv2.INTER_AREA), (0, 0), 1.2)
