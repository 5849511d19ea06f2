"""Prints mrcal's held-out errors by model. Debian's python3-mrcal runs only under the system's Python."""

import json
import sys
from copy import deepcopy
from functools import partial
from pathlib import Path

import mrcal
import numpy as np

sys.path.append(str(Path(__file__).parent))
from held_out_views import held_out_rms, shaped_rms
from mrcal_rig import MrcalRig

job = json.loads(Path(sys.argv[1]).read_text())
corners = np.array(job["corners"])  # (view, row, column, [u, v, weight])
held_out = [tuple(map(np.array, view)) for view in job["held_out"]]
half = job["spacing"] * (np.array(corners.shape[2:0:-1]) - 1) / 2


def lift(warp: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.outer((1 - (points[:, :2] / half) ** 2) @ warp, [0, 0, 1])


# The stages of mrcal's own tool: the core first, then the distortion and the board's bend.
rig = MrcalRig(corners[:, None], job["size"], job["spacing"], job["focal"])
rig.fit("LENSMODEL_STEREOGRAPHIC", rig.cores, is_final=False)
view = int(np.degrees(4 * np.arctan(job["size"][0] / (4 * rig.cores[0, 0]))))
models = {
    "OPENCV5": "LENSMODEL_OPENCV5",
    "OPENCV8": "LENSMODEL_OPENCV8",
    "splined": f"LENSMODEL_SPLINED_STEREOGRAPHIC_order=3_Nx=10_Ny=8_fov_x_deg={view}",
}
errors = {}
for name, model in models.items():
    distortion = np.random.default_rng(0).normal(0, 1e-7, (1, mrcal.lensmodel_num_params(model) - 4))
    lenses, warp = np.hstack([rig.cores, distortion]), np.zeros(2)
    deepcopy(rig).fit(model, lenses, warp=warp)
    project = partial(mrcal.project, lensmodel=model, intrinsics_data=lenses[0])
    errors[name] = [held_out_rms(project, held_out), shaped_rms(project, partial(lift, warp), held_out)]
print(json.dumps(errors))
