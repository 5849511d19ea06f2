"""Terms that the config leaves out, and that would predict held-out postures far better."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.diagnosis.evidence import Evidence
from autocalib.estimation.postures import ENOUGH
from autocalib.estimation.reduction import supported_families
from autocalib.estimation.terms import held_out_residuals
from autocalib.estimation.validation import rms_by_quantity
from autocalib.finding import Finding, listed

_HELPS, _HELPS_MUCH = 1.2, 1.5  # held-out error without them, over that with them


def check(evidence: Evidence) -> Iterator[Finding]:
    wide, chosen = evidence.wide, evidence.solution.calibration.chosen
    items = wide.problem.rig.parameters.items
    left_out = np.setdiff1d(wide.free[~wide.is_ruled_out], evidence.solution.fit.free)
    remedies = {"joints": left_out[[items[i].of_joint for i in left_out]]}
    for camera in evidence.rig.lenses:
        remedies[camera] = left_out[[items[i].owner == camera for i in left_out]]
    remedies = {name: columns for name, columns in remedies.items() if len(columns)}
    views = [m for m in evidence.problem.measurements if not m.is_signal]
    if not remedies or not views or evidence.problem.posture_count < ENOUGH:
        return
    # The priors are learnt from all postures, so among few a family can flatter the held-out error by chance.
    if not supported_families(wide, {items[i].family for columns in remedies.values() for i in columns}):
        return
    everything = np.concatenate([chosen, *remedies.values()])
    models = [chosen, everything, *(np.setdiff1d(everything, columns) for columns in remedies.values())]
    quantity, inliers = views[0].quantities[0], [~outliers for outliers in wide.outliers]
    now, best, *without = (
        rms_by_quantity(wide.problem, residuals, inliers)[f"{quantity.name}_rms"]
        for residuals in held_out_residuals(wide, models)
    )
    needed = [name for name, rms in zip(remedies, without, strict=True) if rms > _HELPS * best]
    if needed:
        cameras = [f"'{name}'" for name in needed if name in evidence.rig.lenses]
        cures = ["set 'estimate: auto' for the joints"] if "joints" in needed else []
        cures += [f"add 'intrinsics' to the estimate of {listed(cameras)}"] if cameras else []
        is_worth_it = now > _HELPS_MUCH * best and now > quantity.typical_noise / 2
        yield Finding(
            code="terms_left_out",
            severity="warn" if is_worth_it else "note",
            problem=f"The held-out {quantity.error_name} would fall from {now:.3g} to {best:.3g} "
            f"{quantity.unit} with terms that the config leaves out.",
            cure=f"To have them, {', and '.join(cures)}.",
            subjects=tuple(needed),
            figures={"rms": now, "rms_with": best},
        )
