"""One camera's lens: projection, its Jacobians and its inverse.

Pixel = focal · distort(point) + centre, and pixel (0, 0) is the centre of the first pixel.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from autocalib.geometry import Array
from autocalib.lenses.model import NEAREST_DEPTH, LensModel
from autocalib.lenses.registry import LENS_MODELS

_NEWTON_STEPS = 30
_LONGEST_STEP = 0.1  # rad; a longer one could jump a fold of the distortion
_ARRIVED = 1e-7  # px
_GRID = 25  # pixels each way, at which two lenses are compared
_WIDEST_FLAT = np.cos(np.radians(80))  # no perspective lens follows a fisheye further out
_WIDEST = np.cos(np.radians(110))


@dataclass(frozen=True, eq=False)
class Lens:
    """A camera's intrinsics: `values` follows the model's `terms`; `size` is (width, height) in px.

    `skew` is K[0, 1] in px, which is never estimated.
    """

    model: str
    size: tuple[int, int]
    values: Array
    skew: float = 0.0

    @classmethod
    def from_terms(
        cls, model: str, size: tuple[int, int], terms: Mapping[str, float], skew: float = 0.0
    ) -> Lens:
        """Build a lens from named values; those not given are typical of the model, which is mostly zero."""
        known = {**LENS_MODELS[model].typical(), **terms}
        return cls(
            model, size, np.array([known.get(name, 0.0) for name in LENS_MODELS[model].terms], float), skew
        )

    @classmethod
    def from_matrix(
        cls, model: str, size: tuple[int, int], K: Array, coefficients: Mapping[str, float]
    ) -> Lens:
        """Build the lens that has the camera matrix K (3, 3) near its axis."""
        shape = cls.from_terms(model, size, coefficients)
        (fx, skew), (_, fy) = K[:2, :2] / shape.family.axial_gain(shape._parts()[2])
        terms = {"f": (fx + fy) / 2, "fx": fx, "fy": fy, "cx": K[0, 2], "cy": K[1, 2]}
        return cls.from_terms(model, size, {**coefficients, **terms}, float(skew))

    def with_values(self, values: Array) -> Lens:
        """Return this lens with other values."""
        return replace(self, values=values)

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
        """The (3, 3) matrix of the pinhole camera that agrees with this lens near its axis."""
        (fx, fy), (cx, cy), coefficients = self._parts()
        gain = self.family.axial_gain(coefficients)
        return np.array([[gain * fx, gain * self.skew, cx], [0, gain * fy, cy], [0, 0, 1]])

    @property
    def distortion_model(self) -> str:
        """The CameraInfo model that holds this lens with `K` and `D`, to within `camera_info_error`."""
        return self.family.distortion_model

    @property
    def D(self) -> Array:
        """The coefficients of `distortion_model`, in OpenCV's order."""
        standard = self._standard[0]
        return standard.family.to_camera_info(standard._parts()[2])

    @property
    def camera_info_error(self) -> float:
        """The largest distance over the image between this lens and its CameraInfo, in px."""
        return self._standard[1]

    @cached_property
    def _standard(self) -> tuple[Lens, float]:
        model = self.family.nearest_standard
        return self.nearest(model, LENS_MODELS[model].coefficients) if model else (self, 0.0)

    def nearest(
        self, model: str, free: Collection[str] | None = None, pixels: Array | None = None
    ) -> tuple[Lens, float]:
        """Return the lens of another model that is nearest over the image, and its largest distance in px.

        Only the terms in `free` are fitted, by default all. The others are those of `K`, or typical.
        `pixels` (N, 2) stand for the image, where only a part of it counts.
        """
        family = LENS_MODELS[model]
        lens = Lens.from_matrix(model, self.size, self.K, {})
        if pixels is None:
            axes = (np.linspace(0, side - 1, _GRID) for side in self.size)
            pixels = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        rays = self.unproject(pixels)
        is_seen = rays[:, 2] > (_WIDEST if family.is_fisheye else _WIDEST_FLAT)
        if not is_seen.any():
            return lens, np.inf
        fitted = set(family.terms if free is None else free) - set(family.spline_terms)
        columns = [index for index, term in enumerate(family.terms) if term in fitted]
        return lens._fitted(rays[is_seen], pixels[is_seen], columns)

    def _fitted(self, rays: Array, pixels: Array, columns: list[int]) -> tuple[Lens, float]:
        """Fit some of the values so that `rays` fall on `pixels`, by Levenberg-Marquardt."""
        lens, damping = self, 1e-6
        reached, _, by_value = lens.project_with_jacobians(rays)
        for _ in range(2 * _NEWTON_STEPS if columns else 0):
            J, error = by_value[:, :, columns].reshape(-1, len(columns)), (pixels - reached).ravel()
            H = J.T @ J
            values = lens.values.copy()
            values[columns] += np.linalg.solve(H + damping * np.diag(H.diagonal() + 1e-12), J.T @ error)
            tried, _, tried_by_value = lens.with_values(values).project_with_jacobians(rays)
            gain = 1 - np.sum((pixels - tried) ** 2) / (error @ error + 1e-30)
            if gain > 0:
                lens, reached, by_value = lens.with_values(values), tried, tried_by_value
            if abs(gain) < 1e-6 or np.abs(error).max() < _ARRIVED:
                break
            damping = max(damping / 10, 1e-14) if gain > 0 else damping * 10
        return lens, float(np.linalg.norm(pixels - reached, axis=1).max())

    def project(self, points: Array) -> Array:
        """Return pixels (..., 2) for points (..., 3) in the optical frame."""
        pixels, _, _ = self.project_with_jacobians(points.reshape(-1, 3))
        return pixels.reshape(*points.shape[:-1], 2)

    def project_with_jacobians(self, points: Array) -> tuple[Array, Array, Array]:
        """Return pixels (N, 2) and their derivatives by the points (N, 2, 3) and by `values` (N, 2, P)."""
        focal, centre, coefficients = self._parts()
        distorted, by_point, by_coefficient = self.family.distort(np.asfortranarray(points), coefficients)
        focal_count = len(self.family.focal_terms)
        by_value = np.zeros((len(points), 2, len(self.values)), order="F")
        by_value[:, 0, 0], by_value[:, 1, focal_count - 1] = distorted.T
        by_value[:, 0, focal_count] = by_value[:, 1, focal_count + 1] = 1
        distorting = slice(focal_count + 2, len(self.values) - len(self.family.spline_terms))
        by_value[:, :, distorting] = focal[:, None] * by_coefficient
        pixels, pixels_by_point = focal * distorted + centre, focal[:, None] * by_point
        if self.skew:
            pixels[:, 0] += self.skew * distorted[:, 1]
            pixels_by_point[:, 0] += self.skew * by_point[:, 1]
            by_value[:, 0, distorting] += self.skew * by_coefficient[:, 1]
        if self.family.spline_terms:
            size = np.array(self.size, float)
            shift, by_place, by_spline = self.family.correction(pixels / size, coefficients)
            by_pixel = np.eye(2) + size[:, None] * by_place / size
            pixels, pixels_by_point = pixels + size * shift, by_pixel @ pixels_by_point
            by_value[:, :, : distorting.stop] = by_pixel @ by_value[:, :, : distorting.stop]
            by_value[:, :, distorting.stop :] = size[:, None] * by_spline
        return pixels, pixels_by_point, by_value

    def unproject(self, pixels: Array) -> Array:
        """Return unit rays (..., 3) for pixels (..., 2); NaN where the lens sends no ray."""
        wanted = pixels.reshape(-1, 2)
        K = self.K
        rays = self.family.rough_rays((wanted - K[:2, 2]) / K.diagonal()[:2])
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
