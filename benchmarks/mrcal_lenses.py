"""Prints mrcal's held-out errors by model. Debian's python3-mrcal runs only under the system's Python."""

import json
import sys
from functools import partial
from pathlib import Path

import mrcal
import numpy as np

sys.path.append(str(Path(__file__).parent))
from held_out_views import held_out_rms

job = json.loads(Path(sys.argv[1]).read_text())
observed = np.array(job["corners"])  # (view, row, column, [u, v, weight])
size, spacing = np.array([job["size"]], np.int32), job["spacing"]
views = np.array([(view, 0, -1) for view in range(len(observed))], np.int32)
held_out = [tuple(map(np.array, view)) for view in job["held_out"]]
core, cameras, boards = mrcal.seed_stereographic(size, job["focal"], views[:, :2].copy(), observed, spacing)


def fitted(model: str, core: np.ndarray, boards: np.ndarray, *, is_final: bool) -> tuple:
    """Fit in the stages of mrcal's own tool: the core first, then the distortion and the board's bend."""
    lens = np.hstack(
        [core, np.random.default_rng(0).normal(0, 1e-7, (1, mrcal.lensmodel_num_params(model) - 4))]
    )
    warp = np.zeros(2)
    mrcal.optimize(
        lens,
        cameras,
        boards,
        None,
        observed.copy(),
        views,
        None,
        None,
        lensmodel=model,
        imagersizes=size,
        calobject_warp=warp if is_final else None,
        calibration_object_spacing=spacing,
        do_optimize_intrinsics_core="SPLINED" not in model,
        do_optimize_intrinsics_distortions=is_final,
        do_optimize_extrinsics=False,
        do_optimize_frames=True,
        do_optimize_calobject_warp=is_final,
        do_apply_outlier_rejection=is_final,
        do_apply_regularization=is_final,
    )
    return lens, warp


core, _ = fitted("LENSMODEL_STEREOGRAPHIC", core, boards, is_final=False)
view = int(np.degrees(4 * np.arctan(size[0, 0] / (4 * core[0, 0]))))
models = {
    "OPENCV5": "LENSMODEL_OPENCV5",
    "OPENCV8": "LENSMODEL_OPENCV8",
    "splined": f"LENSMODEL_SPLINED_STEREOGRAPHIC_order=3_Nx=10_Ny=8_fov_x_deg={view}",
}
errors = {}
for name, model in models.items():
    (lens,), warp = fitted(model, core, boards.copy(), is_final=True)
    half = spacing * (np.array(observed.shape[2:0:-1]) - 1) / 2
    bent = [(np.c_[at[:, :2], (1 - (at[:, :2] / half) ** 2) @ warp], *rest) for at, *rest in held_out]
    project = partial(mrcal.project, lensmodel=model, intrinsics_data=lens)
    errors[name] = [held_out_rms(project, own) for own in (held_out, bent)]
print(json.dumps(errors))
