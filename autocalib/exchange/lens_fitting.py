"""Lenses of one model as the nearest lens of another."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from autocalib.geometry import Array
from autocalib.lenses import Lens

_RADTAN = ("k1", "k2", "p1", "p2")


def without_k3(lens: Lens) -> tuple[Lens, float]:
    """Return the nearest plumb_bob lens with k3 = 0, and its largest deviation over the image in px."""
    if not lens.family.is_fisheye and not lens.D[4:].any() and not lens.camera_info_error:
        return Lens.from_matrix("plumb_bob", lens.size, lens.K, dict(zip(_RADTAN, lens.D, strict=False))), 0.0
    return lens.nearest("plumb_bob", ("fx", "fy", "cx", "cy", *_RADTAN))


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
