"""Lenses of one model as the nearest lens of another."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from autocalib.geometry import Array
from autocalib.lenses import Lens

KALIBR_UNIFIED = {"omni": "omni", "double_sphere": "ds", "eucm": "eucm"}

_RADTAN, _FISHEYE = ("k1", "k2", "p1", "p2"), ("k1", "k2", "k3", "k4")


def kalibr_lens(lens: Lens) -> tuple[dict[str, Any], float]:
    """Return the camchain's keys for the nearest lens that Kalibr has, and its largest deviation in px."""
    if lens.model in KALIBR_UNIFIED and not lens.skew:
        shape = [value for term, value in lens.terms.items() if term in ("xi", "alpha", "beta")]
        radtan = [value for term, value in lens.terms.items() if term in _RADTAN]
        return _keys(
            KALIBR_UNIFIED[lens.model], [*shape, *lens.values[:4]], "radtan" if radtan else "none", radtan
        ), 0.0
    model, terms = ("equidistant", _FISHEYE) if lens.family.is_fisheye else ("plumb_bob", _RADTAN)
    nearest, error = Lens.from_matrix(model, lens.size, lens.K, dict(zip(terms, lens.D, strict=False))), 0.0
    if lens.D[4:].any() or lens.camera_info_error:
        nearest, error = lens.nearest(model, ("fx", "fy", "cx", "cy", *terms))
    error += abs(lens.skew) * lens.size[1] / (2 * lens.K[1, 1])  # Kalibr has no skew
    distortion = "equidistant" if lens.family.is_fisheye else "radtan"
    return _keys("pinhole", list(nearest.values[:4]), distortion, list(nearest.values[4:8])), error


def _keys(model: str, intrinsics: list[float], distortion: str, coefficients: list[float]) -> dict[str, Any]:
    return {
        "camera_model": model,
        "intrinsics": intrinsics,
        "distortion_model": distortion,
        "distortion_coeffs": coefficients,
    }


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
