"""The contrast-normalised circle response, after section 2.4 of Birbach's thesis.

    response = mean over the circle of  sharpness · cos¹⁶ θ,    sharpness = (|d| − |d|ₛ)₊ / (|d| + ε),

where d is the image's radial derivative, |d|ₛ its mean size just inside and outside, and θ the angle between
the gradient and the radius. So an outline counts the same at any contrast above the noise ε. The thesis
divides by the local deviation and takes cos² θ, under which a ball's shading scores like its outline, and a
square nearly like a circle.
"""

from __future__ import annotations

from functools import cache

import cv2
import numpy as np

from autocalib.geometry import Array

NOISE = 16.0  # ε, in Sobel's units of 1/8 grey level a pixel
_ASIDE = 2.0  # px from the circle, at which an edge has faded
_SPOKES = 32
_ANGLES = 2 * np.pi * np.arange(_SPOKES) / _SPOKES
_COS, _SIN = np.cos(_ANGLES).astype(np.float32), np.sin(_ANGLES).astype(np.float32)


class ResponsePyramid:
    """An image's Sobel gradients (int16) at halving sizes. Pixel p of level l is pixel 2ˡ p of the image.

    `finest` is the first level that is used, and `coarsest` the last.
    """

    def __init__(self, image: Array, finest: int, coarsest: int) -> None:
        self.width, self.finest, self.coarsest = image.shape[1], finest, coarsest
        self.gradients: dict[int, tuple[Array, Array]] = {}
        for level in range(coarsest + 1):
            if level:
                image = cv2.pyrDown(image)
            if level >= finest:
                self.gradients[level] = cv2.spatialGradient(image)

    def level_for(self, radii: Array, smallest: float) -> Array:
        """Return the levels (N,) at which radii (N,) measure from `smallest` px to twice that."""
        levels: Array = np.clip(np.floor(np.log2(radii / smallest)), self.finest, self.coarsest).astype(int)
        return levels

    def blocks(self, circles: Array, levels: Array, reach: int, step: float) -> Array:
        """Return the response (N, S, S, S) around circles (N, 3) of u, v, radius in px, with S = 2 reach + 1.

        The axes are u, v and the radius. A cell measures `step` px of the circle's level.
        """
        count, to_block = _block_map(reach)
        aside = round(_ASIDE / step)
        offsets = step * np.arange(-count - aside, count + aside + 1, dtype=np.float32)
        profiles = np.zeros((len(circles), 2 * count + 1, _SPOKES), np.float32)
        for level in np.unique(levels).tolist():
            own = levels == level
            u, v, radius = (circles[own] / 2**level).astype(np.float32).T[:, :, None, None]
            distance = np.maximum(radius + offsets[:, None], 0)
            at_u, at_v = ((c + distance * n).reshape(len(u), -1) for c, n in ((u, _COS), (v, _SIN)))
            along_u, along_v = (
                cv2.remap(sobel, at_u, at_v, cv2.INTER_LINEAR).reshape(len(u), -1, _SPOKES).astype(np.float32)
                for sobel in self.gradients[level]
            )
            radial = np.abs(along_u * _COS + along_v * _SIN)
            on = np.s_[:, aside:-aside]
            beside = (radial[:, : -2 * aside] + radial[:, 2 * aside :]) / 2
            sharpness = np.maximum(radial[on] - beside, 0) / (radial[on] + NOISE)
            cos_squared = np.maximum(radial[on] ** 2 / (along_u[on] ** 2 + along_v[on] ** 2 + 1), 0.1)
            profiles[own] = sharpness * np.square(np.square(np.square(cos_squared)))
        side = 2 * reach + 1
        return (profiles.reshape(len(circles), -1) @ to_block).reshape(-1, side, side, side)


@cache
def _block_map(reach: int) -> tuple[int, Array]:
    """Return how many cells each spoke needs on either side, and the matrix from their samples to a block.

    A circle that is moved by (du, dv, dr) crosses the spoke at φ further out by dr + du cos φ + dv sin φ.
    """
    cells = np.arange(-reach, reach + 1)
    du, dv, dr = (axis.ravel() for axis in np.meshgrid(cells, cells, cells, indexing="ij"))
    crossing = dr + _COS[:, None] * du + _SIN[:, None] * dv
    count = int(np.ceil(2.42 * reach))
    weights = np.maximum(1 - np.abs(crossing - np.arange(-count, count + 1)[:, None, None]), 0) / _SPOKES
    return count, weights.reshape(-1, len(du)).astype(np.float32)
