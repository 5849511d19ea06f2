"""mrcal's fit, for both comparisons. Debian's python3-mrcal runs only under the system's Python."""

import mrcal
import numpy as np


class MrcalRig:
    """Cameras of one `size` in px that see `corners` (view, camera, row, column, [u, v, weight]).

    The corners are `spacing` m apart. `cores` (camera, 4) are the first guesses of fx, fy, cx and cy.
    """

    def __init__(self, corners: np.ndarray, size: tuple[int, int], spacing: float, focal: float) -> None:
        is_seen = (corners[..., 2] > 0).any(axis=(2, 3))
        self._views, self._observed = np.argwhere(is_seen).astype(np.int32), corners[is_seen]
        self._sizes, self._spacing = np.array([size] * corners.shape[1], np.int32), spacing
        self.cores, self._cameras, self._boards = mrcal.seed_stereographic(
            self._sizes, focal, self._views.copy(order="C"), self._observed, spacing
        )

    def fit(
        self, model: str, lenses: np.ndarray, *, is_final: bool = True, warp: np.ndarray | None = None
    ) -> None:
        """Fit the poses, `lenses` and any `warp` (2,) in place. The distortion is held unless `is_final`."""
        mrcal.optimize(
            lenses,
            self._cameras,
            self._boards,
            None,
            self._observed.copy(),
            np.ascontiguousarray(np.column_stack([self._views, self._views[:, 1] - 1])),
            None,
            None,
            lensmodel=model,
            imagersizes=self._sizes,
            calobject_warp=warp,
            calibration_object_spacing=self._spacing,
            do_optimize_intrinsics_core="SPLINED" not in model,
            do_optimize_intrinsics_distortions=is_final,
            do_optimize_extrinsics=len(lenses) > 1,
            do_optimize_frames=True,
            do_optimize_calobject_warp=warp is not None,
            do_apply_outlier_rejection=is_final,
            do_apply_regularization=is_final,
        )
