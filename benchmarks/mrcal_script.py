"""Times mrcal on stereo board corners. Debian's python3-mrcal runs only under the system's Python."""

import sys
import time

import mrcal
import numpy as np

corners = np.load(sys.argv[1])  # (view, camera, row, column, [u, v, weight])
spacing, size = float(sys.argv[2]), np.array([[1616, 1220]] * 2, np.int32)
views = np.array([(view, camera) for view in range(len(corners)) for camera in range(2)], np.int32)
seen = (corners[..., 2] > 0).any(axis=(2, 3)).ravel()
views, observed = views[seen], corners.reshape(-1, *corners.shape[2:])[seen]
started = time.process_time()
lenses, T_cameras, T_boards = mrcal.seed_stereographic(size, 1850.0, views, observed, spacing)
mrcal.optimize(
    np.hstack([lenses, np.zeros((2, 4))]),
    T_cameras,
    T_boards,
    None,
    observed,
    np.column_stack([views, views[:, 1] - 1]).astype(np.int32),
    None,
    None,
    lensmodel="LENSMODEL_OPENCV4",
    imagersizes=size,
    calibration_object_spacing=spacing,
    do_optimize_intrinsics_core=True,
    do_optimize_intrinsics_distortions=True,
    do_optimize_extrinsics=True,
    do_optimize_frames=True,
    do_optimize_calobject_warp=False,
    do_apply_outlier_rejection=True,
)
print(time.process_time() - started)
