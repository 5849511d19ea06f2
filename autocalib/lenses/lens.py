"""One camera's lens: projection, its Jacobians and its inverse.

Pixel = focal · distort(point) + centre, and pixel (0, 0) is the centre of the first pixel.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from autocalib.geometry import Array
from autocalib.lenses.model import NEAREST_DEPTH, LensModel
from autocalib.lenses.registry import LENS_MODELS

_NEWTON_STEPS = 30
_LONGEST_STEP = 0.1  # rad; a longer one could jump a fold of the distortion
_ARRIVED = 1e-7  # px


@dataclass(frozen=True, eq=False)
class Lens:
    """A camera's intrinsics: `values` follows the model's `terms`; `size` is (width, height) in px."""

    model: str
    size: tuple[int, int]
    values: Array

    @classmethod
    def from_terms(cls, model: str, size: tuple[int, int], terms: Mapping[str, float]) -> Lens:
        """Build a lens from named values; those not given are zero."""
        return cls(model, size, np.array([terms.get(name, 0.0) for name in LENS_MODELS[model].terms], float))

    @property
    def family(self) -> LensModel:
        """The model that `model` names."""
        return LENS_MODELS[self.model]

    @property
    def terms(self) -> dict[str, float]:
        """The values by name."""
        return dict(zip(self.family.terms, map(float, self.values), strict=True))

    @property
    def K(self) -> Array:
        """The (3, 3) camera matrix."""
        (fx, fy), (cx, cy), _ = self._parts()
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])

    @property
    def distortion_model(self) -> str:
        """The CameraInfo model that holds this lens exactly."""
        return self.family.distortion_model

    @property
    def D(self) -> Array:
        """The coefficients of `distortion_model`, in OpenCV's order."""
        return self.family.to_camera_info(self._parts()[2])

    def project(self, points: Array) -> Array:
        """Return pixels (..., 2) for points (..., 3) in the optical frame."""
        pixels, _, _ = self.project_with_jacobians(points.reshape(-1, 3))
        return pixels.reshape(*points.shape[:-1], 2)

    def project_with_jacobians(self, points: Array) -> tuple[Array, Array, Array]:
        """Return pixels (N, 2) and their derivatives by the points (N, 2, 3) and by `values` (N, 2, P)."""
        focal, centre, coefficients = self._parts()
        distorted, by_point, by_coefficient = self.family.distort(points, coefficients)
        focal_count = len(self.family.focal_terms)
        by_value = np.zeros((len(points), 2, len(self.values)))
        by_value[:, 0, 0], by_value[:, 1, focal_count - 1] = distorted.T
        by_value[:, 0, focal_count] = by_value[:, 1, focal_count + 1] = 1
        by_value[:, :, focal_count + 2 :] = focal[:, None] * by_coefficient
        return focal * distorted + centre, focal[:, None] * by_point, by_value

    def unproject(self, pixels: Array) -> Array:
        """Return unit rays (..., 3) for pixels (..., 2); NaN where the lens sends no ray."""
        wanted = pixels.reshape(-1, 2)
        focal, centre, _ = self._parts()
        rays = self.family.rough_rays((wanted - centre) / focal)
        for _ in range(_NEWTON_STEPS):
            rays /= np.linalg.norm(rays, axis=1, keepdims=True)
            reached, J, _ = self.project_with_jacobians(rays)
            error = wanted - reached
            arrived = np.abs(error).max(axis=1, initial=0) < _ARRIVED
            if arrived.all():
                break
            # The shortest step that removes the error: Jᵀ (J Jᵀ)⁻¹ error.
            Jt = J.transpose(0, 2, 1)
            gram = J @ Jt
            gram += 1e-12 * (1 + np.trace(gram, axis1=1, axis2=2))[:, None, None] * np.eye(2)
            step = (Jt @ np.linalg.solve(gram, error[..., None]))[..., 0]
            step /= np.maximum(1, np.linalg.norm(step, axis=1, keepdims=True) / _LONGEST_STEP)
            rays[~arrived] += step[~arrived]
        rays[~arrived] = np.nan
        return rays.reshape(*pixels.shape[:-1], 3)

    def sees(self, points: Array, margin: float = 0.0) -> Array:
        """Return whether points (..., 3) fall on the image, `margin` px inside its edge."""
        flat = points.reshape(-1, 3)
        pixels, J, _ = self.project_with_jacobians(flat)
        inside = np.all((pixels >= margin - 0.5) & (pixels <= np.array(self.size) - 0.5 - margin), axis=1)
        # Far off the axis, distortion folds points back into the image, mirrored.
        unfolded = np.einsum("ni,ni->n", np.cross(J[:, 0], J[:, 1]), flat) > 0
        outward = np.einsum("ni,ni->n", pixels - self.K[:2, 2], flat[:, :2]) >= 0
        ahead = (flat[:, 2] > NEAREST_DEPTH) | self.family.is_fisheye
        seen: Array = inside & unfolded & outward & ahead
        return seen.reshape(points.shape[:-1])

    def _parts(self) -> tuple[Array, Array, Array]:
        """Return the focal lengths (2,), the principal point (2,) and the distortion coefficients."""
        count = len(self.family.focal_terms)
        return self.values[[0, count - 1]], self.values[count : count + 2], self.values[count + 2 :]
