"""Lenses of one model as the nearest lens of another."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from autocalib.geometry import Array
from autocalib.lenses import Lens


def without_k3(lens: Lens) -> tuple[Lens, float]:
    """Return the nearest plumb_bob lens with k3 = 0, and its largest deviation over the image in px."""
    (fx, _, cx), (_, fy, cy), _ = lens.K
    start = np.array([fx, fy, cx, cy, *lens.D[:4]])

    def with_values(values: Array) -> Lens:
        return Lens("plumb_bob", lens.size, np.append(values, 0.0))

    if not lens.D[4:].any():
        return with_values(start), 0.0
    pixels = np.stack(np.meshgrid(*(np.linspace(0, side - 1, 31) for side in lens.size)), -1).reshape(-1, 2)
    rays = lens.unproject(pixels)
    seen = np.isfinite(rays).all(axis=1)

    def errors(values: Array) -> Array:
        return np.ravel(with_values(values).project(rays[seen]) - pixels[seen])

    fit = least_squares(errors, start, x_scale="jac")
    return with_values(fit.x), float(np.linalg.norm(fit.fun.reshape(-1, 2), axis=1).max())


def as_equidistant(
    radius_at: Callable[[Array], Array], pinhole: Array, size: tuple[int, int]
) -> tuple[Lens, float]:
    """Return the equidistant lens nearest to a round one, and its largest deviation in px.

    `radius_at` maps angles from the axis, in rad, to radii in focal lengths; `pinhole` is fx, fy, cx, cy.
    """
    focal, centre = pinhole[:2], pinhole[2:]
    corner = np.linalg.norm(np.maximum(centre, np.array(size) - centre) / focal)
    angles = np.linspace(1e-3, 0.55 * np.pi, 400)
    with np.errstate(all="ignore"):
        radii = radius_at(angles)
    inside = np.logical_and.accumulate((np.diff(radii, prepend=0) > 0) & (radii <= corner))
    powers = angles[inside, None] ** np.arange(1, 10, 2)
    if len(powers) < 10:
        raise ValueError("its values describe no lens")
    weights = np.linalg.lstsq(powers, radii[inside], rcond=None)[0]
    lens = Lens("equidistant", size, np.array([*focal * weights[0], *centre, *weights[1:] / weights[0]]))
    return lens, float(np.abs(powers @ weights - radii[inside]).max() * focal.max())
