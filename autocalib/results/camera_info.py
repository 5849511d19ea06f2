"""A lens in camera_info_manager's format."""

from __future__ import annotations

from typing import Any

import numpy as np

from autocalib.geometry import Array
from autocalib.lenses import Lens


def camera_info_content(
    name: str, lens: Lens, R: Array | None = None, P: Array | None = None
) -> dict[str, Any]:
    """Return the file's content. R (3, 3) and P (3, 4) are for one camera of a rectified pair."""

    def matrix(values: Array) -> dict[str, Any]:
        rows, columns = np.atleast_2d(values).shape
        return {"rows": rows, "cols": columns, "data": values.astype(float).ravel().tolist()}

    content = {
        "image_width": int(lens.size[0]),
        "image_height": int(lens.size[1]),
        "camera_name": name,
        "camera_matrix": matrix(lens.K),
        "distortion_model": lens.distortion_model,
        "distortion_coefficients": matrix(lens.D),
        "rectification_matrix": matrix(np.eye(3) if R is None else R),
        "projection_matrix": matrix(np.column_stack([lens.K, np.zeros(3)]) if P is None else P),
    }
    if lens.family.nearest_standard:  # camera_info_manager passes over keys that it does not know
        content["approximates"] = {"model": lens.model, "largest_error_px": round(lens.camera_info_error, 3)}
    return content
